// Drawing the region that is shown and exported.

const MIN_REGION = 8;

let region = null;
let corner = null;

function setDrawing(isDrawing) {
  find("drawing").hidden = !isDrawing;
  find("outline").hidden = true;
  find("draw").setAttribute("aria-pressed", isDrawing);
  corner = null;
}

// As shares of the picture's sides.
function findPoint({ clientX, clientY }) {
  const { left, top, width, height } = find("frame").getBoundingClientRect();
  return [clamp((clientX - left) / width), clamp((clientY - top) / height)];
}

function findSpans(event) {
  return findPoint(event).map((share, axis) => [Math.min(share, corner[axis]), Math.max(share, corner[axis])]);
}

find("drawing").onpointerdown = (event) => {
  event.stopPropagation();
  event.target.setPointerCapture(event.pointerId);
  corner = findPoint(event);
};

find("drawing").onpointermove = (event) => {
  event.stopPropagation();
  if (!corner) return;
  const [[left, right], [top, bottom]] = findSpans(event);
  find("outline").style.inset = [top, 1 - right, 1 - bottom, left].map((share) => `${100 * share}%`).join(" ");
  find("outline").hidden = false;
};

find("drawing").onpointerup = (event) => {
  if (!corner) return;
  // Even numbers, since colour is stored for pairs of pixels.
  const toPixels = (span, axis) => span.map((share) => 2 * Math.floor((share * size[axis]) / 2));
  const [[left, right], [top, bottom]] = findSpans(event).map(toPixels);
  setDrawing(false);
  if (Math.min(right - left, bottom - top) < MIN_REGION) return;
  const [x, y] = region ?? [0, 0];
  request("crop", "POST", { region: [x + left, y + top, right - left, bottom - top] });
};

stateListeners.push((state) => {
  ({ region } = state);
  setText(find("region-text"), region ? region.join(",") : "the whole picture");
});

Object.assign(KEYS, { r: () => find("draw").offsetParent && setDrawing(find("drawing").hidden) });
find("draw").onclick = KEYS.r;
find("draw-none").onclick = () => request("crop", "POST", { region: null });
