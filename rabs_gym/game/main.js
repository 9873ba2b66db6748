// Switches between the episodes and the two views, and passes keys to the view that is open.

const episodes = game.episodes.map((tables) => new Episode(tables));
episodes.forEach(restoreProgress);
const playing = new PlayingView(episodes[0].ranks[0].length, () => show(current));
const review = new ReviewView(episodes);
const tabs = episodes.map(() => html("button", { type: "button" }));
let current, view;

function show(episode, { takeFocus = true } = {}) {
  [current, view] = [episode, episode.ended ? review : playing];
  store("open", episode.flag);
  review.pause();
  for (const each of [playing, review]) each.section.hidden = each !== view;
  episodes.forEach((each, index) => {
    const score = each.ended ? [" ", html("small", {}, percent(each.share("you")))] : [];
    tabs[index].replaceChildren(html("span", { class: "word" }, "Episode "), index + 1, ...score);
    tabs[index].setAttribute("aria-current", each === episode);
  });
  byId("next").hidden = episodes.every((each) => each.ended);
  view.open(episode);
  if (takeFocus) byId(episode.ended ? "verdict" : "goal").focus();
}

byId("episodes").append(...tabs);
tabs.forEach((tab, index) => tab.addEventListener("click", () => show(episodes[index])));
byId("next").addEventListener("click", () => show(episodes.find((each) => !each.ended)));
byId("again").addEventListener("click", () => {
  current.restart();
  saveProgress(current);
  show(current);
});
dropRepeats(() => view);
document.addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey || event.altKey) && view.press(event.key)) event.preventDefault();
});

// Taking the focus at once would scroll a page that embeds this one.
show(episodes.find((each) => each.flag === load("open")) ?? episodes[0], { takeFocus: false });
const resizing = new ResizeObserver(() => view.draw());
for (const map of document.querySelectorAll(".map")) resizing.observe(map);
