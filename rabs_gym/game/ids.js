// Shortens long ids to labels that tell them apart, however much of them they share.

const ID_LETTERS = 22; // A longer id is shortened.
const ID_LABELS = shortLabels(game.episodes.flatMap((each) => each.ids));

/** Returns a map from each id to a label that no other has. */
function shortLabels(ids) {
  const sorted = [...new Set(ids)].sort();
  const spelled = sorted.map((id) => [...id.replace(/\s/g, " ")]);
  const sharedWithNext = spelled.slice(1).map((next, index) => {
    const differsAt = spelled[index].findIndex((letter, at) => letter !== next[at]);
    return differsAt < 0 ? spelled[index].length : differsAt;
  });
  const [labels, used] = [new Map(), new Set()];
  spelled.forEach((letters, index) => {
    // In sorted order, two ids part at the earliest letter at which any neighbours between them do.
    const forks = new Set();
    for (const step of [-1, 1]) {
      let fork = Infinity;
      for (let pair = step < 0 ? index - 1 : index; pair in sharedWithNext && fork > 0; pair += step) {
        if (sharedWithNext[pair] < fork) forks.add((fork = sharedWithNext[pair]));
      }
    }
    const short = shortened(letters, [...forks]);
    let label = short;
    for (let count = 2; used.has(label); count++) label = `${short} #${count}`;
    used.add(label);
    labels.set(sorted[index], label);
  });
  return labels;
}

/** Keeps an id's first letters, and those nearest to the `forks` at which it parts from others. */
function shortened(letters, forks) {
  if (letters.length <= ID_LETTERS) return letters.join("");
  // Of what leads to a fork, only its own word says much, since the ids share it.
  const away = (at, fork) => (at >= fork ? at - fork : letters.slice(at, fork).includes(" ") ? letters.length - at : fork - at);
  const distance = (at) => (at < 5 ? 0 : Math.min(2 * at, ...forks.map((fork) => away(at, fork))));
  const nearest = letters.map((_, at) => [distance(at), at]).sort(([one], [other]) => one - other);
  const kept = new Set(nearest.slice(0, ID_LETTERS - 2).map(([, at]) => at));
  return letters.map((letter, at) => (kept.has(at) ? letter : kept.has(at - 1) ? "…" : "")).join("");
}

/** Returns the elements that show an id. A screen reader and the tooltip get all of a long one. */
function idElements(id) {
  const label = ID_LABELS.get(id);
  if (label === id) return [html("bdi", { class: "id" }, id)];
  return [
    html("bdi", { class: "spoken" }, id),
    html("span", { class: "id", dir: "auto", title: id, "aria-hidden": true }, label),
  ];
}
