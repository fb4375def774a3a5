// Both groups' networks and their differences on one layout, and the table of pairs.

const ASPECT = 1.4;
const MARGIN = 26;
const MOST_LABELS = 60;
// A weight below this share of the other group's has no sign to speak of.
const CLEAR_SHARE = 0.5;

const networks = data.networks.map((columns) =>
  rowsOf(columns).map((edge) => ({ ...edge, strength: Math.abs(edge.weight), kind: edge.weight < 0 ? "negative" : "positive" })),
);
const pairs = rowsOf(data.pairs).map((pair, at) => ({ ...pair, change: pair.second - pair.first, differs: at < data.differences }));
const differences = pairs
  .slice(0, Math.min(data.differences, data.mostDrawn))
  .map((pair) => ({ ...pair, strength: Math.abs(pair.change), kind: kindOfChange(pair) }));
const positions = layOut([...networks, differences], ASPECT);
let focus = null;

function kindOfChange({ first, second }) {
  if (Math.max(first / second, second / first) < -CLEAR_SHARE) return "reversed";
  return Math.abs(first) > Math.abs(second) ? "first" : "second";
}

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** The clicked node, or else those that the search finds. Null for all. */
function soughtNodes() {
  const wanted = byId("search").value.trim().toLowerCase();
  if (focus !== null) return new Set([focus]);
  return wanted ? new Set([...data.names.keys()].filter((node) => data.names[node].toLowerCase().includes(wanted))) : null;
}

const touches = (nodes, { source, target }) => !nodes || nodes.has(source) || nodes.has(target);

function placesIn(width, height) {
  const bounds = boundsOf([...positions.values()]);
  const scale = Math.min((width - 2 * MARGIN) / (bounds.width || 1), (height - 2 * MARGIN) / (bounds.height || 1));
  const place = ({ x, y }) => ({
    x: width / 2 + (x - bounds.left - bounds.width / 2) * scale,
    y: height / 2 + (y - bounds.top - bounds.height / 2) * scale,
  });
  return new Map([...positions].map(([node, position]) => [node, place(position)]));
}

function drawPicture(svg, edges, sought, { width, height, strongest, isLabelled, behind = [] }) {
  const places = placesIn(width, height);
  const radius = Math.min(Math.max(width / 14 / Math.sqrt(places.size), 1.8), 6);
  const thickest = isLabelled ? 4 : Math.min(3, 40 / Math.sqrt(edges.length));
  const line = ({ source, target }, look) => {
    const [a, b] = [places.get(source), places.get(target)];
    return shape("line", { x1: a.x, y1: a.y, x2: b.x, y2: b.y, ...look });
  };
  const lines = [...edges].reverse().map((edge) => {
    const share = edge.strength / strongest;
    const look = { "stroke-width": (isLabelled ? 1.5 : 0.5) + thickest * share, "stroke-opacity": isLabelled ? 1 : 0.4 + 0.6 * Math.sqrt(share) };
    return line(edge, { ...look, class: edge.kind + (touches(sought, edge) ? "" : " faint") });
  });
  const linked = new Set(edges.filter((edge) => touches(sought, edge)).flatMap(({ source, target }) => [source, target]));
  const dots = [...places].map(([node, { x, y }]) => {
    const dot = shape("circle", { cx: x, cy: y, r: radius, class: linked.has(node) ? "" : "unlinked" }, shape("title", {}, data.names[node]));
    return Object.assign(dot, { node });
  });
  const named = sought ? [...sought, ...linked] : isLabelled ? [...linked] : [];
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.replaceChildren(...behind.map((edge) => line(edge, { class: "behind" })), ...lines, ...dots, ...labels(named, places, radius, width));
  svg.onclick = ({ target }) => pick(target.node ?? null);
}

/** Above or below each node, leaving out any that would collide. */
function labels(nodes, places, radius, width) {
  const taken = [];
  for (const node of [...new Set(nodes)].filter((each) => places.has(each)).slice(0, MOST_LABELS)) {
    const text = clipped(shortName(node));
    const reach = 3.4 * text.length;
    const x = Math.min(Math.max(places.get(node).x, reach), width - reach);
    const isFree = (y) => taken.every((other) => Math.abs(other.y - y) > 13 || Math.abs(other.x - x) > other.reach + reach);
    const y = [-radius - 5, radius + 14].map((offset) => places.get(node).y + offset).find(isFree);
    if (y !== undefined) taken.push({ x, y, reach, text });
  }
  return taken.map(({ x, y, text }) => shape("text", { x, y }, text));
}

const showPairs = sortableTable("edge-table", {
  column: "q",
  names: ["source", "target"],
  rising: ["source", "target", "q"],
  cells: pairCells,
  describe(count) {
    const cut = pairs.length < data.listed ? ` This report holds the first ${whole(pairs.length)} of ${whole(data.listed)}; differences.tsv has all.` : "";
    return `${counted(count, "pair")}${soughtNodes() ? " of the variables found" : ""}.${cut}`;
  },
});

function pairCells({ source, target, first, second, change, q, differs }) {
  const name = (node) => element("button", { title: data.names[node], onclick: () => pick(node) }, shortName(node));
  const fixed = (weight) => signed(Number(weight.toFixed(3)));
  const weights = { first: fixed(first), second: fixed(second), change: fixed(change) };
  return { source: name(source), target: name(target), ...weights, q: element(differs ? "b" : "span", {}, q.toPrecision(2)) };
}

function pick(node) {
  focus = node;
  byId("search").value = node === null ? "" : data.names[node];
  refresh();
}

function refresh() {
  const sought = soughtNodes();
  const strongestOf = (edges) => Math.max(...edges.map(({ strength }) => strength)) || 1;
  const small = { width: 548, height: 548 / ASPECT, strongest: strongestOf(networks.flat()), isLabelled: false };
  const large = { width: 1116, height: 560, strongest: strongestOf(differences), isLabelled: true, behind: networks.flat() };
  document.querySelectorAll("svg.network").forEach((svg, at) => drawPicture(svg, networks[at], sought, small));
  drawPicture(byId("difference-network"), differences, sought, large);
  showPairs(pairs.filter((pair) => touches(sought, pair)));
}

byId("search").oninput = () => {
  focus = null;
  refresh();
};
refresh();
