// The picture of the network: drawing, zooming and pointing.

const canvas = byId("canvas");
const pen = canvas.getContext("2d");
const pageStyle = getComputedStyle(document.body);
const SIGN_COLOURS = ["--positive", "--negative"].map((name) => pageStyle.getPropertyValue(name));
const MARGIN = 56;
const MOST_LABELS = 150;
const LABELS_IN_A_CROWD = 30;

const positions = layOut(Object.values(graphs).map(({ edges }) => edges), 1.5);
// The layout point at the centre, and the magnification relative to the whole layout.
const view = { x: 0, y: 0, zoom: 1 };
const extent = positions.size ? boundsOf([...positions.values()]) : { left: 0, top: 0, width: 0, height: 0 };
let shownNodes = [];
let hovered = null;
let isFramePending = false;

function pixelsPerUnit() {
  const across = (canvas.clientWidth - 2 * MARGIN) / (extent.width || 1);
  const down = (canvas.clientHeight - 2 * MARGIN) / (extent.height || 1);
  return view.zoom * Math.min(across, down, 70);
}

function fitView() {
  Object.assign(view, { x: extent.left + extent.width / 2, y: extent.top + extent.height / 2, zoom: 1 });
  redraw();
}

/** Keeps in place the point that lies this far from the centre. */
function zoomBy(factor, x = 0, y = 0) {
  const before = pixelsPerUnit();
  view.zoom = Math.min(Math.max(view.zoom * factor, 0.5), 60);
  const change = 1 / before - 1 / pixelsPerUnit();
  view.x += x * change;
  view.y += y * change;
  redraw();
}

function bringIntoView(node) {
  const position = positions.get(node);
  if (position && view.zoom > 1) Object.assign(view, { x: position.x, y: position.y });
}

function redraw() {
  if (isFramePending) return;
  isFramePending = true;
  requestAnimationFrame(() => {
    isFramePending = false;
    draw(devicePixelRatio);
  });
}

function draw(resolution) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * resolution, height * resolution];
  pen.scale(resolution, resolution);
  pen.fillStyle = "#fff";
  pen.fillRect(0, 0, width, height);
  const isPicking = state.focus !== null || state.matches !== null;
  const picked = isPicking ? edgesOfInterest().slice(0, state.limit) : [];
  const dots = placeDots(picked, isPicking);
  drawEdges(state.graph.edges.slice(0, state.limit), dots, isPicking ? 0.12 : 1);
  drawEdges(picked, dots, 1);
  shownNodes = [...dots.values()].sort((a, b) => a.priority - b.priority);
  shownNodes.forEach(drawDot);
  drawLabels(isPicking);
}

function placeDots(picked, isPicking) {
  const scale = pixelsPerUnit();
  const [centreX, centreY] = [canvas.clientWidth / 2, canvas.clientHeight / 2];
  const near = new Set(picked.flatMap(({ source, target }) => [source, target]));
  const { degrees } = state.graph;
  const most = degrees.reduce((a, b) => Math.max(a, b), 1);
  const size = Math.min(Math.max(130 / Math.sqrt(positions.size), 2.2), 8) * view.zoom ** 0.35;
  const dots = new Map();
  for (const [node, { x, y }] of positions) {
    const isSought = state.focus === null ? Boolean(state.matches?.has(node)) : node === state.focus;
    dots.set(node, {
      node,
      x: centreX + (x - view.x) * scale,
      y: centreY + (y - view.y) * scale,
      radius: size * (0.45 + 0.55 * Math.sqrt(degrees[node] / most)),
      isSought,
      isFaint: !isSought && (isPicking ? !near.has(node) : !degrees[node]),
      priority: degrees[node] / most + 2 * near.has(node) + 4 * isSought + 8 * (node === hovered),
    });
  }
  return dots;
}

function drawEdges(edges, dots, opacity) {
  const strongest = state.graph.edges[0]?.strength || 1;
  const crowding = Math.min(1, Math.sqrt((500 * view.zoom) / edges.length));
  for (const { source, target, weight, strength } of [...edges].reverse()) {
    const [a, b] = [dots.get(source), dots.get(target)];
    const share = Math.sqrt(strength / strongest);
    pen.globalAlpha = opacity * Math.min(1, 0.3 * crowding + 0.6 * share * Math.sqrt(crowding));
    pen.strokeStyle = SIGN_COLOURS[Number(weight < 0)];
    pen.lineWidth = 0.6 + 2.4 * share * crowding;
    pen.beginPath();
    pen.moveTo(a.x, a.y);
    pen.lineTo(b.x, b.y);
    pen.stroke();
  }
}

