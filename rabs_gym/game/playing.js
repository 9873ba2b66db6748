// The view in which a person plays an episode. It shows nothing that a policy could not know.

const TRAIL_HOURS = 12;
const KEYS = { z: SLEEP, 0: SLEEP, s: STAY, d: DOCK };

class PlayingView {
  /** `onEnd` is called once the last hour has been played. */
  constructor(rankCount, onEnd) {
    this.onEnd = onEnd;
    this.section = byId("playing");
    this.map = new SiteMap(byId("map"), (side) => Math.max(30, side / 12));
    // The buttons last from hour to hour, so that the keyboard's focus stays where it is.
    const button = (action) => html("button", { type: "button", class: "choice", "data-action": action });
    this.buttons = Array.from({ length: FLY + rankCount }, (_, action) => button(action));
    byId("resting").prepend(this.buttons[STAY], this.buttons[SLEEP]);
    byId("ranked").append(...this.buttons.slice(FLY));
    this.buttons.slice(0, FLY + KEYED_RANKS).forEach((button, action) => {
      button.setAttribute("aria-keyshortcuts", ["Z", "S"][action] ?? action - FLY + 1);
    });
    if (HAS_DOCKS) {
      this.buttons[DOCK] = filled(button(DOCK), { "aria-keyshortcuts": "D" }, []);
      this.buttons[SLEEP].after(this.buttons[DOCK]);
    }
    byId("hint").append(
      "An hour's busiest site averages about ",
      html("b", { class: "traffic" }, brief(Number(game.typicalBest.toPrecision(2)))),
      ". Longer flights cost more, and ",
      HAS_DOCKS ? "every choice must leave enough to reach a dock." : "the battery never charges.",
    );

    const actionOf = (event) => Number(event.target.closest("[data-action]")?.dataset.action ?? NaN);
    this.section.addEventListener("click", (event) => this.#act(actionOf(event)));
    this.section.addEventListener("focusin", (event) => this.#aim(actionOf(event)));
    this.section.addEventListener("pointermove", (event) => this.#aim(actionOf(event)));
    this.section.addEventListener("pointerleave", () => this.#aim(SLEEP));
    byId("finish").addEventListener("click", () => {
      while (!this.episode.ended) this.episode.act(SLEEP);
      this.#played();
    });
    addEventListener("resize", () => this.#fitScreen());
  }

  open(episode) {
    this.episode = episode;
    this.draw();
  }

  /** Handles a key, and returns whether it meant anything here. */
  press(key) {
    if (key === "ArrowDown" || key === "ArrowUp") {
      const order = [...this.section.querySelectorAll("button.choice")];
      const at = order.indexOf(document.activeElement);
      if (at >= 0) order.at((at + (key === "ArrowDown" ? 1 : -1)) % order.length).focus();
      return at >= 0;
    }
    if (!/^[1-9]$/.test(key)) return this.#act(KEYS[key.toLowerCase()]);
    return Number(key) <= this.episode.ranks[0].length && this.#act(FLY + Number(key) - 1);
  }

  #act(action) {
    if (!this.buttons[action]) return false;
    this.episode.act(action);
    this.#played();
    return true;
  }

  #played() {
    saveProgress(this.episode);
    if (this.episode.ended) this.onEnd();
    else this.draw();
  }

  /** Tells the style how much of a phone's first screen the map must leave to the rest. */
  #fitScreen() {
    const above = byId("goal").getBoundingClientRect().bottom + scrollY + byId("gauges").offsetHeight;
    const below = byId("news").offsetHeight + byId("resting").offsetHeight;
    this.section.style.setProperty("--not-map", `${Math.round(above + below)}px`);
  }

  /** Previews an action's flight on the map, and its cost or its gain on the battery. */
  #aim(action) {
    if (this.episode.ended) return;
    const choice = action === DOCK ? this.episode.docking() : action > SLEEP ? this.episode.choice(action) : null;
    const spareMj = this.episode.routes.you.spareMj.at(-1);
    const costMj = choice?.allowed ? choice.costMj : 0;
    byId("spare-bar").style.width = cssShare(spareMj - Math.max(costMj, 0), game.fullMj);
    byId("cost-bar").style.width = cssShare(Math.abs(costMj), game.fullMj);
    this.buttons.forEach((button, each) => button.classList.toggle("aimed", each === choice?.action));
    this.map.aim(this.episode, choice);
  }

  draw() {
    const { episode } = this;
    const { epoch, horizon, routes: { you } } = episode;
    const stay = episode.choice(STAY);
    const ranked = episode.ranks[epoch].map((_, rank) => episode.choice(FLY + rank));
    // The scale seldom moves, so that a disc's size says whether this hour is a good one.
    const fullTraffic = Math.max(2 * game.typicalBest, ranked[0].traffic);

    showNumber(byId("hour"), epoch + 1, String);
    showNumber(byId("spare"), you.spareMj[epoch], joules);
    showNumber(byId("served"), you.served, total);
    byId("clock").textContent = episode.clock[epoch];
    byId("hour-bar").style.width = cssShare(epoch, horizon);
    byId("gain").textContent = you.traffic.at(-1) ? `+${brief(you.traffic.at(-1))}` : "";
    const reportedHours = Math.max(0, epoch - Math.max(0, game.delay - 1));
    showTimeline(byId("timeline"), episode, you, bestTraffic(episode, reportedHours), epoch);

    this.#fillStay(stay);
    this.#fillSleep();
    if (HAS_DOCKS) this.#fillDock(episode.docking());
    for (const choice of ranked) this.#fillRanked(choice, fullTraffic);
    byId("finish").hidden = stay.allowed || HAS_DOCKS;
    this.#tell(ranked[0]);
    this.#fitScreen();
    this.map.showRoute(episode, you, epoch, TRAIL_HOURS);
    this.map.showChoices(episode, ranked, fullTraffic);
    this.#aim(SLEEP);
  }

  #fillStay(choice) {
    this.#label(choice, "Stay at").replaceChildren(
      html("kbd", {}, "S"),
      html("b", {}, "Stay"),
      html(
        "small",
        {},
        html("span", { class: "traffic" }, brief(choice.traffic)),
        " for ",
        html("span", { class: "energy" }, joules(choice.costMj)),
        ...sparkline(choice.later),
      ),
    );
  }

  #fillSleep() {
    const button = this.buttons[SLEEP];
    const cost = game.sleepMj ? joules(game.sleepMj) : "nothing";
    const words = HAS_DOCKS ? html("span", { class: "energy" }, signedJoules(-game.sleepMj)) : `Costs ${cost}`;
    button.replaceChildren(html("kbd", {}, "Z"), html("b", {}, "Sleep"), html("small", {}, words));
    const warning = this.episode.maySleep ? "" : `, ${this.#refusal()}`;
    button.setAttribute("aria-label", `Sleep, which costs ${cost}${warning}`);
    button.classList.toggle("too-dear", !this.episode.maySleep);
  }

  #fillDock({ site, costMj }) {
    const gain = numberElement(-costMj, signedJoules, { class: "energy" });
    this.buttons[DOCK].replaceChildren(html("kbd", {}, "D"), html("b", {}, "Charge"), html("small", {}, gain));
    this.buttons[DOCK].setAttribute("aria-label", `Charge at the dock at site ${this.episode.ids[site]}, ${gain.textContent}`);
  }

  #refusal() {
    return `more than the battery ${HAS_DOCKS ? "can spare" : "has"}, so the RABS would ${this.episode.maySleep ? "sleep" : "charge"}`;
  }

  #fillRanked(choice, fullTraffic) {
    const rank = choice.action - FLY + 1;
    const bar = html("i", { style: `width: ${cssShare(choice.traffic, fullTraffic)}` });
    const id = this.episode.ids[choice.site];
    const word = id.length > 6 ? "" : "Site "; // A long id needs all the room.
    this.#label(choice, `Rank ${rank}: ${choice.isHere ? "stay at" : "fly to"}`).replaceChildren(
      html(rank <= KEYED_RANKS ? "kbd" : "small", {}, rank),
      html("span", { class: id.length > 10 ? "site long" : "site" }, choice.isHere ? "Here: " : word, ...idElements(id)),
      numberElement(choice.traffic, brief, { class: "traffic" }),
      html("span", { class: "outlook" }, html("span", { class: "bar" }, bar), ...sparkline(choice.later)),
      numberElement(choice.costMj, joules, { class: "energy" }),
    );
  }

  /** Gives a choice's button its words for a screen reader, and returns the button. */
  #label(choice, verb) {
    const button = this.buttons[choice.action];
    const parts = [
      `${verb} site ${this.episode.ids[choice.site]}`,
      `${game.delay ? "reported " : ""}traffic ${brief(choice.traffic)}`,
      `cost ${joules(choice.costMj)}`,
      !choice.allowed && this.#refusal(),
      choice.later.length && `forecast ${choice.later.slice(0, MOST_LEADS).map(brief).join(", ")}`,
    ];
    button.setAttribute("aria-label", parts.filter(Boolean).join(", "));
    button.classList.toggle("too-dear", !choice.allowed);
    return button;
  }

  /** Says what the last hour brought. A screen reader also hears how things stand now. */
  #tell(best) {
    const { episode } = this;
    const { epoch, routes: { you } } = episode;
    const coming = episode.comingBest().slice(0, MOST_LEADS).map((each) => brief(each.traffic));
    const state =
      ` Hour ${epoch + 1} of ${episode.horizon}, with ${joules(you.spareMj[epoch])} to spend.` +
      ` Rank 1 has ${brief(best.traffic)} for ${joules(best.costMj)}.` +
      (coming.length ? ` The best sites of the coming hours have ${coming.join(", ")}.` : "");
    const news = epoch ? deedWords(episode, you, epoch - 1) : ["Pick a glowing site to fly there and serve it."];
    byId("news").replaceChildren(html("span", {}, ...news), html("span", { class: "spoken" }, state));
    byId("news").dataset.deed = epoch ? deedOf(you, epoch - 1) : "";
  }
}

/** Returns small bars for a site's forecast, in a list that is empty if there is no forecast. */
function sparkline(later) {
  const bar = (value) => html("data", { value, style: `height: ${cssShare(value, game.typicalBest)}` });
  const bars = later.slice(0, MOST_LEADS).map(bar);
  return game.leads ? [html("span", { class: "sparkline", title: later.map(brief).join(", ") }, ...bars)] : [];
}
