// Building blocks. Text enters the page only as text nodes, so a name can never become markup.

export const NOTHING = "–";

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

// Leaves equal text alone, so that a reader's selection survives the next update.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const drawnFrom = new WeakMap();

// Rebuilds a node's children, but only if the data behind them has changed.
export function fill(node, data, build) {
  const key = JSON.stringify(data);
  if (drawnFrom.get(node) === key) return;
  drawnFrom.set(node, key);
  node.replaceChildren(...build(data));
}

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const rough = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export function number(value) {
  if (value === null) return NOTHING;
  if (value && Math.abs(value) < 1e-3) return value.toExponential(1);
  return (Math.abs(value) >= 100 ? whole : rough).format(value);
}

export const brief = (value, from = 1e5) => (value >= from ? compact.format(value) : number(value));

export const count = (amount, noun) => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;

export function bytes(amount) {
  const units = ["B", "kB", "MB", "GB", "TB"];
  let unit = 0;
  for (; amount >= 999.5 && unit < units.length - 1; unit++) amount /= 1000;
  return `${rough.format(amount)} ${units[unit]}`;
}

export const sum = (values) => values.reduce((total, value) => total + value, 0);
