// The tables of edges and of nodes. Both follow the search, and the first the λ switch and the clicked node.

const measuredNodes = rowsOf(data.nodes);

const showEdges = sortableTable("edge-table", {
  column: "strength",
  names: ["source", "target"],
  cells: edgeCells,
  describe: (count) => counted(count, "edge") + listingScope(),
});

const showNodes = sortableTable("node-table", {
  column: "degree",
  names: ["node"],
  rising: ["node", "module"],
  cells: nodeCells,
  describe: (count) => `${counted(count, "variable")} with an edge${state.matches ? ", of those found" : ""}.`,
});

function showTables() {
  showEdges(edgesOfInterest());
  showNodes(measuredNodes.filter(({ node }) => state.matches?.has(node) ?? true));
}

function listingScope() {
  const { edges, total, subsamples } = state.graph;
  const subject = state.focus !== null ? ` of ${shortName(state.focus)}` : state.matches ? " of the variables found" : "";
  const cut = edges.length < total ? ` This report holds the strongest ${whole(edges.length)} of ${whole(total)}; the exports have all.` : "";
  const basis = subsamples ? `Frequencies are of ${counted(subsamples, "subsample")}.` : "No subsample was fitted at this λ.";
  return `${subject}. ${basis}${cut}`;
}

function nameButton(node) {
  return element("button", { title: data.names[node], onclick: () => pick(node) }, ...nodeLabel(node));
}

function edgeCells(edge) {
  const { source, target, weight, strength } = edge;
  const bar = element("span", { className: `bar ${weight < 0 ? "negative" : "positive"}` });
  bar.style.width = `${(100 * strength) / (state.graph.edges[0].strength || 1)}%`;
  const shares = Object.fromEntries(Object.entries(edge).map(([column, value]) => [column, value?.toFixed(2)]));
  return { ...shares, source: nameButton(source), target: nameButton(target), weight: signed(weight), strength: bar };
}

function nodeCells(row) {
  return {
    node: nameButton(row.node),
    degree: whole(row.degree),
    degree_min: row.degree_min === null ? null : `${whole(row.degree_min)}–${whole(row.degree_max)}`,
    betweenness: row.betweenness?.toFixed(3),
    eigenvector: row.eigenvector?.toFixed(2),
    module: row.module,
    module_agreement: row.module_agreement === null ? null : `${Math.round(100 * row.module_agreement)}%`,
  };
}
