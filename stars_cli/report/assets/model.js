// The networks, and the state that the picture, the panel and the tables share.

const graphs = Object.fromEntries(Object.entries(data.graphs).map(([key, graph]) => [key, withEdges(graph)]));

const state = {
  network: null, // the one that the switch chooses
  filters: [], // each has a `test` of an edge, and a `phrase` that completes "edges …"
  edges: [], // those that pass, strongest first
  degrees: [],
  limit: null, // how many of the strongest edges are drawn
  matches: null, // the nodes that the search finds
  focus: null, // the node that was clicked
};

function withEdges({ columns, ...graph }) {
  const unknown = { frequency: null, chance: null, partial: null, lower: null };
  const edges = rowsOf(columns).map((edge) => ({ ...unknown, ...edge, strength: Math.abs(edge.weight) }));
  return { ...graph, edges, hasChances: "falseShare" in columns };
}

function setNetwork(network, filters) {
  const edges = network.edges.filter((edge) => filters.every(({ test }) => test(edge)));
  // The report may hold only some edges, but the network's own degrees count all.
  const degrees = filters.length ? network.degrees.map(() => 0) : network.degrees;
  if (filters.length) for (const { source, target } of edges) [source, target].forEach((node) => degrees[node]++);
  Object.assign(state, { network, filters, edges, degrees });
}

/** The edges of the clicked node, or else of those found, or else all. */
function edgesOfInterest() {
  const nodes = state.focus === null ? state.matches : new Set([state.focus]);
  return state.edges.filter((edge) => !nodes || nodes.has(edge.source) || nodes.has(edge.target));
}

/** Completes "edges …". */
function subjectOfInterest() {
  return state.focus !== null ? ` of ${labelOf(state.focus)}` : state.matches ? " of the variables found" : "";
}

/** Sentences on what the picture shows, the chief one first. */
function caption() {
  const { network, filters, edges } = state;
  const drawn = edges.slice(0, state.limit);
  const total = counted(network.total, "edge");
  const phrases = filters.map(({ phrase }) => phrase).join(", ");
  if (!network.total) return ["This network has no edges."];
  if (!edges.length) return [`None of this network's ${total} passes the filters.`, `They keep those ${phrases}.`];
  const real = Math.round(drawn.reduce((sum, { chance }) => sum + chance, 0));
  const recurring = drawn.filter(({ frequency }) => frequency >= data.reliableFrequency).length;
  const absent = data.names.length - positions.size;
  const share = drawn.length === network.total ? "all" : `${filters.length ? "" : "the strongest "}${whole(drawn.length)} of`;
  return [
    `Showing ${share} ${total}.`,
    filters.length && `They are ${drawn.length < edges.length ? `the strongest of the ${whole(edges.length)}` : "those"} ${phrases}.`,
    filters.length && network.edges.length < network.total && `The filters see only the strongest ${whole(network.edges.length)}.`,
    network.hasChances && `Expected to be real: about ${whole(real)}.`,
    network.subsamples && `In at least ${percent(data.reliableFrequency)} of the ${counted(network.subsamples, "subsample")}: ${whole(recurring)}.`,
    subjectOfInterest() && `Highlighted: the ${counted(edgesOfInterest().length, "edge")}${subjectOfInterest()}.`,
    absent && `Not drawn: ${counted(absent, "variable")} with no edge in this report.`,
  ].filter(Boolean);
}
