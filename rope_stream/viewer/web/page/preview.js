const FIGURES_MS = 500;
const WIPE_STEP = 0.05;
const STRENGTH_STEP = 0.1;
const BRIGHTNESS_STEP = 0.25;
// Screen pixels for each of the picture's. 0 fits it to the page.
const ZOOMS = [0, 1, 2, 4];

// Where the line between before and after lies.
const VIEWS = { before: 1, after: 0, both: 0.5 };

const after = (current, choices) => choices[(choices.indexOf(current) + 1) % choices.length];

const wipe = new Wipe(find("frame"));
let settings = {};
let presets = [];
let purposes = {};
let size = [0, 0];
let zoom = 0;
let socket = null;
let figuresAt = 0;
let unsent = {};
let isSending = false;
// The page's other scripts add functions that get each state.
const stateListeners = [];
// These are called when another source takes the place of the last.
const resetListeners = [];
// How the page begins, and what it does when its connection ends.
const link = { begin: connect, lost: () => setTimeout(connect, RETRY_MS) };

// Only on a change, so that a screen reader does not repeat it.
function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

// One request at a time, so that a dragged slider ends on its last value.
async function change(changes) {
  Object.assign(unsent, changes);
  showSettings({ ...settings, ...changes });
  if (isSending) return;
  isSending = true;
  try {
    while (Object.keys(unsent).length) {
      const body = JSON.stringify(unsent);
      unsent = {};
      await fetch(withToken("settings"), { method: "POST", body });
    }
  } catch {
    showStatus("disconnected");
  } finally {
    isSending = false;
  }
}

const denoiseMode = () => (typeof settings.denoise === "number" ? "amount" : settings.denoise);
const setDenoiseMode = (mode) =>
  change({ denoise: mode === "amount" ? find("denoise").valueAsNumber : mode });

function showSettings(latest) {
  if (JSON.stringify(latest) === JSON.stringify(settings)) return;
  settings = latest;
  const choices = { presets: settings.preset, research: settings.preset, denoising: denoiseMode(), balancing: settings.white_balance };
  for (const [id, chosen] of Object.entries(choices)) {
    for (const button of find(id).children) {
      button.setAttribute("aria-pressed", button.value === chosen);
    }
  }
  find("purpose").textContent = purposes[settings.preset];
  find("strength").value = settings.strength;
  find("strength-value").textContent = `${Math.round(100 * settings.strength)}%`;
  find("brightness").value = settings.brightness;
  find("brightness-value").textContent = `${settings.brightness > 0 ? "+" : ""}${settings.brightness} stops`;
  find("local").value = settings.local;
  find("local-value").textContent = `${Math.round(100 * settings.local)}%`;
  find("smoothing").value = settings.smoothing;
  find("smoothing-value").textContent = settings.smoothing ? `${settings.smoothing} s` : "off";
  find("denoise").classList.toggle("unused", denoiseMode() !== "amount");
  if (denoiseMode() === "amount") find("denoise").value = settings.denoise;
  find("pause").textContent = settings.paused ? "Play" : "Pause";
}

function showStatus(status) {
  if (find("status").textContent === status) return;
  find("status").textContent = status;
  find("status").classList.toggle("good", status === "playing");
}

// All that comes from the server is set as text, never as markup.
function showState(state) {
  if (!presets.length) {
    ({ presets, purposes } = state);
    for (const name of presets) {
      const properties = { type: "button", value: name, textContent: name, title: purposes[name] };
      find(name === "paper" ? "research" : "presets").append(Object.assign(document.createElement("button"), properties));
    }
  }
  if (find("name").textContent !== state.name) document.title = `${state.name} · rope-stream`;
  setText(find("name"), state.name);
  setText(find("hint"), state.hint);
  setText(find("dropped-name"), state.is_camera ? "dropped" : "skipped in this preview only");
  find("hint").hidden = !state.hint;
  find("compiling").hidden = !state.compiling;
  find("pause").hidden = state.is_photograph;
  find("recording").hidden = !state.recording;
  find("frame").classList.toggle("stale", state.stale);
  size = state.size;
  showStatus(state.position?.settling ? "refining" : state.status);
  for (const listener of stateListeners) listener(state);
  if (!isSending) showSettings(state.settings);
  const spacing = 255 / (state.curve.length - 1);
  find("curve").setAttribute("points", state.curve.map((y, n) => `${n * spacing},${255 - y}`).join(" "));
  if (performance.now() - figuresAt < FIGURES_MS) return;
  figuresAt = performance.now();
  find("fps").textContent = Math.round(state.fps);
  find("latency").textContent = `${Math.round(state.latency)} ms`;
  find("dropped").textContent = state.dropped;
}

