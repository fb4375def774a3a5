// Wires the controls to the state.

const EDGES_DRAWN_AT_FIRST = 6000;
const SLIDER_FROM_EDGES = 200;

function refresh() {
  showPanel();
  showEdges(edgesOfInterest());
  showCaption();
  redraw();
}

function pick(node) {
  keepingFocus(node ?? state.focus, () => {
    state.focus = node;
    bringIntoView(node);
    refresh();
  });
}

function setMatches(nodes) {
  state.matches = nodes;
  showFoundNodes();
  pick(null);
}

function pickLevel({ levels, codes }, code) {
  byId("search").value = levels[code].name;
  setMatches(new Set(nodesWhere((node) => codes[node] === code)));
}

function goBack() {
  if (state.focus !== null) return pick(null);
  byId("search").value = "";
  setMatches(null);
}

function showCaption() {
  const [lead, ...rest] = caption();
  byId("drawn").replaceChildren(element("b", {}, lead), ["", ...rest].join(" "));
}

function chooseEdges() {
  const network = graphs[document.querySelector("#switch input:checked")?.value] ?? Object.values(graphs)[0];
  const [least, most] = ["min-chance", "false-share"].map((id) => Number(byId(id).value));
  const tables = data.colourings.find(({ name }) => name === "table")?.codes;
  byId("chance-field").hidden = byId("false-field").hidden = !network.hasChances;
  byId("between-field").hidden = !tables;
  byId("chance-text").textContent = least ? `≥ ${least}` : "any";
  byId("false-text").textContent = most < 100 ? `≤ ${most}%` : "any";
  byId("weights").textContent = network.weights;
  const filters = [
    network.hasChances && least > 0 && { phrase: `with a chance of at least ${least}`, test: ({ chance }) => chance >= least },
    network.hasChances && most < 100 && { phrase: `in the likeliest set that is at most ${most}% false`, test: ({ falseShare }) => falseShare <= most },
    byId("between-tables").checked && { phrase: "between tables", test: ({ source, target }) => tables[source] !== tables[target] },
  ];
  setNetwork(network, filters.filter(Boolean));
  refresh();
}

function setUpLimit() {
  const most = Math.max(...Object.values(graphs).map(({ edges }) => edges.length));
  state.limit = Math.min(most, EDGES_DRAWN_AT_FIRST);
  byId("limit-field").hidden = most < SLIDER_FROM_EDGES;
  Object.assign(byId("limit"), { max: most, value: state.limit }).oninput = ({ target }) => {
    state.limit = Number(target.value);
    showCaption();
    redraw();
  };
}

for (const radio of document.querySelectorAll("#switch input")) {
  radio.closest("tr").onclick = () => {
    radio.checked = true;
    chooseEdges();
  };
}
for (const id of ["min-chance", "false-share", "between-tables"]) byId(id).oninput = chooseEdges;
byId("search").oninput = ({ target }) => setMatches(search(target.value));
byId("network").onkeydown = ({ key }) => void (key === "Escape" && goBack());
byId("zoom-in").onclick = () => zoomBy(1.5);
byId("zoom-out").onclick = () => zoomBy(1 / 1.5);
byId("zoom-fit").onclick = fitView;
byId("save").onclick = savePicture;
setUpLimit();
setUpColours(refresh);
listenToCanvas();
fitView();
chooseEdges();
showFoundNodes();
