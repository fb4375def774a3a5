// The picture of the network, on the page or in a file.

const canvas = byId("canvas");
const FONT = getComputedStyle(document.body).fontFamily;
const LIGHT = { paper: "#fff", ink: "#1c2430", rim: "#0006" };
const DARK = { paper: "#14181f", ink: "#e3e7ee", rim: "#fff9" };
const darkness = matchMedia("(prefers-color-scheme: dark)");
const MOST_LABELS = 150;
const MOST_IN_LEGEND = 60;
const AREA_PER_HUB_LABEL = 18000;

// The layout point at the centre, and the magnification relative to the whole layout.
const view = { x: 0, y: 0, zoom: 1 };
let shownNodes = [];
let shownLabels = [];
let hovered = null;
let isFramePending = false;

function pixelsPerUnit() {
  const across = (0.88 * canvas.clientWidth) / (extent.width || 1);
  const down = (canvas.clientHeight - 112) / (extent.height || 1);
  return view.zoom * Math.min(across, down, 70);
}

function redraw() {
  if (isFramePending) return;
  isFramePending = true;
  requestAnimationFrame(() => {
    isFramePending = false;
    draw(penFor(canvas, canvas.clientHeight, devicePixelRatio, darkness.matches ? DARK : LIGHT));
  });
}

function penFor(target, height, resolution, theme) {
  [target.width, target.height] = [canvas.clientWidth * resolution, height * resolution];
  const pen = Object.assign(target.getContext("2d"), { theme, fillStyle: theme.paper, lineJoin: "round", textBaseline: "middle" });
  pen.scale(resolution, resolution);
  pen.fillRect(0, 0, canvas.clientWidth, height);
  return pen;
}

function draw(pen) {
  const isPicking = state.focus !== null || state.matches !== null;
  const picked = isPicking ? edgesOfInterest().slice(0, state.limit) : [];
  const dots = placeDots(picked, isPicking);
  const centres = centresOf([...dots.values()], ({ cluster }) => cluster);
  drawEdges(pen, state.edges.slice(0, state.limit), dots, centres, isPicking ? 0.12 : 1);
  drawEdges(pen, picked, dots, centres, 1);
  shownNodes = [...dots.values()].sort((a, b) => a.priority - b.priority);
  for (const { node, x, y, radius, isFaint, isSought } of shownNodes) {
    Object.assign(pen, { globalAlpha: isFaint ? 0.25 : 1, strokeStyle: pen.theme[isSought ? "ink" : "rim"], lineWidth: isSought ? 1.8 : 0.6 });
    drawShape(pen, levelOf(node), x, y, radius + isSought);
  }
  drawLabels(pen, isPicking);
}

function placeDots(picked, isPicking) {
  const scale = pixelsPerUnit();
  const [centreX, centreY] = [canvas.clientWidth / 2, canvas.clientHeight / 2];
  const near = new Set(picked.flatMap(({ source, target }) => [source, target]));
  const { degrees } = state;
  const most = degrees.reduce((a, b) => Math.max(a, b), 1);
  const size = Math.min(0.26 * scale + 0.9, 9);
  const [dots, ranks] = [new Map(), new Map()];
  for (const { node, x, y, cluster } of [...positions.values()].sort((a, b) => degrees[b.node] - degrees[a.node])) {
    const isSought = state.focus === null ? Boolean(state.matches?.has(node)) : node === state.focus;
    ranks.set(cluster, (ranks.get(cluster) ?? 0) + 1);
    dots.set(node, {
      node,
      cluster,
      x: centreX + (x - view.x) * scale,
      y: centreY + (y - view.y) * scale,
      radius: size * (0.45 + 0.55 * Math.sqrt(degrees[node] / most)),
      isSought,
      isFaint: !isSought && (isPicking ? !near.has(node) : !degrees[node]),
      // Discounted by the rank in its cluster, so that each cluster's hubs get labels.
      priority: degrees[node] / most / ranks.get(cluster) ** 0.7 + 2 * near.has(node) + 4 * isSought + 8 * (node === hovered),
    });
  }
  return dots;
}

