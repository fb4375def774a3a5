// What the report of a run and that of a comparison share.
// Names reach the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A lineage is known by its end. */
function shortName(node) {
  const name = data.names[node];
  return name.length > 30 ? name.replace(/^.*[|;] ?(?=[a-z]__[^|;])/, "…") : name;
}

function clipped(name) {
  return name.replace(/^(.{23})..+$/su, "$1…");
}

const whole = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

function signed(weight) {
  const size = Math.abs(weight);
  return (weight < 0 ? "−" : "") + (size && size < 0.001 ? size.toExponential(1) : size.toFixed(3));
}
