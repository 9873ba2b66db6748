// Makes elements and words. Text only ever enters the page as text nodes, so a site's id stays text.

const KEYED_RANKS = 9; // These ranks have a key of their own.

const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Shows a rounded number in a <data> element, whose value keeps every digit. */
function showNumber(element, value, format) {
  element.value = value;
  element.textContent = format(value);
  return element;
}

function numberElement(value, format, attributes = {}) {
  return showNumber(html("data", attributes), value, format);
}

const numberFormat = (options) => new Intl.NumberFormat("en", options).format;
const compact = numberFormat({ notation: "compact", maximumSignificantDigits: 3 });
const fourDigits = numberFormat({ maximumSignificantDigits: 4 });
const wholeNumber = numberFormat({ maximumFractionDigits: 0 });
const percent = numberFormat({ style: "percent", minimumFractionDigits: 1 });
const cssShare = (part, whole) => `${whole > 0 ? 100 * Math.min(part / whole, 1) : 0}%`;

/** Returns a number that is short enough for a disc: 0.05, 25.3, 2530, 25.3k. */
function brief(value) {
  if (value && (value < 0.01 || value >= 1e15)) return value.toExponential(0).replace("+", "");
  if (value < 1) return String(Number(value.toFixed(2)));
  return value >= 100 && value < 9999.5 ? value.toFixed(0) : compact(value).replace("K", "k");
}

/** Returns a sum of traffic, with enough digits to tell two close ones apart. */
function total(value) {
  if (value && (value < 0.01 || value >= 1e9)) return value.toExponential(3).replace("+", "");
  return value < 1000 ? fourDigits(value) : wholeNumber(value);
}

function joules(mj) {
  const [size, unit] = [[1e9, "MJ"], [1e6, "kJ"]].find(([each]) => mj >= each * 0.9995) ?? [1e3, "J"];
  return `${brief(mj / size)}\u00a0${unit}`;
}

/** Returns a change of the battery, with its sign. */
function signedJoules(mj) {
  return `${mj < 0 ? "−" : "+"}${joules(Math.abs(mj))}`;
}

/** Returns the parts of a sentence on what a route did in an hour. */
function deedWords(episode, route, epoch) {
  const deed = deedOf(route, epoch);
  const spentMj = route.spareMj[epoch] - route.spareMj[epoch + 1];
  const spent = html("b", { class: "energy" }, route.charging[epoch] ? signedJoules(-spentMj) : joules(spentMj));
  if (deed === "charged") return ["Charged at the dock: ", spent, "."];
  if (route.charging[epoch]) return ["Refused: the battery was too low, so the RABS went to charge: ", spent, "."];
  if (deed === "slept") return spentMj ? ["Slept for ", spent, "."] : ["Slept, and spent nothing."];
  if (deed === "refused") return ["Refused: the battery could not pay for that, so the RABS slept."];
  const site = route.sites[epoch + 1];
  const reported = episode.reportedTraffic(epoch, site);
  return [
    deed === "flew" ? "Flew to site " : "Stayed at site ",
    ...idElements(episode.ids[site]),
    " and served ",
    html("b", { class: "traffic" }, brief(route.traffic[epoch])),
    game.delay ? ` (reported: ${brief(reported)}) for ` : " for ",
    spent,
    ".",
  ];
}
