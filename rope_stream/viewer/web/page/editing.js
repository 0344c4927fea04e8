// The timeline and the marks, which only a video file has.

// A slider's thumb stops this far from either end.
const THUMB_PX = 8;

let position = null;
let isScrubbing = false;
let unsentTime = null;
let isSeeking = false;

const request = (path, method, body) =>
  fetch(withToken(path), { method, body: body && JSON.stringify(body) }).catch(() => showStatus("disconnected"));

function formatTime(seconds) {
  const text = new Date(Math.round(1000 * seconds)).toISOString().slice(11, 22);
  return text.replace(/^00:0?|^0/, "");
}

// One request at a time, so that a dragged timeline ends on its last place.
async function seek(time) {
  unsentTime = time;
  if (isSeeking) return;
  isSeeking = true;
  while (unsentTime !== null) {
    [time, unsentTime] = [unsentTime, null];
    await request("position", "POST", { time });
  }
  isSeeking = false;
}

// Finding a frame takes a moment, and the next move starts from where that one leads.
const comingTime = () => position.sought ?? position.time;

const step = (frames) => position && request("position", "POST", { step: frames });

// A mark that would pass the other one takes that away.
function markStart() {
  if (!position) return;
  const { time, end } = position;
  request("part", "POST", { start: time, end: end > time + position.frame_length / 2 ? end : null });
}

function markEnd() {
  if (!position) return;
  const { time, start } = position;
  request("part", "POST", { start: start <= time ? start : 0, end: time + position.frame_length });
}

// Lays an element over that span of the timeline.
function place(element, start, end) {
  const inset = (share) => `calc(${THUMB_PX}px + ${clamp(share)} * (100% - ${2 * THUMB_PX}px))`;
  Object.assign(element.style, { left: inset(start / position.length), right: inset(1 - end / position.length) });
}

function showPosition() {
  const { time, length, start, end } = position;
  find("timeline").max = length;
  if (!isScrubbing) find("timeline").value = comingTime();
  find("clock").textContent = `${formatTime(time)} / ${formatTime(length)}`;
  const isWhole = !start && end === null;
  find("marks").textContent = isWhole ? "the whole file" : `${formatTime(start)} to ${formatTime(end ?? length)}`;
  place(find("part"), start, end ?? length);
  find("part").hidden = isWhole;
}

stateListeners.push((state) => {
  ({ position } = state);
  for (const element of document.querySelectorAll(".for-videos")) element.hidden = !position;
  if (position) showPosition();
  else setText(find("clock"), "");
});

Object.assign(KEYS, { ",": () => step(-1), ".": () => step(1), i: markStart, o: markEnd });
find("back").onclick = KEYS[","];
find("forward").onclick = KEYS["."];
find("mark-start").onclick = markStart;
find("mark-end").onclick = markEnd;
find("mark-none").onclick = () => request("part", "POST", { start: 0, end: null });
find("timeline").oninput = ({ target }) => seek(target.valueAsNumber);
// The slider's own step is a hundredth of the file, which can be too little to reach the next frame.
find("timeline").onkeydown = (event) => {
  const frames = { ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1 }[event.key];
  if (!frames || position.length / 100 > 2 * position.frame_length) return;
  event.preventDefault();
  step(frames);
};
find("timeline").onpointerdown = () => (isScrubbing = true);
for (const kind of ["pointerup", "pointercancel"]) addEventListener(kind, () => (isScrubbing = false));
