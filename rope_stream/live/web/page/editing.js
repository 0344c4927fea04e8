// The timeline, the marks and the export, which only a file has.

// A slider's thumb stops this far from either end.
const THUMB_PX = 8;

let position = null;
let exporting = { state: "idle" };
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

function showPosition() {
  const { time, length, start, end } = position;
  find("timeline").max = length;
  if (!isScrubbing) find("timeline").value = time;
  find("clock").textContent = `${formatTime(time)} / ${formatTime(length)}`;
  const isWhole = !start && end === null;
  find("marks").textContent = isWhole ? "the whole file" : `${formatTime(start)} to ${formatTime(end ?? length)}`;
  const inset = (share) => `calc(${THUMB_PX}px + ${clamp(share)} * (100% - ${2 * THUMB_PX}px))`;
  Object.assign(find("part").style, { left: inset(start / length), right: inset(1 - (end ?? length) / length) });
  find("part").hidden = isWhole;
}

function showExport() {
  const { state, progress, name, command, notes } = exporting;
  find("export").textContent = state === "running" ? `Cancel (${Math.floor(100 * progress)}%)` : "Export";
  find("exporting").hidden = state === "idle";
  if (state === "idle") return;
  Object.assign(find("progress"), { value: progress, hidden: state !== "running" });
  Object.assign(find("download"), { textContent: `Download ${name}`, hidden: state !== "done" });
  Object.assign(find("command"), { textContent: command, hidden: state !== "done" });
  find("notes").textContent = state === "cancelled" ? "Cancelled. Nothing was saved." : notes.join("\n");
}

function showEditing(state) {
  ({ position } = state);
  for (const element of document.querySelectorAll(".for-files")) element.hidden = !position;
  if (position) showPosition();
  // Only on a change, so that the command can be selected.
  if (JSON.stringify(state.export) === JSON.stringify(exporting)) return;
  exporting = state.export;
  showExport();
}

Object.assign(KEYS, { ",": () => step(-1), ".": () => step(1), i: markStart, o: markEnd });
find("back").onclick = KEYS[","];
find("forward").onclick = KEYS["."];
find("mark-start").onclick = markStart;
find("mark-end").onclick = markEnd;
find("mark-none").onclick = () => request("part", "POST", { start: 0, end: null });
find("export").onclick = () => request("export", exporting.state === "running" ? "DELETE" : "POST");
find("timeline").oninput = ({ target }) => seek(target.valueAsNumber);
find("timeline").onpointerdown = () => (isScrubbing = true);
for (const kind of ["pointerup", "pointercancel"]) addEventListener(kind, () => (isScrubbing = false));
