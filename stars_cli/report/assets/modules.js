// The tables of modules, and of their tests against traits.

function moduleButton(module) {
  const modules = data.colourings.find((each) => each.is_by_module);
  const show = () => {
    pickLevel(modules, module - 1);
    canvas.focus();
  };
  return element("button", { className: "module", onclick: show }, swatch(modules.levels[module - 1]), `Module ${module}`);
}

function moduleCells({ module, size, edges, agreement, variance_explained, hubs, annotation }) {
  const labels = hubs.split(", ").map((name) => (data.names.includes(name) ? labelOf(data.names.indexOf(name)) : name));
  return {
    module: element("div", {}, moduleButton(module), " ", element("small", {}, annotation)),
    hubs: element("span", { title: hubs }, labels.join(", ")),
    size: whole(size),
    edges: whole(edges),
    agreement: percent(agreement),
    variance_explained: percent(variance_explained),
  };
}

function traitCells({ module, trait, contrast, effect, q_value, samples }) {
  return {
    module: moduleButton(module),
    trait: element("div", {}, trait, " ", element("small", {}, contrast)),
    effect: fixed(effect, 2),
    q_value: qValue(q_value),
    samples: whole(samples),
  };
}

for (const [id, columns, column, cells, noun] of [
  ["module-table", data.modules, "module", moduleCells, "module"],
  ["trait-table", data.traits, "q_value", traitCells, "test"],
]) {
  const rising = ["module", "hubs", "trait", "q_value"];
  if (byId(id)) sortableTable(id, { column, names: [], rising, cells, describe: (count) => `${counted(count, noun)}.` })(rowsOf(columns));
}