function connect() {
  if (socket) Object.assign(socket, { onclose: null, onmessage: null }).close();
  const own = (socket = new WebSocket(withToken(zoom ? "live?full" : "live").href.replace(/^http/, "ws")));
  let drawing = Promise.resolve();
  const showPair = async (jpeg) => {
    try {
      await wipe.show(jpeg);
    } finally {
      // A hidden tab gets no animation frames, and so asks for no more pictures.
      requestAnimationFrame(() => own.readyState === WebSocket.OPEN && own.send("drawn"));
    }
  };
  socket.onmessage = ({ data }) => {
    if (typeof data === "string") showState(JSON.parse(data));
    else drawing = drawing.then(() => showPair(data)).catch(console.error);
  };
  socket.onclose = () => {
    showStatus("disconnected");
    find("recording").hidden = true;
    find("frame").classList.add("stale");
    link.lost();
  };
}

// What is in the middle of the view stays there.
function setZoom(next) {
  const [stage, frame, wasZoomed] = [find("stage"), find("frame"), zoom > 0];
  const across = (stage.scrollLeft + stage.clientWidth / 2) / stage.scrollWidth;
  const down = (stage.scrollTop + stage.clientHeight / 2) / stage.scrollHeight;
  zoom = next;
  frame.style.setProperty("--zoomed-width", `${(zoom * size[0]) / devicePixelRatio}px`);
  frame.classList.toggle("zoomed", zoom > 0);
  wipe.scroller = zoom ? stage : null;
  stage.scrollTo(across * stage.scrollWidth - stage.clientWidth / 2, down * stage.scrollHeight - stage.clientHeight / 2);
  find("zoom").textContent = zoom ? `${100 * zoom}%` : "Zoom";
  if (wasZoomed !== zoom > 0) connect();
}

// An iPhone allows no full screen but a video's, so there the class alone fills the window.
function setFull(isFull) {
  find("viewer").classList.toggle("full", isFull);
  find("full").textContent = isFull ? "Exit" : "Full screen";
  if (isFull) find("viewer").requestFullscreen?.().catch(() => {});
  else if (document.fullscreenElement) document.exitFullscreen();
}

const stronger = (step) => change({ strength: +clamp(settings.strength + step).toFixed(2) });
const brighter = (step) => change({ brightness: Math.min(Math.max(settings.brightness + step, -2), 2) });
const KEYS = {
  " ": () => change({ paused: !settings.paused }),
  arrowup: () => stronger(STRENGTH_STEP),
  arrowdown: () => stronger(-STRENGTH_STEP),
  arrowleft: () => wipe.move(wipe.share - WIPE_STEP),
  arrowright: () => wipe.move(wipe.share + WIPE_STEP),
  "+": () => brighter(BRIGHTNESS_STEP),
  "=": () => brighter(BRIGHTNESS_STEP),
  "-": () => brighter(-BRIGHTNESS_STEP),
  l: () => change({ local: after(settings.local, [1, 0.5, 0]) }),
  w: () => change({ white_balance: after(settings.white_balance, ["off", "auto"]) }),
  d: () => setDenoiseMode(after(denoiseMode(), ["auto", "off", "amount"])),
  p: () => change({ preset: after(settings.preset, presets) }),
  s: () => find("snapshot").click(),
  z: () => setZoom(after(zoom, ZOOMS)),
  f: () => setFull(!find("viewer").classList.contains("full")),
  h: () => find("help").toggleAttribute("open"),
};

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  const isTheControls = event.target.matches("select") || (event.target.matches("input") && key.startsWith("arrow"));
  if (!KEYS[key] || document.querySelector("main").hidden || isTheControls || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[key]();
});

// Firefox would also press the button that has the focus. Enter still does that.
addEventListener("keyup", (event) => event.key === " " && event.target.closest("main") && event.preventDefault());
addEventListener("fullscreenchange", () => document.fullscreenElement || setFull(false));

wipe.onmove = () => {
  const view = Object.keys(VIEWS).find((name) => VIEWS[name] === wipe.share) ?? "both";
  for (const button of find("views").children) button.setAttribute("aria-pressed", button.value === view);
};
wipe.onmove();
find("views").onclick = ({ target }) => target.value && wipe.move(VIEWS[target.value]);
find("zoom").onclick = KEYS.z;
find("full").onclick = KEYS.f;
for (const name of ["strength", "brightness", "local", "smoothing", "denoise"]) {
  find(name).oninput = ({ target }) => change({ [name]: target.valueAsNumber });
}
find("presets").onclick = find("research").onclick = ({ target }) => target.value && change({ preset: target.value });
find("denoising").onclick = ({ target }) => target.value && setDenoiseMode(target.value);
find("balancing").onclick = ({ target }) => target.value && change({ white_balance: target.value });
find("pause").onclick = KEYS[" "];
for (const anchor of document.links) anchor.href = withToken(anchor.getAttribute("href"));
addEventListener("DOMContentLoaded", () => link.begin());
