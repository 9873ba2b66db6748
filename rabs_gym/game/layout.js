// Finds places on a map for things that must not cover each other.

/**
 * Returns the nearest point to `wanted` at which a box lies on the map and touches none of
 * `taken`, or null. A box is [left, top, right, bottom], and this one is measured from the point.
 */
function freePlace(wanted, box, taken, size) {
  // On each axis, the nearest place is the wanted one, or against an edge of the map or of a box.
  const [xs, ys] = [0, 1].map((axis) => {
    const [least, most] = [-box[axis], size[axis] - box[axis + 2]];
    const beside = taken.flatMap((other) => [other[axis] - box[axis + 2], other[axis + 2] - box[axis]]);
    return [wanted[axis], least, most, ...beside].filter((each) => each >= least && each <= most);
  });
  let [nearest, distance] = [null, Infinity];
  for (const x of xs) {
    for (const y of ys) {
      const away = Math.hypot(x - wanted[0], y - wanted[1]);
      if (away >= distance) continue;
      const there = moved(box, [x, y]);
      if (!taken.some((other) => overlap(there, other))) [nearest, distance] = [[x, y], away];
    }
  }
  return nearest;
}

function moved([left, top, right, bottom], [x, y]) {
  return [left + x, top + y, right + x, bottom + y];
}

function overlap(one, other) {
  const slack = 0.01; // Boxes that were put edge to edge may cross by a rounding error.
  return [0, 1].every((axis) => one[axis] + slack < other[axis + 2] && other[axis] + slack < one[axis + 2]);
}

/** Returns the box of an SVG element as it was drawn, in whatever font, with a gap around it. */
function boxOf(element, gap) {
  const { x, y, width, height } = element.getBBox();
  return [x - gap, y - gap, x + width + gap, y + height + gap];
}