/** For each group of dots: their mean place, and the top of the highest. */
function centresOf(dots, groupOf) {
  const centres = new Map();
  for (const dot of dots) {
    const { x, y, top, count } = centres.get(groupOf(dot)) ?? { x: 0, y: 0, top: Infinity, count: 0 };
    const mean = (before, value) => before + (value - before) / (count + 1);
    centres.set(groupOf(dot), { x: mean(x, dot.x), y: mean(y, dot.y), top: Math.min(top, dot.y - dot.radius), count: count + 1 });
  }
  return centres;
}

/** Edges between clusters are paler and bundled, the more so the more there are, as in the figure. */
function drawEdges(pen, edges, dots, centres, opacity) {
  const strongest = state.network.edges[Math.floor(state.network.edges.length / 200)]?.strength || 1;
  const between = edges.filter(({ source, target }) => dots.get(source).cluster !== dots.get(target).cluster).length;
  const thickest = Math.min(0.1 * pixelsPerUnit() + 0.6, 4);
  for (const { source, target, weight, strength } of [...edges].reverse()) {
    const [a, b] = [dots.get(source), dots.get(target)];
    const share = Math.min(strength / strongest, 1);
    const crowding = (a.cluster === b.cluster ? edges.length / 3000 : between / 50) / view.zoom;
    const pull = a.cluster === b.cluster ? 0 : 0.9 / (1 + (200 / between) ** 2);
    const along = (from, to, axis, third) => from[axis] + (third / 3) * (to[axis] - from[axis]);
    const control = (axis, third) => (1 - pull) * along(a, b, axis, third) + pull * along(centres.get(a.cluster), centres.get(b.cluster), axis, third);
    pen.globalAlpha = (opacity * Math.min(0.25 + Math.sqrt(share), 1)) / Math.sqrt(1 + crowding);
    pen.strokeStyle = data.signs[Number(weight < 0)].colour;
    pen.lineWidth = 0.4 + thickest * share;
    pen.beginPath();
    pen.moveTo(a.x, a.y);
    pen.bezierCurveTo(control("x", 1), control("y", 1), control("x", 2), control("y", 2), b.x, b.y);
    pen.stroke();
  }
}

function drawShape(pen, { colour, shape }, x, y, radius) {
  pen.fillStyle = colour;
  pen.beginPath();
  if (shape === "circle") pen.arc(x, y, radius, 0, 2 * Math.PI);
  else for (const [across, down] of OUTLINES[shape]) pen.lineTo(x + radius * across, y + radius * down);
  pen.closePath();
  pen.fill();
  pen.stroke();
}

/** The most important first, leaving out any that would collide. A crowded picture has only its hubs'. */
function drawLabels(pen, isPicking) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const inView = shownNodes.filter(({ x, y }) => x > 0 && y > 0 && x < width && y < height);
  const isSparse = inView.length <= MOST_LABELS;
  const wanted = inView.filter((dot) => !dot.isFaint || (isSparse && !isPicking) || dot.node === hovered).reverse();
  const dots = isSparse ? wanted.map(({ x, y, radius }) => ({ x, y, reachX: radius, reachY: radius })) : [];
  Object.assign(pen, { textAlign: "center", lineWidth: 3, strokeStyle: pen.theme.paper, fillStyle: pen.theme.ink, globalAlpha: 1 });
  shownLabels = [];
  const write = (text, dot, isForced) => {
    const isFree = (box) => isForced || ![...shownLabels, ...dots].some((other) => overlap(box, other));
    const box = labelBoxes(dot, pen.measureText(text).width).find(isFree);
    if (!box) return;
    if (!isSparse && dot.radius) drawRim(pen, dot);
    shownLabels.push({ ...box, text });
    pen.strokeText(text, box.x, box.y, width - 4);
    pen.fillText(text, box.x, box.y, width - 4);
  };
  pen.font = `bold 11.5px ${FONT}`;
  if (colouring.is_by_module && colouring.levels.length > 10 && !isPicking) {
    for (const [code, { x, top }] of centresOf(inView, ({ node }) => colouring.codes[node])) {
      if (code < Math.min(colouring.levels.length - 1, 60)) write(`M${code + 1}`, { x, y: top, radius: 0 });
    }
  }
  pen.font = `11.5px ${FONT}`;
  for (const dot of wanted.slice(0, isSparse || isPicking ? MOST_LABELS : (width * height) / AREA_PER_HUB_LABEL)) {
    const isHovered = dot.node === hovered;
    pen.globalAlpha = dot.isFaint && !isHovered ? 0.55 : 1;
    write(isHovered ? element("p", {}, ...nameParts(dot.node)).textContent : labelOf(dot.node), dot, isHovered || dot.node === state.focus);
  }
}

