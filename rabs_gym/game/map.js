// Draws the sites, a route and the RABS. It works in pixels, so that text keeps its size on a phone.

const MOST_MARKS = 40; // Lower ranks are only in the list.
const MOST_LEADS = 6; // Hours of a forecast that are drawn.

class SiteMap {
  /** `margin` is the room around the sites in pixels, given the map's shorter side. */
  constructor(element, margin) {
    Object.assign(this, { element, margin });
    this.layers = Object.fromEntries(
      ["ground", "under", "route", "aim", "marks"].map((name) => [name, svg("g", { class: name })]),
    );
    this.drone = svg("g", { class: "drone" }, svg("circle", { r: 21 }), svg("use", { href: "#drone" }));
    const { marks, ...lower } = this.layers;
    element.append(...Object.values(lower), marks, this.drone);
  }

  /** Fits the sites to the element's present size, and returns whether that has changed. */
  #fit() {
    const { width, height } = this.element.getBoundingClientRect();
    if (width === this.width && height === this.height) return false;
    const side = Math.min(width, height);
    const room = [width, height].map((each) => Math.max(each - 2 * this.margin(side), 1));
    const zoom = Math.min(...room.map((each, axis) => each / (game.extent[axis] || 1e-3)));
    Object.assign(this, { width, height, side, zoom });
    const dots = game.dots.map((dot) => `M${this.pixel(dot)}h0`).join("");
    const size = Math.max(2, Math.min(5, side / Math.sqrt(game.dots.length) / 9));
    this.layers.ground.replaceChildren(svg("path", { d: dots, "stroke-width": size }), ...this.#ruler());
    return true;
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
    const [wide, high] = game.extent;
    const exact = [this.width / 2 + (x - wide / 2) * this.zoom, this.height / 2 - (y - high / 2) * this.zoom];
    return exact.map((each) => Math.round(each * 10) / 10);
  }

  /** Shows a route after `played` hours. Flights that are `fading` or more hours old are left out. */
  showRoute(episode, route, played, fading = Infinity) {
    const jumps = this.#fit() || route !== this.shownRoute;
    const stops = route.sites.slice(0, played + 1).map((site) => this.pixel(episode.positions[site]));
    const parts = [];
    for (let epoch = Math.max(0, played - fading); epoch < played; epoch++) {
      if (deedOf(route, epoch) !== "flew") continue;
      const opacity = epoch === played - 1 ? 1 : 0.55 * (1 - (played - epoch) / fading);
      const [cx, cy] = stops[epoch];
      parts.push(svg("g", { opacity }, line(stops[epoch], stops[epoch + 1]), svg("circle", { cx, cy, r: 3 })));
    }
    this.layers.route.replaceChildren(...parts);
    this.here = stops[played];
    this.shownRoute = route;
    this.drone.classList.toggle("jumps", jumps);
    this.drone.classList.toggle("serving", played > 0 && ["flew", "stayed"].includes(deedOf(route, played - 1)));
    this.drone.style.transform = `translate(${this.here[0]}px, ${this.here[1]}px) scale(${this.side < 240 ? 0.6 : 1})`;
  }

  /** Shows each choice as a disc that can be clicked, and the best sites of a forecast as rings. */
  showChoices(episode, choices, fullTraffic) {
    const [crowded, small] = [choices.length > 12, this.side < 450];
    const largest = Math.max(24, this.side / (crowded ? 14 : 10.5));
    const place = (position, traffic, least, gap) => {
      const [x, y] = this.pixel(position);
      const r = Math.max(least, largest * Math.sqrt(Math.min(traffic / fullTraffic, 1)));
      return { at: [x, y], x, y, r, room: r + gap };
    };
    const marks = choices.slice(0, MOST_MARKS).map((choice, rank) => {
      const labelled = rank < (crowded && small ? 3 : KEYED_RANKS);
      const least = crowded && (small || !labelled) ? 12.5 : 16;
      return { choice, labelled, ...place(episode.positions[choice.site], choice.traffic, least, labelled ? 12 : 1) };
    });
    const rings = episode.comingBest().slice(0, MOST_LEADS).map(({ position, traffic }, lead) => {
      return { lead: lead + 1, traffic, ...place(position, traffic / 2, 20, 1) };
    });
    this.#separate([...marks, ...rings]);
    this.layers.under.replaceChildren(
      ...marks.filter((mark) => mark.labelled && mark.choice.allowed).map(({ x, y, r }) => glow([x, y], r)),
      ...marks.map(leader),
    );
    this.layers.marks.replaceChildren(...rings.map(ringElement), ...marks.map(markElement).reverse());
  }

