// Keeps the person's actions in the browser, so that a reload or Back loses nothing.
// Scores are never stored: they follow from playing the actions again.

/** Returns a 32-bit FNV-1a checksum. */
function checksum(text) {
  let sum = 0x811c9dc5;
  for (let at = 0; at < text.length; at++) sum = Math.imul(sum ^ text.charCodeAt(at), 0x01000193);
  return (sum >>> 0).toString(16);
}

// Local files share one storage, and a file may be written again with other episodes.
const STORAGE_PREFIX = `rabs-play ${location.pathname} ${checksum(byId("game").textContent)}`;

/** Returns what was stored under a name, or null if there is no storage or it holds no JSON. */
function load(name) {
  try {
    return JSON.parse(localStorage.getItem(`${STORAGE_PREFIX} ${name}`));
  } catch {
    return null;
  }
}

function store(name, value) {
  try {
    localStorage.setItem(`${STORAGE_PREFIX} ${name}`, JSON.stringify(value));
  } catch {
    // The storage is full or forbidden, and the game goes on without it.
  }
}

function saveProgress(episode) {
  store(episode.flag, { tries: episode.tries, actions: episode.routes.you.actions });
}

/** Plays the stored actions of an episode, unless they cannot be a route through it. */
function restoreProgress(episode) {
  const { tries, actions } = load(episode.flag) ?? {};
  const isAction = (each) => Number.isInteger(each) && each >= SLEEP && (each < FLY + episode.ranks[0].length || each === DOCK);
  if (!Number.isSafeInteger(tries) || tries < 1 || !Array.isArray(actions)) return;
  if (actions.length > episode.horizon || !actions.every(isAction)) return;
  episode.tries = tries;
  for (const action of actions) episode.act(action);
}