function drawDot({ node, x, y, radius, isFaint, isSought }) {
  pen.globalAlpha = isFaint ? 0.25 : 1;
  pen.fillStyle = colourOf(node);
  pen.strokeStyle = isSought ? "#111" : "#fff";
  pen.lineWidth = isSought ? 1.8 : 0.8;
  pen.beginPath();
  pen.arc(x, y, radius + isSought, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
}

/** The most important first, leaving out any that would collide. A crowded picture has none. */
function drawLabels(isPicking) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  const inView = shownNodes.filter(({ x, y }) => x > 0 && y > 0 && x < width && y < height);
  const isSparse = inView.length <= MOST_LABELS;
  const isWanted = (dot) => (isPicking ? !dot.isFaint : isSparse) || dot.node === hovered;
  const taken = isSparse ? inView.map(({ x, y, radius }) => ({ x, y, reachX: radius, reachY: radius })) : [];
  Object.assign(pen, { font: `11.5px ${pageStyle.fontFamily}`, textAlign: "center", textBaseline: "middle" });
  Object.assign(pen, { lineJoin: "round", lineWidth: 3, strokeStyle: "#fff", fillStyle: "#1c2430" });
  for (const dot of inView.filter(isWanted).reverse().slice(0, isSparse ? MOST_LABELS : LABELS_IN_A_CROWD)) {
    const isHovered = dot.node === hovered;
    const text = isHovered ? `${shortName(dot.node)} ${taxonOf(dot.node)}` : clipped(shortName(dot.node));
    const box = labelBoxes(dot, text).find((each) => isHovered || !taken.some((other) => overlap(each, other)));
    if (!box) continue;
    taken.push(box);
    pen.globalAlpha = dot.isFaint && !isHovered ? 0.55 : 1;
    pen.strokeText(text, box.x, box.y);
    pen.fillText(text, box.x, box.y);
  }
}

/** Above, below, right and left of the node. */
function labelBoxes({ x, y, radius }, text) {
  const [reachX, reachY] = [pen.measureText(text).width / 2 + 2, 6];
  const [across, up] = [radius + reachX + 1, radius + reachY + 2];
  const inside = (centre) => Math.min(Math.max(centre, reachX), canvas.clientWidth - reachX);
  const offsets = [[0, -up], [0, up], [across, 0], [-across, 0]];
  return offsets.map(([dx, dy]) => ({ x: inside(x + dx), y: y + dy, reachX, reachY }));
}

function overlap(a, b) {
  return Math.abs(a.x - b.x) < a.reachX + b.reachX && Math.abs(a.y - b.y) < a.reachY + b.reachY;
}

function nodeAt({ offsetX, offsetY }) {
  const gap = (dot) => Math.hypot(dot.x - offsetX, dot.y - offsetY) - dot.radius;
  return shownNodes.filter((dot) => gap(dot) < 4).sort((a, b) => gap(a) - gap(b))[0]?.node ?? null;
}

function savePicture() {
  draw(3);
  element("a", { href: canvas.toDataURL("image/png"), download: "network.png" }).click();
  redraw();
}

function listenToCanvas(onPick) {
  let drag = null;
  canvas.onpointerdown = (event) => {
    drag = { from: { ...view }, x: event.clientX, y: event.clientY, hasMoved: false };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => (drag ? pan(drag, event) : hover(nodeAt(event)));
  canvas.onpointerleave = () => hover(null);
  canvas.onpointercancel = () => (drag = null);
  canvas.onpointerup = (event) => {
    if (drag && !drag.hasMoved) onPick(nodeAt(event));
    drag = null;
  };
  canvas.addEventListener("wheel", zoomByWheel, { passive: false });
  new ResizeObserver(redraw).observe(canvas);
}

function pan(drag, event) {
  const [x, y] = [event.clientX - drag.x, event.clientY - drag.y];
  drag.hasMoved ||= Math.hypot(x, y) > 3;
  view.x = drag.from.x - x / pixelsPerUnit();
  view.y = drag.from.y - y / pixelsPerUnit();
  redraw();
}

function hover(node) {
  if (node === hovered) return;
  hovered = node;
  canvas.style.cursor = node === null ? "" : "pointer";
  redraw();
}

/** Until the picture is clicked, the wheel scrolls the page past it. A pinch comes as ctrl + wheel. */
function zoomByWheel(event) {
  if (document.activeElement !== canvas && !event.ctrlKey) return;
  event.preventDefault();
  const factor = Math.exp(-Math.min(Math.max(event.deltaY, -30), 30) / 150);
  zoomBy(factor, event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2);
}
