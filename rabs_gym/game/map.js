// Draws the sites, a route and the RABS. It works in pixels, so that text keeps its size on a phone.

const MOST_MARKS = 40; // Lower ranks are only in the list.
const MOST_LEADS = 6; // Hours of a forecast that are drawn.
const SHRINKING = [1, 0.8, 0.6, 0.4]; // Sizes at which discs are tried, until all have a place.
const DRONE_RADIUS = 21; // A dock is as large, so that its corners show between the rotors.
const HAS_OUTLIERS = game.dots.some((dot) => dot.some((each, axis) => each < 0 || each > game.extent[axis]));

class SiteMap {
  /** `margin` is the room around the sites in pixels, given the map's shorter side. */
  constructor(element, margin) {
    Object.assign(this, { element, margin });
    // From the bottom to the top. Nothing is above the marks, not even the RABS in flight.
    this.layers = Object.fromEntries(
      ["ground", "under", "docks", "route", "aim", "drone", "marks"].map((name) => [name, svg("g", { class: name })]),
    );
    this.layers.drone.append(svg("circle", { r: DRONE_RADIUS }), svg("use", { href: "#drone" }));
    element.append(...Object.values(this.layers));
  }

  /** Fits the sites to the element's present size, and returns whether that has changed. */
  #fit() {
    const { width, height } = this.element.getBoundingClientRect();
    if (width === this.width && height === this.height) return false;
    const side = Math.min(width, height);
    const margin = this.margin(side) + (HAS_OUTLIERS ? side / 25 : 0);
    const room = [width, height].map((each) => Math.max(each - 2 * margin, 1));
    const zoom = Math.min(...room.map((each, axis) => each / (game.extent[axis] || 1e-3)));
    // Outliers are squeezed into a band around the rest, which leaves room for the RABS on one.
    const band = Math.max(margin - 14, 0);
    Object.assign(this, { width, height, side, zoom, room, band });
    const dots = game.dots.map((dot) => `M${this.pixel(dot)}h0`).join("");
    const size = Math.max(2, Math.min(5, side / Math.sqrt(game.dots.length) / 9));
    this.captions = [...this.#ruler(), ...(HAS_OUTLIERS ? this.#bandCaption() : [])];
    this.layers.ground.replaceChildren(svg("path", { d: dots, "stroke-width": size }), ...this.captions);
    this.droneScale = side < 240 ? 0.6 : 1;
    this.layers.docks.replaceChildren(...game.docks.map((dock) => this.#dockElement(dock, { opacity: 0.75 })));
    if (HAS_OUTLIERS) {
      this.layers.ground.prepend(svg("rect", { x: margin, y: margin, width: room[0], height: room[1], rx: 6 }));
    }
    return true;
  }

  #dockElement(position, attributes) {
    return svg("use", { href: "#dock", transform: `translate(${this.pixel(position)}) scale(${this.droneScale})`, ...attributes });
  }

  #bandCaption() {
    return this.width < 240 ? [] : [svg("text", { x: 8, y: this.height - 5 }, "Not to scale outside the dashes")];
  }

