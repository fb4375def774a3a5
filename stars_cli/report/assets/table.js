// The tables under the picture. That of edges follows the switch, the filters, the search and the clicked node.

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

function showFoundNodes() {
  showNodes(measuredNodes.filter(({ node }) => state.matches?.has(node) ?? true));
}

function listingScope() {
  const { edges, total, subsamples } = state.network;
  const cut = edges.length < total ? ` This report holds the strongest ${whole(edges.length)} of ${whole(total)}; the exports have all.` : "";
  const basis = subsamples ? `Frequencies are of ${counted(subsamples, "subsample")}.` : "No subsample was fitted at this λ.";
  return `${subjectOfInterest()}${state.filters.length ? " under the filters" : ""}. ${basis}${cut}`;
}

function edgeCells({ source, target, weight, strength, frequency, chance, partial, lower, upper }) {
  const bar = element("span", { className: `bar ${weight < 0 ? "negative" : "positive"}` });
  bar.style.width = `${(100 * strength) / (state.network.edges[0].strength || 1)}%`;
  return {
    source: nameButton(source, pick),
    target: nameButton(target, pick),
    weight: signed(weight),
    strength: bar,
    frequency: fixed(frequency, 2),
    chance: fixed(chance, 2),
    partial: fixed(partial, 3),
    lower: lower === null ? null : `${fixed(lower, 2)} to ${fixed(upper, 2)}`,
  };
}

function nodeCells(row) {
  return {
    node: nameButton(row.node, pick),
    degree: whole(row.degree),
    degree_min: row.degree_min === null ? null : `${whole(row.degree_min)}–${whole(row.degree_max)}`,
    betweenness: fixed(row.betweenness, 3),
    eigenvector: fixed(row.eigenvector, 2),
    module: row.module,
    module_agreement: percent(row.module_agreement),
    predictability: percent(row.predictability),
    expected_influence: fixed(row.expected_influence, 2),
  };
}
