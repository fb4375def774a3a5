// A table that sorts by its headers and turns pages. Its pager is the element after it.

const PAGE_SIZE = 12;
let namePlaces = null;

/** Each node's place in natural order, where V2 comes before V10. */
function placeOfName(node) {
  if (!namePlaces) {
    const { compare } = new Intl.Collator("en", { numeric: true });
    const sorted = [...data.names.keys()].sort((a, b) => compare(data.names[a], data.names[b]));
    namePlaces = new Map(sorted.map((each, place) => [each, place]));
  }
  return namePlaces.get(node);
}

/**
 * Returns a function that shows some rows. `cells` gives a row's cells by column, `describe` words their
 * number, the columns in `names` hold nodes, and those in `rising` sort upwards at first.
 */
function sortableTable(id, { column, names, rising = names, cells, describe }) {
  const table = byId(id);
  const headers = [...table.querySelectorAll("th")];
  const [count, previous, next] = table.nextElementSibling.children;
  const firstDirection = (name) => (rising.includes(name) ? 1 : -1);
  let [rows, page, direction] = [[], 0, firstDirection(column)];

  function turnTo(wanted) {
    page = wanted;
    const first = page * PAGE_SIZE;
    const shown = rows.slice(first, first + PAGE_SIZE).map(cells);
    const line = (row) => headers.map(({ dataset, className }) => element("td", { className }, row[dataset.column] ?? "–"));
    table.tBodies[0].replaceChildren(...shown.map((row) => element("tr", {}, ...line(row))));
    const focused = document.activeElement;
    previous.disabled = page === 0;
    next.disabled = first + PAGE_SIZE >= rows.length;
    if (focused.disabled) (focused === next ? previous : next).focus();
    const range = shown.length ? `${whole(first + 1)}–${whole(first + shown.length)} of ` : "";
    count.textContent = range + describe(rows.length);
  }

  function show(given) {
    const key = names.includes(column) ? (row) => placeOfName(row[column]) : (row) => row[column];
    const order = (a, b) => (a === null || b === null ? (a === null) - (b === null) : direction * ((a > b) - (a < b)));
    rows = [...given].sort((a, b) => order(key(a), key(b)));
    for (const header of headers) {
      if (header.dataset.column === column) header.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
      else header.removeAttribute("aria-sort");
      header.onclick = () => {
        direction = header.dataset.column === column ? -direction : firstDirection(header.dataset.column);
        column = header.dataset.column;
        show(given);
      };
    }
    turnTo(0);
  }

  previous.onclick = () => turnTo(page - 1);
  next.onclick = () => turnTo(page + 1);
  return show;
}
