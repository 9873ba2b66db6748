// Plays keys, and returns what is wrong on screen in each hour of play and of the review.
(keys) => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const one = (selector) => document.querySelector(selector);
  const box = (element) => element.getBoundingClientRect();
  const cross = (a, b) =>
    Math.min(a.right, b.right) - Math.max(a.left, b.left) > 0.5 &&
    Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 0.5;
  const within = (a, b) =>
    a.left > b.left - 0.5 && a.right < b.right + 0.5 && a.top > b.top - 0.5 && a.bottom < b.bottom + 0.5;
  const screen = { left: 0, top: 0, right: innerWidth, bottom: innerHeight };
  const seen = { faults: [], labels: 0, discs: 0 };
  const expect = (holds, fault) => holds || seen.faults.push(fault);

  function expectReadable(element, others, frames, when) {
    const name = `${when}: "${element.textContent}"`;
    expect(frames.every((frame) => within(box(element), frame)), `${name} is cut off`);
    for (const other of others) {
      expect(other === element || !cross(box(element), box(other)), `${name} is under ${other.outerHTML.slice(0, 40)}`);
    }
  }

  [...keys].forEach((key, hour) => {
    scrollTo(0, 0);
    const things = all("#map :is(.marks, .drone) :is(circle, text, use), #map .ground text, #map .docks .mark, #gauges, #news, #resting");
    for (const label of all("#map .cost")) {
      expectReadable(label, things, [box(one("#map")), screen], `hour ${hour}`);
      seen.labels += 1;
    }
    for (const row of [one("#ranked :first-child"), one("#ranked > :last-child")]) {
      const bars = all("#gauges, #news, #resting");
      expectReadable(one("#news > span"), all("#resting, #gauges"), [box(one("#news")), screen], `hour ${hour}`);
      row.scrollIntoView({ block: "nearest" });
      expectReadable(row, bars, [screen], `hour ${hour}`);
      expectReadable(one("#spare"), all("#resting, #news"), [screen], `hour ${hour}`);
    }
    for (const words of all("#resting .choice > :is(b, small)")) {
      const button = words.closest("button");
      const text = document.createRange();
      text.selectNodeContents(words);
      expect(within(box(text), box(button)), `hour ${hour}: "${words.textContent}" is cut off`);
      expect(within(box(button), box(one("#resting"))), `hour ${hour}: "${words.textContent}" sticks out`);
    }
    const ids = all("#ranked .id");
    for (const id of ids) {
      const beside = [...id.closest("button").querySelectorAll("data")];
      expectReadable(id, beside, [box(id.closest("button"))], `hour ${hour}`);
    }
    expect(new Set(ids.map((id) => id.innerText)).size === ids.length, `hour ${hour}: two ids look alike`);
    expect(document.documentElement.scrollWidth <= innerWidth, `hour ${hour}: the page is too wide`);
    document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
  });

  for (let hour = 1; hour <= keys.length; hour++) {
    one("#step").value = hour;
    one("#step").dispatchEvent(new Event("input"));
    const discs = all("#yours .lit");
    for (const disc of discs) expectReadable(disc, discs, [box(one("#yours .map"))], `review ${hour}`);
    seen.discs += discs.length;
  }
  return seen;
}
