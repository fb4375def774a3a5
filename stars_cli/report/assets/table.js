// The sortable edge table. It follows the λ switch, the search and the clicked node.

const PAGE_SIZE = 12;
const headers = [...document.querySelectorAll("#edge-table th")];
const listing = { column: "strength", direction: -1, page: 0, edges: [] };
let namePlaces = null;

const isNameColumn = (column) => column === "source" || column === "target";

/** Each node's place in natural order, where V2 comes before V10. */
function placeOfName(node) {
  if (!namePlaces) {
    const { compare } = new Intl.Collator("en", { numeric: true });
    const sorted = [...positions.keys()].sort((a, b) => compare(data.names[a], data.names[b]));
    namePlaces = new Map(sorted.map((each, place) => [each, place]));
  }
  return namePlaces.get(node);
}

function showTable(pick) {
  const { column, direction } = listing;
  const key = isNameColumn(column) ? (edge) => placeOfName(edge[column]) : (edge) => edge[column];
  listing.edges = edgesOfInterest().sort((a, b) => direction * (key(a) - key(b)));
  for (const header of headers) {
    if (header.dataset.column === column) header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
    else header.removeAttribute("aria-sort");
  }
  showPage(0, pick);
}

function showPage(page, pick) {
  const first = page * PAGE_SIZE;
  const edges = listing.edges.slice(first, first + PAGE_SIZE);
  listing.page = page;
  byId("edge-table").tBodies[0].replaceChildren(...edges.map((edge) => edgeRow(edge, pick)));
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_SIZE >= listing.edges.length;
  const range = edges.length ? `${whole(first + 1)}–${whole(first + edges.length)} of ` : "";
  byId("listed").textContent = `${range}${counted(listing.edges.length, "edge")}${listingScope()}`;
}

function listingScope() {
  const { edges, total, subsamples } = state.graph;
  const subject = state.focus !== null ? ` of ${shortName(state.focus)}` : state.matches ? " of the variables found" : "";
  const cut = edges.length < total ? ` This report holds the strongest ${whole(edges.length)} of ${whole(total)}; the exports have all.` : "";
  const basis = subsamples ? `Frequencies are of ${counted(subsamples, "subsample")}.` : "No subsample was fitted at this λ.";
  return `${subject}. ${basis}${cut}`;
}

function edgeRow(edge, pick) {
  const { source, target, weight, strength } = edge;
  const nameButton = (node) => element("button", { title: data.names[node], onclick: () => pick(node) }, ...nodeLabel(node));
  const bar = element("span", { className: `bar ${weight < 0 ? "negative" : "positive"}` });
  bar.style.width = `${(100 * strength) / (state.graph.edges[0].strength || 1)}%`;
  const drawn = { source: nameButton(source), target: nameButton(target), weight: signed(weight), strength: bar };
  const cells = headers.map(({ dataset: { column } }) => drawn[column] ?? edge[column]?.toFixed(2) ?? "–");
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

function listenToTable(pick) {
  for (const header of headers) {
    const { column } = header.dataset;
    header.onclick = () => {
      listing.direction = column === listing.column ? -listing.direction : isNameColumn(column) ? 1 : -1;
      listing.column = column;
      showTable(pick);
    };
  }
  byId("previous").onclick = () => showPage(listing.page - 1, pick);
  byId("next").onclick = () => showPage(listing.page + 1, pick);
}
