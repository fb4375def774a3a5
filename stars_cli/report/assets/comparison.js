// The groups' networks and their differences on one layout, and the tables of pairs and of strengths.

const MARGIN = 22;
const MOST_LABELS = 60;

const withStrength = (key) => (edge) => ({ ...edge, strength: Math.abs(edge.weight), colour: key(edge).colour });
const networks = data.networks.map((columns) => rowsOf(columns).map(withStrength(({ weight }) => data.signs[Number(weight < 0)])));
const differences = rowsOf(data.differences).map(withStrength(({ kind }) => data.kinds[kind]));
const [pairs, strengths] = [data.pairs, data.strengths].map(rowsOf);
let focus = null;

function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** The clicked node, or else those that the search finds. Null for all. */
const soughtNodes = () => (focus === null ? search(byId("search").value) : new Set([focus]));
const touches = (nodes, { source, target }) => !nodes || nodes.has(source) || nodes.has(target);

/** At the size that it has on the screen, so that labels stay legible. */
function drawPicture(svg, edges, sought, strongest, behind = null) {
  const width = svg.clientWidth || 300;
  const scale = Math.min((width - 2 * MARGIN) / (extent.width || 1), Math.min(0.8 * width, 600) / (extent.height || 1), 70);
  const height = extent.height * scale + 2 * MARGIN;
  const place = ({ x, y }) => ({ x: width / 2 + (x - extent.left - extent.width / 2) * scale, y: MARGIN + (y - extent.top) * scale });
  const places = new Map([...positions].map(([node, position]) => [node, place(position)]));
  const radius = Math.min(0.2 * scale + 0.8, 6);
  const line = ({ source, target }, look) => {
    const [a, b] = [places.get(source), places.get(target)];
    return shape("line", { x1: a.x, y1: a.y, x2: b.x, y2: b.y, ...look });
  };
  const lines = [...edges].reverse().map((edge) => {
    const share = edge.strength / strongest;
    const isBetween = positions.get(edge.source).cluster !== positions.get(edge.target).cluster;
    const opacity = behind ? 1 : (0.4 + 0.6 * Math.sqrt(share)) / Math.sqrt(1 + (isBetween * edges.length) / 200);
    const look = { stroke: edge.colour, "stroke-width": (behind ? 1.2 : 0.5) + 0.6 * radius * share, "stroke-opacity": opacity };
    return line(edge, { ...look, class: touches(sought, edge) ? "" : "faint" });
  });
  const linked = new Set(edges.filter((edge) => touches(sought, edge)).flatMap(({ source, target }) => [source, target]));
  const dots = [...places].map(([node, { x, y }]) => {
    const { colour, shape: kind } = levelOf(node);
    const corners = OUTLINES[kind]?.map(([across, down]) => [x + radius * across, y + radius * down]);
    const look = { fill: colour, class: linked.has(node) ? "node" : "node unlinked" };
    const dot = corners ? shape("polygon", { points: corners.join(" "), ...look }) : shape("circle", { cx: x, cy: y, r: radius, ...look });
    dot.append(shape("title", {}, data.names[node]));
    return Object.assign(dot, { node });
  });
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.replaceChildren(...(behind ?? []).map((edge) => line(edge, { class: "behind" })), ...lines, ...dots);
  addLabels(svg, edges, sought ? [...sought, ...linked] : behind ? [...linked] : [], places, radius, width);
  svg.onclick = ({ target }) => pick(target.node ?? null);
}

/** Above or below each node, away from its strongest edge, leaving out any that would collide. */
function addLabels(svg, edges, nodes, places, radius, width) {
  const taken = [];
  const named = [...new Set(nodes)].filter((each) => places.has(each)).slice(0, MOST_LABELS);
  const texts = named.map((node) => svg.appendChild(shape("text", {}, labelOf(node))));
  texts.map((text) => text.getComputedTextLength() / 2 + 2).forEach((reach, at) => {
    const place = places.get(named[at]);
    const x = Math.min(Math.max(place.x, reach), width - reach);
    const isFree = (y) => taken.every((other) => Math.abs(other.y - y) > 14 || Math.abs(other.x - x) > other.reach + reach);
    const edge = edges.find((each) => touches(new Set([named[at]]), each));
    const isLower = edge && 2 * place.y > places.get(edge.source).y + places.get(edge.target).y;
    const y = (isLower ? [radius + 12, -radius - 4] : [-radius - 4, radius + 12]).map((offset) => place.y + offset).find(isFree);
    if (y === undefined) return texts[at].remove();
    taken.push({ x, y, reach });
    for (const [name, value] of Object.entries({ x, y })) texts[at].setAttribute(name, value);
  });
}

function drawPictures() {
  const sought = soughtNodes();
  const strongestOf = (edges) => Math.max(...edges.map(({ strength }) => strength)) || 1;
  document.querySelectorAll("svg.network").forEach((svg, at) => drawPicture(svg, networks[at], sought, strongestOf(networks.flat())));
  if (differences.length) drawPicture(byId("difference-network"), differences, sought, strongestOf(differences), networks.flat());
  byId("levels").replaceChildren(...usedLevels().map((level) => element("li", {}, swatch(level), level.name)));
}

function comparedTable(id, names, noun, total, file) {
  const held = Math.min(total, data.mostListed);
  const cut = held < total ? ` This report holds the first ${whole(held)} of ${whole(total)}; ${file} has all.` : "";
  const cell = (column, value) => (names.includes(column) ? nameButton(value, pick) : column === "q" ? qValue(value) : fixed(value, 3));
  return sortableTable(id, {
    column: "q",
    names,
    rising: [...names, "q"],
    cells: (row) => Object.fromEntries(Object.entries(row).map(([column, value]) => [column, cell(column, value)])),
    describe: (count) => `${counted(count, noun)}${soughtNodes() ? " of those sought" : ""}.${cut}`,
  });
}

const showPairs = comparedTable("edge-table", ["source", "target"], "pair", data.listed.pairs, "differences.tsv");
const showStrengths = strengths.length && comparedTable("strength-table", ["node"], "variable", data.listed.strengths, "strengths.tsv");

function pick(node) {
  focus = node;
  byId("search").value = node === null ? "" : data.names[node];
  keepingFocus(node, refresh);
}

function refresh() {
  const sought = soughtNodes();
  drawPictures();
  showPairs(pairs.filter((pair) => touches(sought, pair)));
  if (showStrengths) showStrengths(strengths.filter(({ node }) => sought?.has(node) ?? true));
}

byId("search").oninput = () => {
  focus = null;
  refresh();
};
window.onresize = drawPictures;
setUpColours(drawPictures);
refresh();
