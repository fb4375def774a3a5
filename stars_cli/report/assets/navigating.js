// Moving about the picture, by pointer and by keyboard.

const KEY_STEP = 60; // pixels
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

function listenToCanvas() {
  let drag = null;
  canvas.onpointerdown = (event) => {
    drag = { from: { ...view }, x: event.clientX, y: event.clientY, hasMoved: false };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => (drag ? pan(drag, event) : hover(nodeAt(event)));
  canvas.onpointerleave = () => hover(null);
  canvas.onpointercancel = () => (drag = null);
  canvas.onpointerup = (event) => {
    if (drag && !drag.hasMoved) pick(nodeAt(event));
    drag = null;
  };
  canvas.onkeydown = moveByKey;
  canvas.addEventListener("wheel", zoomByWheel, { passive: false });
  new ResizeObserver(redraw).observe(canvas);
  darkness.onchange = redraw;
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

function nodeAt({ offsetX, offsetY }) {
  const gap = (dot) => Math.hypot(dot.x - offsetX, dot.y - offsetY) - dot.radius;
  return shownNodes.filter((dot) => gap(dot) < 4).sort((a, b) => gap(a) - gap(b))[0]?.node ?? null;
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

function moveByKey(event) {
  const { key } = event;
  if (event.ctrlKey || event.metaKey || event.altKey) return;
  if (key in ARROWS) {
    view.x += (ARROWS[key][0] * KEY_STEP) / pixelsPerUnit();
    view.y += (ARROWS[key][1] * KEY_STEP) / pixelsPerUnit();
    redraw();
  } else if (["+", "=", "-"].includes(key)) zoomBy(key === "-" ? 1 / 1.5 : 1.5);
  else if (key === "0") fitView();
  else return;
  event.preventDefault();
}
