// Wires the controls to the state.

const EDGES_DRAWN_AT_FIRST = 3000;
const SLIDER_FROM_EDGES = 200;

function refresh() {
  showPanel({ pick, pickLevel });
  showTables();
  showDrawnCount();
  redraw();
}

function pick(node) {
  state.focus = node;
  bringIntoView(node);
  refresh();
}

/** With null, the nodes whose level has no colour of its own. */
function pickLevel(level) {
  const isWanted = (found) => (level === null ? !state.colours.has(found) : found === level);
  state.matches = new Set(nodesWhere((node) => isWanted(levelOf(state.grouping, node))));
  byId("search").value = level ?? "(other or unknown)";
  refresh();
}

function showDrawnCount() {
  const { edges, total, degrees } = state.graph;
  const drawn = Math.min(state.limit, edges.length);
  const absent = degrees.length - positions.size;
  const edgeText = drawn < total ? `the strongest ${whole(drawn)} of ${whole(total)} edges` : `all ${counted(total, "edge")}`;
  const nodeText = absent ? ` Not drawn: ${counted(absent, "variable")} with no edge in this report.` : "";
  const real = edges.slice(0, drawn).reduce((sum, { chance }) => sum + chance, 0);
  const realText = state.graph.hasChances && drawn ? ` Expected to be real: about ${whole(Math.round(real))}.` : "";
  const partText = state.graph.isPart ? " They are the likeliest of those that this report holds." : "";
  const lead = element("b", {}, total ? `Showing ${edgeText}.` : "This network has no edges.");
  byId("drawn").replaceChildren(lead, realText, partText, nodeText);
}

function chooseGraph() {
  const chosen = graphs[document.querySelector("#switch input:checked")?.value] ?? Object.values(graphs)[0];
  const percent = Number(byId("false-share").value);
  byId("false-field").hidden = !chosen.hasChances;
  byId("false-text").textContent = percent < 100 ? `≤ ${percent}%` : "any";
  state.graph = likeliest(chosen, percent);
}

function setUpSwitch() {
  const choose = () => {
    chooseGraph();
    refresh();
  };
  for (const radio of document.querySelectorAll("#switch input")) {
    radio.closest("tr").onclick = () => {
      radio.checked = true;
      choose();
    };
  }
  byId("false-share").oninput = choose;
  chooseGraph();
}

function setUpLimit() {
  const most = Math.max(...Object.values(graphs).map(({ edges }) => edges.length));
  state.limit = Math.min(most, EDGES_DRAWN_AT_FIRST);
  byId("limit-field").hidden = most < SLIDER_FROM_EDGES;
  Object.assign(byId("limit"), { max: most, value: state.limit }).oninput = ({ target }) => {
    state.limit = Number(target.value);
    showDrawnCount();
    redraw();
  };
}

function setUpColours() {
  const choices = [...data.groupings, null];
  const named = (name) => data.groupings.find((grouping) => grouping.name === name);
  setGrouping(named("table") ?? named("phylum") ?? choices[0]);
  byId("colour-field").hidden = !data.groupings.length;
  byId("colour").append(...choices.map((each) => element("option", { selected: each === state.grouping }, each?.name ?? "nothing")));
  byId("colour").onchange = ({ target }) => {
    setGrouping(choices[target.selectedIndex]);
    refresh();
  };
  if (ranks.length) byId("search").placeholder = "Search variables or taxa";
}

setUpSwitch();
setUpLimit();
setUpColours();
byId("search").oninput = ({ target }) => {
  state.matches = search(target.value);
  pick(null);
};
byId("zoom-in").onclick = () => zoomBy(1.5);
byId("zoom-out").onclick = () => zoomBy(1 / 1.5);
byId("zoom-fit").onclick = fitView;
byId("save").onclick = savePicture;
listenToCanvas(pick);
fitView();
refresh();