  /** Pushes discs off each other and off the RABS, so that each can be read and touched. */
  #separate(marks) {
    const rabs = { x: this.here[0], y: this.here[1], room: 15, fixed: true };
    for (let round = 0; round < 60; round++) {
      marks.forEach((mark, index) => {
        for (const other of [rabs, ...marks.slice(0, index)]) {
          let [dx, dy] = [mark.x - other.x, mark.y - other.y];
          const overlap = mark.room + other.room - Math.hypot(dx, dy);
          if (overlap <= 0) continue;
          // Discs at one position leave it in different directions, the first towards the middle.
          const angle = Math.atan2(this.height / 2 - mark.y, this.width / 2 - mark.x) + 2.4 * index;
          if (Math.hypot(dx, dy) < 0.5) [dx, dy] = [Math.cos(angle), Math.sin(angle)];
          const push = overlap / Math.hypot(dx, dy) / (other.fixed ? 1 : 2);
          [mark.x, mark.y] = [mark.x + dx * push, mark.y + dy * push];
          if (!other.fixed) [other.x, other.y] = [other.x - dx * push, other.y - dy * push];
        }
        mark.x = Math.min(Math.max(mark.x, mark.room), this.width - mark.room);
        mark.y = Math.min(Math.max(mark.y, mark.room), this.height - mark.room - 8);
      });
    }
  }

  /** Shows where a choice would fly, or nothing if there is none. */
  aim(episode, choice) {
    this.layers.aim.replaceChildren(...(choice ? [line(this.here, this.pixel(episode.positions[choice.site]))] : []));
    for (const mark of this.layers.marks.children) {
      mark.classList.toggle("aimed", Number(mark.dataset.action) === choice?.action);
    }
  }

  /** Shows the true traffic of an hour's ranked sites, for the review. */
  showTraffic(episode, epoch, fullTraffic) {
    const discs = episode.ranks[epoch].slice(0, MOST_MARKS).map((site) => {
      const [cx, cy] = this.pixel(episode.positions[site]);
      const r = Math.max(2, (this.side / 11) * Math.sqrt(episode.trueTraffic(epoch, site) / fullTraffic));
      return svg("g", { class: "lit" }, glow([cx, cy], r), svg("circle", { cx, cy, r }));
    });
    this.layers.under.replaceChildren(...discs);
  }
}

function line([x1, y1], [x2, y2]) {
  return svg("line", { x1, y1, x2, y2 });
}

function glow([cx, cy], r) {
  return svg("circle", { class: "glow", cx, cy, r: 2.1 * r });
}

/** Returns a line from a site to the edge of its disc, if the disc was pushed off the site. */
function leader({ at, x, y, r }) {
  const outside = 1 - r / Math.hypot(x - at[0], y - at[1]);
  const edge = [at[0] + (x - at[0]) * outside, at[1] + (y - at[1]) * outside];
  const parts = outside > 0 ? [line(at, edge), svg("circle", { cx: at[0], cy: at[1], r: 2.5 })] : [];
  return svg("g", { class: "leader" }, ...parts);
}

function ringElement(ring) {
  const { x, y, r } = ring;
  return svg(
    "g",
    { class: "ring" },
    leader(ring),
    svg("circle", { cx: x, cy: y, r }),
    svg("text", { x, y: y - 6 }, `in ${ring.lead} h`),
    svg("text", { x, y: y + 6, class: "coming" }, brief(ring.traffic)),
  );
}

function markElement({ choice, x, y, r, labelled }) {
  const words = brief(choice.traffic);
  const size = Math.min(0.62 * r + 2, (2.6 * r) / Math.max(words.replace(".", "").length, 3));
  const kind = !choice.allowed ? "too-dear" : labelled ? "" : "minor";
  const mark = svg(
    "g",
    { class: `mark ${kind}`, transform: `translate(${x} ${y})`, "data-action": choice.action },
    svg("circle", { class: "disc", r }),
    svg("text", { class: "amount", "font-size": size }, words),
  );
  if (labelled) {
    const corner = -0.74 * r - 3;
    mark.append(
      svg("text", { class: "cost", y: r + 10 }, joules(choice.costMj)),
      svg("circle", { class: "badge", cx: corner, cy: corner, r: 8 }),
      svg("text", { class: "rank", x: corner, y: corner }, choice.action - FLY + 1),
    );
  }
  return mark;
}
