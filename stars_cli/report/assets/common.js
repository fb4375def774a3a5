// What the report of a run and that of a comparison share: the nodes' names, places and colours.
// Names reach the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const positions = new Map(rowsOf(data.layout).map((place) => [place.node, place]));
const extent = boundsOf([...positions.values()]);
const PLAIN = { name: "nothing", levels: [{ name: "", colour: data.plain, shape: "circle" }], codes: data.names.map(() => 0) };
// The corners of each shape, for a circle of radius 1.
const OUTLINES = {
  square: [[-0.88, -0.88], [0.88, -0.88], [0.88, 0.88], [-0.88, 0.88]],
  triangle: [[0, -1.2], [1.15, 0.9], [-1.15, 0.9]],
  diamond: [[0, -1.2], [1.2, 0], [0, 1.2], [-1.2, 0]],
};
let colouring = data.colourings[0] ?? PLAIN;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Rows from an object that has a list for each column. */
function rowsOf(columns) {
  const entries = Object.entries(columns);
  return entries[0][1].map((_, at) => Object.fromEntries(entries.map(([name, values]) => [name, values[at]])));
}

function boundsOf(points) {
  const [xs, ys] = ["x", "y"].map((axis) => (points.length ? points.map((point) => point[axis]) : [0]));
  const [left, top] = [Math.min(...xs), Math.min(...ys)];
  return { left, top, width: Math.max(...xs) - left, height: Math.max(...ys) - top };
}

const nodesWhere = (test) => [...data.names.keys()].filter(test);
const labelOf = (node) => data.labels[node] || data.names[node];
const annotationsOf = (node) => data.annotations.texts[data.annotations.codes[node]];
const levelOf = (node) => colouring.levels[colouring.codes[node]];
const folded = (text) => text.replace(/[\s_]+/g, " ").trim().toLowerCase();

/** The nodes whose name, label or annotations hold the query, or whose module it names. Null for no query. */
function search(query) {
  const wanted = folded(query);
  if (!wanted) return null;
  const modules = data.colourings.find((each) => each.is_by_module);
  const module = modules?.levels.findIndex(({ name }) => folded(name) === wanted) ?? -1;
  const isFound = (node) => [data.names[node], labelOf(node), annotationsOf(node)].some((text) => folded(text).includes(wanted));
  return new Set(nodesWhere(module < 0 ? isFound : (node) => modules.codes[node] === module));
}

/** The whole name, with its label if that says more. A lineage is known by its label alone. */
function nameParts(node) {
  const [name, label] = [data.names[node], labelOf(node)];
  if (/[;|].*[;|]|^[ACGT]{40}/.test(name) && !label.includes("…")) return [label];
  const isInName = [label.slice(0, 6), label.slice(-6)].some((part) => folded(name).includes(folded(part)));
  return isInName ? [name] : [name, " ", element("small", {}, label)];
}

function nameButton(node, pick) {
  return element("button", { title: data.names[node], value: node, onclick: () => pick(node) }, ...nameParts(node));
}

function swatch({ colour, shape }) {
  const made = element("i", { className: `swatch ${shape}` });
  made.style.background = colour;
  return made;
}

/** The levels that some node has, with their places in the colouring and their sizes. */
function usedLevels() {
  const levels = colouring.levels.map((level, code) => ({ ...level, code, size: 0 }));
  for (const code of colouring.codes) levels[code].size++;
  return levels.filter(({ name, size }) => name && size);
}

function setUpColours(refresh) {
  const choices = [...data.colourings, PLAIN];
  byId("colour-field").hidden = !data.colourings.length;
  byId("colour").append(...choices.map(({ name }) => element("option", {}, name)));
  byId("colour").onchange = ({ target }) => {
    colouring = choices[target.selectedIndex];
    refresh();
  };
  if (data.hasTaxa) byId("search").placeholder = "Search variables or taxa";
}

/** Rebuilding a list removes the button that has the focus, which then goes to the nearest thing like it. */
function keepingFocus(node, rebuild) {
  const before = document.activeElement;
  const home = before.closest("#panel") ?? before.closest("table");
  rebuild();
  if (!home || before.isConnected) return;
  const heir = home.querySelector(`button[value="${node}"]`) ?? home.querySelector("h3, th button");
  heir.focus({ preventScroll: true });
}

const whole = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const percent = (share) => (share === null ? null : `${Math.round(100 * share)}%`);

function fixed(value, digits) {
  if (value === null) return null;
  return (Number(value.toFixed(digits)) < 0 ? "−" : "") + Math.abs(value).toFixed(digits);
}

function signed(weight) {
  return weight && Math.abs(weight) < 0.001 ? weight.toExponential(1).replace(/^-/, "−") : fixed(weight, 3);
}

/** In bold if it is reported as a finding. */
function qValue(q) {
  if (q === null) return null;
  return element(q <= data.reportedQ ? "b" : "span", {}, q && q < 0.001 ? q.toExponential(0) : q.toPrecision(2));
}