  #ruler() {
    const most = (game.metresPerUnit * this.width) / 8 / this.zoom;
    if (!most || this.width < 450) return [];
    const decade = 10 ** Math.floor(Math.log10(most));
    const metres = decade * [5, 2, 1].find((step) => step * decade <= most * 1.001);
    const length = (metres / game.metresPerUnit) * this.zoom;
    const words = metres < 1000 ? `${brief(metres)} m` : `${brief(metres / 1000)} km`;
    return [
      svg("path", { class: "ruler", d: `M14 14v4h${length}v-4` }),
      svg("text", { x: 20 + length, y: 20 }, words),
    ];
  }

  pixel([x, y]) {
    const offset = [(x - game.extent[0] / 2) * this.zoom, (game.extent[1] / 2 - y) * this.zoom];
    // An outlier keeps its direction, and the farther it is, the nearer it is drawn to the edge.
    const beyond = Math.max(1, ...offset.map((each, axis) => Math.abs(each) / (this.room[axis] / 2)));
    return [this.width, this.height].map((length, axis) => {
      const stretch = 1 + (this.band / (this.room[axis] / 2)) * (1 - 1 / beyond);
      return Math.round((length / 2 + (offset[axis] / beyond) * stretch) * 10) / 10;
    });
  }

  /** Shows a route after `played` hours. Flights that are `fading` or more hours old are left out. */
  showRoute(episode, route, played, fading = Infinity) {
    const jumps = this.#fit() || route !== this.shownRoute;
    const stops = route.sites.slice(0, played + 1).map((site) => this.pixel(episode.positions[site]));
    const parts = [];
    for (let epoch = Math.max(0, played - fading); epoch < played; epoch++) {
      if (route.sites[epoch] === route.sites[epoch + 1]) continue;
      const opacity = epoch === played - 1 ? 1 : 0.55 * (1 - (played - epoch) / fading);
      const [cx, cy] = stops[epoch];
      parts.push(svg("g", { opacity }, line(stops[epoch], stops[epoch + 1]), svg("circle", { cx, cy, r: 3 })));
    }
    this.layers.route.replaceChildren(...parts);
    const { drone } = this.layers;
    this.here = stops[played];
    this.shownRoute = route;
    drone.classList.toggle("jumps", jumps);
    drone.classList.toggle("serving", played > 0 && ["flew", "stayed"].includes(deedOf(route, played - 1)));
    drone.classList.toggle("charging", Boolean(route.charging[played - 1]));
    drone.style.transform = `translate(${this.here[0]}px, ${this.here[1]}px) scale(${this.droneScale})`;
  }

  /** Shows each choice as a disc, and the best sites of a forecast as rings. The discs and the nearest dock can be clicked. */
  showChoices(episode, choices, fullTraffic) {
    const [crowded, small] = [choices.length > 12, this.side < 450];
    const largest = Math.max(24, this.side / (crowded || HAS_OUTLIERS ? 14 : small ? 12 : 10.5));
    const docks = HAS_DOCKS ? [episode.positions[episode.docking().site]] : [];
    const obstacles = [this.here, ...docks.map((dock) => this.pixel(dock))].map((at) => this.#droneBox(at));
    const discs = this.#place(this.layers.marks, 2, obstacles, (shrink) => {
      const radius = (traffic, least) => Math.max(least, shrink * largest * Math.sqrt(Math.min(traffic / fullTraffic, 1)));
      const marks = choices.slice(0, MOST_MARKS).map((choice, rank) => {
        const labelled = rank < (crowded && small ? 3 : KEYED_RANKS);
        const r = radius(choice.traffic, crowded && (small || !labelled) ? 12.5 : 16);
        const element = markElement(choice, r, labelled);
        return { position: episode.positions[choice.site], r, element, glows: labelled && choice.allowed };
      });
      const rings = episode.comingBest().slice(0, MOST_LEADS).map(({ position, traffic }, lead) => {
        const r = radius(traffic / 2, 20);
        return { position, r, element: ringElement(lead + 1, traffic, r), kind: "later" };
      });
      // Where room runs out, the ranks without a key give way to the rings.
      return [...marks.slice(0, KEYED_RANKS), ...rings, ...marks.slice(KEYED_RANKS)];
    });
    this.layers.docks.querySelector(".mark")?.remove();
    this.layers.docks.append(...docks.map((dock) => this.#dockElement(dock, { class: "mark", "data-action": DOCK })));
    this.layers.under.replaceChildren(...discs.filter((disc) => disc.glows).map(glow), ...discs.map(leader));
  }

  /** Shows the true traffic of an hour's ranked sites, for the review. */
  showTraffic(episode, epoch, fullTraffic) {
    const sites = episode.ranks[epoch].slice(0, MOST_MARKS);
    const largest = this.side / (sites.length > 12 ? 24 : 16);
    const discs = this.#place(this.layers.under, 1, [], (shrink) =>
      sites.map((site) => {
        const r = Math.max(2, shrink * largest * Math.sqrt(episode.trueTraffic(epoch, site) / fullTraffic));
        return { position: episode.positions[site], r, element: svg("circle", { class: "lit", r }) };
      }),
    );
    this.layers.under.prepend(...discs.map(leader));
  }

  #droneBox(centre) {
    const r = DRONE_RADIUS * this.droneScale;
    return moved([-r, -r, r, r], centre);
  }

  /**
   * Fills a layer with the discs of `discsAt(shrink)`, and returns them. Each in turn gets the free
   * place that is nearest to its site. One that has none even at the smallest size is left out.
   */
  #place(layer, gap, obstacles, discsAt) {
    let placed;
    for (const shrink of SHRINKING) {
      const discs = discsAt(shrink);
      layer.replaceChildren(...discs.map((disc) => disc.element));
      const taken = [...obstacles, ...this.captions.map((each) => boxOf(each, gap))];
      for (const disc of discs) {
        const box = boxOf(disc.element, gap);
        disc.site = this.pixel(disc.position);
        disc.centre = freePlace(disc.site, box, taken, [this.width, this.height]);
        if (disc.centre) taken.push(moved(box, disc.centre));
      }
      placed = discs.filter((disc) => disc.centre);
      if (placed.length === discs.length) break;
    }
    layer.replaceChildren(...placed.map(({ element, centre }) => filled(element, { transform: `translate(${centre})` }, [])));
    return placed;
  }

  /** Shows where a choice would fly, or nothing if there is none. */
  aim(episode, choice) {
    this.layers.aim.replaceChildren(...(choice ? [line(this.here, this.pixel(episode.positions[choice.site]))] : []));
    for (const mark of this.layers.marks.children) {
      mark.classList.toggle("aimed", Number(mark.dataset.action) === choice?.action);
    }
  }
}