/** In a crowd, it tells which node a label is of. */
function drawRim(pen, { node, x, y, radius }) {
  pen.save();
  drawShape(Object.assign(pen, { strokeStyle: pen.theme.ink, lineWidth: 1.2 }), levelOf(node), x, y, radius);
  pen.restore();
}

/** Above, below, right and left of the node, and within the picture. */
function labelBoxes({ x, y, radius }, width) {
  const [reachX, reachY] = [Math.min(width + 4, canvas.clientWidth) / 2, 6];
  const [across, up] = [radius + reachX + 1, radius + reachY + 2];
  const inside = (centre, reach, room) => Math.min(Math.max(centre, reach), room - reach);
  return [[0, -up], [0, up], [across, 0], [-across, 0]].map(([dx, dy]) => ({
    x: inside(x + dx, reachX, canvas.clientWidth),
    y: inside(y + dy, reachY, canvas.clientHeight),
    reachX,
    reachY,
  }));
}

function overlap(a, b) {
  return Math.abs(a.x - b.x) < a.reachX + b.reachX && Math.abs(a.y - b.y) < a.reachY + b.reachY;
}

/** What is in view, on white, with the legend and the caption flowing under it. */
function savePicture() {
  const [file, font, line] = [element("canvas", {}), `12px ${FONT}`, 19];
  const ruler = Object.assign(file.getContext("2d"), { font });
  const words = (text) => text.split(" ").map((name) => ({ name }));
  const key = `Width: the size of the ${state.network.weights}. Node size: degree.`;
  const levels = usedLevels();
  const rows = [[...data.signs, ...words(key)], levels.length > MOST_IN_LEGEND ? [...levels.slice(0, MOST_IN_LEGEND), { name: "…" }] : levels, words(caption().join(" "))];
  const [placed, right] = [[], canvas.clientWidth - 10];
  let y = canvas.clientHeight - 4;
  for (const entries of rows) {
    let x = Infinity;
    for (const entry of entries) {
      const width = ruler.measureText(`${entry.name} `).width + (entry.colour ? 26 : 0);
      if (x + width > right) [x, y] = [10, y + line];
      placed.push({ ...entry, x, y });
      x += width;
    }
  }
  const pen = penFor(file, y + line, 3, LIGHT);
  draw(pen);
  Object.assign(pen, { globalAlpha: 1, fillStyle: LIGHT.paper, font, textAlign: "left", strokeStyle: LIGHT.rim, lineWidth: 0.6 });
  pen.fillRect(0, canvas.clientHeight, canvas.clientWidth, y + line);
  for (const { name, colour, shape, x, y } of placed) {
    if (shape) drawShape(pen, { colour, shape }, x + 7, y, 5);
    else if (colour) Object.assign(pen, { fillStyle: colour }).fillRect(x, y - 1.5, 14, 3);
    Object.assign(pen, { fillStyle: LIGHT.ink }).fillText(name, x + (colour ? 18 : 0), y, right - x - (colour ? 18 : 0));
  }
  element("a", { href: file.toDataURL("image/png"), download: "network.png" }).click();
}
