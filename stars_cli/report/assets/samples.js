// Colours the samples by a column of the metadata. It stands alone, since a report may have no network.
{
  const colourings = JSON.parse(document.getElementById("sample-data").textContent);
  const choice = document.getElementById("sample-colour");

  const entry = ([label, colour]) => {
    const [item, dot] = [document.createElement("li"), document.createElement("i")];
    dot.style.background = colour;
    item.append(dot, label);
    return item;
  };

  choice.onchange = () => {
    const { legend, codes } = colourings[choice.selectedIndex];
    document.getElementById("sample-legend").replaceChildren(...legend.map(entry));
    for (const picture of document.querySelectorAll("#samples svg")) {
      picture.querySelectorAll("circle").forEach((point, at) => (point.style.fill = legend[codes[at]][1]));
    }
  };
  choice.onchange();
}
