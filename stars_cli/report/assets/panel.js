// Beside the picture: the clicked node, or what the search found, or the legend and the hubs.

const MOST_LISTED = 100;
const HUBS_LISTED = 10;

function showPanel() {
  byId("panel").replaceChildren(...(state.focus !== null ? focusPanel() : state.matches ? matchPanel() : overviewPanel()));
  byId("panel").scrollTop = 0;
}

const heading = (text) => element("h3", { tabIndex: -1 }, text);

function focusPanel() {
  const node = state.focus;
  const degree = state.degrees[node];
  const edges = edgesOfInterest().slice(0, MOST_LISTED);
  const modules = data.colourings.find((each) => each.is_by_module);
  const known = [nameParts(node).length > 1 && labelOf(node), annotationsOf(node), modules?.levels[modules.codes[node]].name];
  const rows = edges.map(({ source, target, weight, chance }) => nodeRow(source === node ? target : source, signed(weight), fixed(chance, 2) ?? "–"));
  const count = counted(degree, "neighbour") + (state.filters.length ? " under the filters" : "");
  return [
    element("button", { className: "back", onclick: () => pick(null) }, "← Back"),
    heading(data.names[node]),
    element("p", {}, known.filter(Boolean).join(" · ")),
    element("p", {}, count + (edges.length < degree ? `; ${edges.length} listed, by weight` : "")),
    listing("neighbours", ["Neighbour", "Weight", "Chance"], rows),
  ];
}

function matchPanel() {
  const nodes = byDegree([...state.matches]);
  return [heading(nodes.length ? `${counted(nodes.length, "variable")} found` : "No variable found"), degreeList(nodes.slice(0, MOST_LISTED))];
}

function overviewPanel() {
  const hubs = byDegree(nodesWhere((node) => state.degrees[node])).slice(0, HUBS_LISTED);
  const levels = usedLevels().map((level) => {
    const button = element("button", { onclick: () => pickLevel(colouring, level.code) }, level.name);
    return row(level, button, whole(level.size));
  });
  return [listing("levels", ["Colour", "Variables"], levels), heading(hubs.length ? "Most connected" : ""), degreeList(hubs)];
}

function byDegree(nodes) {
  return nodes.sort((a, b) => state.degrees[b] - state.degrees[a]);
}

function degreeList(nodes) {
  return listing("nodes", ["Variable", "Edges"], nodes.map((node) => nodeRow(node, whole(state.degrees[node]))));
}

function nodeRow(node, ...values) {
  return row(levelOf(node), nameButton(node, pick), ...values);
}

function row(level, button, ...values) {
  button.replaceChildren(swatch(level), element("span", { className: "name" }, ...button.childNodes));
  return element("tr", {}, element("td", {}, button), ...values.map((value) => element("td", { className: "value" }, value)));
}

function listing(id, headings, rows) {
  const head = element("thead", {}, element("tr", {}, ...headings.map((text) => element("th", { scope: "col" }, text))));
  return element("table", { id, hidden: !rows.length }, head, element("tbody", {}, ...rows));
}
