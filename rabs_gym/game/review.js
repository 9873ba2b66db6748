// The view after an episode: the shares, and the person's route beside another, hour by hour.

const REPLAY_MS = 550;

function nameOf(role, episode) {
  const optimum = episode.proven ? "Optimum" : "Best plan found";
  return { you: "You", rule: "Best rule", agent: "Shipped agent", optimum }[role];
}

class ReviewView {
  constructor(episodes) {
    this.episodes = episodes;
    this.section = byId("review");
    this.slider = byId("step");
    this.sides = ["yours", "theirs"].map(byId).map((card) => ({
      card,
      map: new SiteMap(card.querySelector(".map"), (side) => side / 11),
    }));
    this.slider.addEventListener("input", () => this.#step(0));
    byId("back").addEventListener("click", () => this.#step(-1));
    byId("forward").addEventListener("click", () => this.#step(1));
    byId("run").addEventListener("click", () => (this.timer ? this.pause() : this.#replay()));
    byId("rival").addEventListener("change", () => this.draw());
  }

  open(episode) {
    this.episode = episode;
    this.best = bestTraffic(episode, episode.horizon);
    const others = ["rule", "agent", "optimum"].filter((role) => role in episode.routes);
    showNumber(byId("share"), episode.share("you"), percent);
    byId("yardstick").textContent = episode.proven ? "of the optimum" : "of an upper bound";
    byId("remark").textContent = this.#remark();
    this.#fillScores(["you", ...others]);
    byId("rival").replaceChildren(...others.map((role) => html("option", { value: role }, nameOf(role, episode))));
    byId("rival").value = "optimum";
    byId("flag").textContent = episode.flag;
    byId("actions").textContent = `[${episode.routes.you.actions.join(", ")}]`;
    this.slider.value = episode.horizon;
    this.draw();
  }

  #remark() {
    const { episode } = this;
    const lead = 100 * (episode.share("you") - episode.share("rule"));
    const gap = Math.abs(lead).toFixed(1);
    const standing = Number(gap)
      ? `That is ${gap} points ${lead > 0 ? "ahead of" : "behind"} the best rule, which also had to guess the future.`
      : "That is level with the best rule, which also had to guess the future.";
    return episode.tries > 1 ? `${standing} This was try ${episode.tries}, so you had seen the traffic.` : standing;
  }

  #fillScores(roles) {
    const { episode } = this;
    const ended = this.episodes.filter((each) => each.ended);
    const notes = { ...game.notes, optimum: "knew the future" };
    const heads = ["Player", "Share", "Served", ...(ended.length > 1 ? [`Mean of ${ended.length}`] : [])];
    const rows = roles.map((role) => {
      const bar = html("span", { class: "bar" }, html("i", { style: `width: ${cssShare(episode.share(role), 1)}` }));
      const mean = ended.reduce((sum, each) => sum + each.share(role), 0) / ended.length;
      const cells = [
        html("th", { scope: "row" }, nameOf(role, episode), " ", html("small", {}, notes[role] ?? "")),
        html("td", {}, html("div", {}, bar, numberElement(episode.share(role), percent))),
        html("td", {}, numberElement(episode.routes[role].served, total)),
        html("td", {}, numberElement(mean, percent)),
      ];
      return html("tr", { "data-role": role }, ...cells.slice(0, heads.length));
    });
    byId("scores").replaceChildren(
      html("thead", {}, html("tr", {}, ...heads.map((head) => html("th", { scope: "col" }, head)))),
      html("tbody", {}, ...rows),
    );
  }

  /** Handles a key, and returns whether it meant anything here. */
  press(key) {
    const hours = { ArrowLeft: -1, ArrowRight: 1 }[key];
    if (!hours || document.activeElement.matches("input, select")) return false;
    this.#step(hours);
    return true;
  }

  #step(hours) {
    this.pause();
    this.slider.valueAsNumber += hours;
    this.draw();
  }

  #replay() {
    const atEnd = () => this.slider.valueAsNumber === this.episode.horizon;
    if (atEnd()) this.slider.value = 1;
    this.#setTimer(
      setInterval(() => {
        this.slider.valueAsNumber += 1;
        if (atEnd()) this.pause();
        this.draw();
      }, REPLAY_MS),
    );
    this.draw();
  }

  pause() {
    clearInterval(this.timer);
    this.#setTimer(null);
  }

  /** A screen reader could not keep up with a running replay, so it hears only single steps. */
  #setTimer(timer) {
    this.timer = timer;
    byId("run").textContent = timer ? "Pause" : "Replay";
    for (const { card } of this.sides) card.querySelector(".deed").ariaLive = timer ? "off" : "polite";
  }

  draw() {
    const { episode, best } = this;
    const played = this.slider.valueAsNumber;
    const when = `Hour ${played} of ${episode.horizon}`;
    byId("step-label").textContent = when;
    this.slider.setAttribute("aria-valuetext", `${when}, ${episode.clock[played - 1]}`);
    this.sides.forEach(({ card, map }, side) => {
      const role = side ? byId("rival").value : "you";
      const route = episode.routes[role];
      const served = route.traffic.slice(0, played).reduce((sum, each) => sum + each, 0);
      card.dataset.role = role;
      card.querySelector(".totals").replaceChildren(
        html("span", {}, numberElement(served, total, { class: "traffic" }), " served"),
        html("span", {}, numberElement(route.spareMj[played], joules, { class: "energy" }), " left"),
      );
      const who = html("span", { class: "spoken" }, `${nameOf(role, episode)}: `);
      card.querySelector(".deed").replaceChildren(who, ...deedWords(episode, route, played - 1));
      map.showRoute(episode, route, played);
      map.showTraffic(episode, played - 1, Math.max(2 * game.typicalBest, best[played - 1]));
      showTimeline(card.querySelector(".timeline"), episode, route, best, played);
    });
  }
}
