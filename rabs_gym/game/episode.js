// Looks up what game/page.py worked out, and keeps a person's route by adding and subtracting.

const game = JSON.parse(document.getElementById("game").textContent);
const [SLEEP, STAY, FLY] = [0, 1, 2];
const DOCK = game.dockAction; // It is no action if there are no docks.
const HAS_DOCKS = game.docks.length > 0;

function unpack(base64) {
  return new Float64Array(Uint8Array.from(atob(base64), (byte) => byte.charCodeAt(0)).buffer);
}

class Episode {
  constructor(tables) {
    Object.assign(this, tables);
    this.horizon = this.ranks.length;
    this.costsMj = unpack(tables.costsMj);
    this.traffic = unpack(tables.traffic);
    this.reported = tables.reported ? unpack(tables.reported) : this.traffic;
    this.forecast = tables.forecast && {
      traffic: unpack(tables.forecast.traffic),
      best: unpack(tables.forecast.best),
    };
    this.tries = 0;
    this.restart();
  }

  /** Begins the person's route anew. It has the fields of the routes that come from Python. */
  restart() {
    const [sites, spareMj] = [[this.start], [game.spareMj]];
    this.routes.you = { actions: [], refused: [], charging: [], traffic: [], sites, spareMj, served: 0 };
    this.tries += 1;
  }

  get epoch() {
    return this.routes.you.actions.length;
  }

  get ended() {
    return this.epoch === this.horizon;
  }

  trueTraffic(epoch, site) {
    return this.traffic[epoch * this.ids.length + site];
  }

  reportedTraffic(epoch, site) {
    return this.reported[epoch * this.ids.length + site];
  }

  /** Returns the cost of flying from one site to another and serving there. */
  costMj(from, to) {
    const [low, high] = from < to ? [from, to] : [to, from];
    return this.costsMj[(high * (high + 1)) / 2 + low];
  }

  /** Returns whether the spare covers a cost, and then any flight home from a site. */
  #affords(costMj, site) {
    return costMj + (this.homeMj[site] ?? 0) <= this.routes.you.spareMj.at(-1);
  }

  get maySleep() {
    return this.#affords(game.sleepMj, this.routes.you.sites.at(-1));
  }

  /** Returns the nearest dock, and the spare that an hour there would leave. */
  docking() {
    const { sites, spareMj } = this.routes.you;
    const leftMj = Math.min(spareMj.at(-1) - this.homeMj[sites.at(-1)] + game.chargeMj, game.fullMj);
    return { action: DOCK, site: this.dockOf[sites.at(-1)], costMj: spareMj.at(-1) - leftMj, allowed: true };
  }

  /** Returns what the person may know of staying or of flying to a rank, before they do it. */
  choice(action) {
    const { epoch, routes } = this;
    const here = routes.you.sites[epoch];
    const site = action === STAY ? here : this.ranks[epoch][action - FLY];
    const costMj = this.costMj(here, site);
    return {
      action,
      site,
      costMj,
      isHere: site === here,
      allowed: this.#affords(costMj, site),
      traffic: this.reportedTraffic(epoch, site),
      later: this.#leads().map((at) => this.forecast.traffic[at * this.ids.length + site]),
    };
  }

  /** Returns the position and the traffic of each coming hour's best site, as forecast. */
  comingBest() {
    return this.#leads().map((at) => {
      const [x, y, traffic] = this.forecast.best.subarray(3 * at, 3 * at + 3);
      return { position: [x, y], traffic };
    });
  }

  #leads() {
    const length = Math.min(game.leads, this.horizon - this.epoch - 1);
    return Array.from({ length }, (_, lead) => this.epoch * game.leads + lead);
  }

  /** Plays an hour. As in the env, an action that the battery cannot pay for sleeps, or else docks. */
  act(action) {
    const { epoch, routes: { you } } = this;
    const sleep = { action: SLEEP, site: you.sites[epoch], costMj: game.sleepMj, allowed: this.maySleep };
    const asked = action === SLEEP ? sleep : action === DOCK ? this.docking() : this.choice(action);
    const taken = [asked, sleep].find((each) => each.allowed) ?? this.docking();
    const traffic = [SLEEP, DOCK].includes(taken.action) ? 0 : this.trueTraffic(epoch, taken.site);
    you.actions.push(action);
    you.refused.push(!asked.allowed);
    you.charging.push(taken.action === DOCK);
    you.traffic.push(traffic);
    you.sites.push(taken.site);
    you.spareMj.push(you.spareMj[epoch] - taken.costMj);
    you.served += traffic;
  }

  /** Returns a route's share of the optimum, which is 1 if there was nothing to serve. */
  share(role) {
    return this.bound > 0 ? this.routes[role].served / this.bound : 1;
  }
}

/** Returns "refused", "charged", "slept", "stayed" or "flew". */
function deedOf(route, epoch) {
  if (route.refused[epoch]) return "refused";
  if (route.charging[epoch]) return "charged";
  if (route.actions[epoch] === SLEEP) return "slept";
  return route.sites[epoch] === route.sites[epoch + 1] ? "stayed" : "flew";
}
