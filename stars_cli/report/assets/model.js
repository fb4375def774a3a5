// The data and the state that the picture, the panel and the tables share.

const PALETTE = ["#3b75af", "#f0a22e", "#3f9b62", "#a565b8", "#58bcd1", "#8d6040", "#e884b4", "#b3b832", "#c63d3d"];
const OTHER_COLOUR = "#b4bbc5";
const PLAIN_COLOUR = "#34445a";

const graphs = Object.fromEntries(Object.entries(data.graphs).map(([key, graph]) => [key, withEdges(graph)]));
const ranks = data.groupings.filter((grouping) => grouping.isRank);

const state = {
  graph: null,
  limit: null, // how many of the strongest edges are drawn
  grouping: null,
  colours: new Map(), // by level of the grouping
  matches: null, // the nodes that the search finds
  focus: null, // the node that was clicked
};

/** The edges are strongest first. */
function withEdges({ total, subsamples, degrees, sources, targets, columns, falseShares }) {
  const edges = sources.map((source, at) => ({
    source,
    target: targets[at],
    ...Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[at]])),
    strength: Math.abs(columns.weight[at]),
    falseShare: falseShares?.[at],
  }));
  return { total, subsamples, degrees, edges, hasChances: Boolean(falseShares) };
}

/** The likeliest edges, of which at most so many percent are expected to be false. */
function likeliest(graph, percent) {
  if (!graph.hasChances || percent >= 100) return graph;
  const edges = graph.edges.filter(({ falseShare }) => falseShare <= percent);
  const degrees = graph.degrees.map(() => 0);
  for (const { source, target } of edges) [source, target].forEach((node) => degrees[node]++);
  return { ...graph, edges, degrees, total: edges.length, isPart: graph.edges.length < graph.total };
}

function levelOf(grouping, node) {
  return grouping.levels[grouping.codes[node]];
}

/** The most specific taxon known, since ids alone say little. A species needs its genus. */
function taxonOf(node) {
  const known = ranks.filter((rank) => rank.name !== "species" && rank.name !== "strain" && levelOf(rank, node));
  const taxon = known.length ? levelOf(known.at(-1), node) : "";
  return data.names[node].includes(taxon) ? "" : taxon;
}

function colourOf(node) {
  return state.grouping ? (state.colours.get(levelOf(state.grouping, node)) ?? OTHER_COLOUR) : PLAIN_COLOUR;
}

/** The named levels of a grouping with their sizes, largest first. */
function levelSizes(grouping) {
  const sizes = grouping.levels.map((level) => ({ level, size: 0 }));
  for (const code of grouping.codes) sizes[code].size++;
  return sizes.filter(({ level }) => level).sort((a, b) => b.size - a.size);
}

function setGrouping(grouping) {
  const coloured = grouping ? levelSizes(grouping).slice(0, PALETTE.length) : [];
  state.grouping = grouping;
  state.colours = new Map(coloured.map(({ level }, at) => [level, PALETTE[at]]));
}

function nodesWhere(test) {
  return [...data.names.keys()].filter(test);
}

function search(query) {
  const wanted = query.trim().toLowerCase();
  if (!wanted) return null;
  const has = (text) => text.toLowerCase().includes(wanted);
  const isIn = (grouping, level) => (grouping.isModule ? level.toLowerCase() === wanted : has(level));
  const isFound = (node) => has(data.names[node]) || data.groupings.some((each) => isIn(each, levelOf(each, node)));
  return new Set(nodesWhere(isFound));
}

/** The edges of the clicked node, or else of those found, or else all. */
function edgesOfInterest() {
  const nodes = state.focus === null ? state.matches : new Set([state.focus]);
  return state.graph.edges.filter((edge) => !nodes || nodes.has(edge.source) || nodes.has(edge.target));
}

function nodeLabel(node) {
  return [shortName(node), element("small", {}, taxonOf(node))];
}
