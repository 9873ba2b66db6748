// Looks up what game/page.py worked out, and keeps a person's route by adding and subtracting.

const game = JSON.parse(document.getElementById("game").textContent);
const [SLEEP, STAY, FLY] = [0, 1, 2];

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
    this.routes.you = { actions: [], refused: [], traffic: [], sites, spareMj, served: 0 };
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

  /** Returns what the person may know of an action other than sleep, before they take it. */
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
      allowed: costMj <= routes.you.spareMj[epoch],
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

  /** Plays an hour. As in the env, an action that the battery cannot pay for sleeps. */
  act(action) {
    const { epoch, routes: { you } } = this;
    const choice = action === SLEEP ? null : this.choice(action);
    const serves = Boolean(choice?.allowed);
    const traffic = serves ? this.trueTraffic(epoch, choice.site) : 0;
    you.actions.push(action);
    you.refused.push(action !== SLEEP && !serves);
    you.traffic.push(traffic);
    you.sites.push(serves ? choice.site : you.sites[epoch]);
    you.spareMj.push(you.spareMj[epoch] - (serves ? choice.costMj : 0));
    you.served += traffic;
  }

  /** Returns a route's share of the optimum, which is 1 if there was nothing to serve. */
  share(role) {
    return this.bound > 0 ? this.routes[role].served / this.bound : 1;
  }
}

/** Returns "refused", "slept", "stayed" or "flew". */
function deedOf(route, epoch) {
  if (route.refused[epoch]) return "refused";
  if (route.actions[epoch] === SLEEP) return "slept";
  return route.sites[epoch] === route.sites[epoch + 1] ? "stayed" : "flew";
}