function line([x1, y1], [x2, y2]) {
  return svg("line", { x1, y1, x2, y2 });
}

function glow({ centre: [cx, cy], r }) {
  return svg("circle", { class: "glow", cx, cy, r: 2.1 * r });
}

/** Returns a line from a site to the edge of its disc, if the disc had to leave the site. */
function leader({ site, centre, r, kind = "" }) {
  const outside = 1 - r / Math.hypot(centre[0] - site[0], centre[1] - site[1]);
  const edge = site.map((each, axis) => each + (centre[axis] - each) * outside);
  const dot = svg("circle", { cx: site[0], cy: site[1], r: Math.min(2.5, r / 4) });
  return svg("g", { class: `leader ${kind}` }, ...(outside > 0 ? [line(site, edge), dot] : []));
}

function ringElement(lead, traffic, r) {
  return svg(
    "g",
    { class: "ring" },
    svg("circle", { r }),
    svg("text", { y: -6 }, `in ${lead} h`),
    svg("text", { y: 6, class: "coming" }, brief(traffic)),
  );
}

function markElement(choice, r, labelled) {
  const words = brief(choice.traffic);
  const size = Math.min(0.62 * r + 2, (2.6 * r) / Math.max(words.replace(".", "").length, 3));
  const kind = !choice.allowed ? "too-dear" : labelled ? "" : "minor";
  const mark = svg(
    "g",
    { class: `mark ${kind}`, "data-action": choice.action },
    svg("circle", { class: "disc", r }),
    svg("text", { class: "amount", "font-size": size }, words),
  );
  if (labelled) {
    const corner = -0.74 * r - 3;
    mark.append(
      svg("text", { class: "cost", y: r + 11 }, joules(choice.costMj)),
      svg("circle", { class: "badge", cx: corner, cy: corner, r: 8 }),
      svg("text", { class: "rank", x: corner, y: corner }, choice.action - FLY + 1),
    );
  }
  return mark;
}
