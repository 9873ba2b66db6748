// Draws a bar for each hour: what a route served, in front of what the best ranked site had.
// An hour at a dock has a low green bar.

/** Returns the most traffic at a ranked site, for each of the first hours. */
function bestTraffic(episode, hours) {
  return episode.ranks
    .slice(0, hours)
    .map((ranks, epoch) => Math.max(...ranks.map((site) => episode.trueTraffic(epoch, site))));
}

/** `best` has the hours that may be shown. The route's bars after `played` hours are faint. */
function showTimeline(element, episode, route, best, played) {
  const tallest = Math.max(game.typicalBest, ...best, ...route.traffic);
  const bars = (kind, values, first = 0) => {
    const d = values.map((value, at) => `M${first + at + 0.12} 1h.76v${-value / tallest}h-.76z`);
    return svg("path", { class: kind, d: d.join("") });
  };
  filled(element, { viewBox: `0 0 ${episode.horizon} 1`, preserveAspectRatio: "none" }, []);
  element.replaceChildren(
    bars("best", Array(episode.horizon).fill(tallest / 14)),
    bars("best", best),
    bars("charged", route.charging.slice(0, played).map((each) => (each * tallest) / 5)),
    bars("served", route.traffic.slice(0, played)),
    bars("served later", route.traffic.slice(played), played),
  );
}
