// What happens in a file or a night, as the server finds it.

const SEARCH_POLL_MS = 700;
const SAME_TIME_S = 0.002;

let found = { state: "unasked", events: [] };
let isAsking = false;
let askedAt = -Infinity;

// How the events lie in what is shown. A night puts its own in place of these.
const inFile = {
  word: "event",
  isReady: () => Boolean(position),
  label: ({ start }) => formatTime(start).slice(0, -3),
  drawBar: (bar, { start, end }) => position && place(bar, start, end),
  bars: find("bars"),
  current: () => found.events.findIndex(({ start, end }) => start <= position.time && position.time <= end + SAME_TIME_S),
  next: () => found.events.findIndex(({ best }) => best > comingTime() + SAME_TIME_S),
  previous: () => found.events.findLastIndex(({ best }) => best < comingTime() - SAME_TIME_S),
  go({ start, end }, { time }) {
    request("part", "POST", { start: Math.max(start - found.margin, 0), end: end + found.margin });
    change({ paused: true });
    seek(time);
  },
};
let scope = inFile;

function chooseEvent(number, shot = 0) {
  const event = found.events[number];
  if (!event) return;
  scope.go(event, event.shots[shot]);
  wipe.move(VIEWS.after);
  find("events").children[number].scrollIntoView({ block: "nearest", inline: "nearest" });
}

const nextEvent = () => scope.isReady() && chooseEvent(scope.next());
const previousEvent = () => scope.isReady() && chooseEvent(scope.previous());

// Gives a strip that many buttons. Each has a picture and a few words.
function fillStrip(strip, count, describe) {
  while (strip.children.length > count) strip.lastChild.remove();
  for (let number = 0; number < count; number++) {
    let button = strip.children[number];
    if (!button) {
      button = strip.appendChild(Object.assign(document.createElement("button"), { type: "button" }));
      button.append(document.createElement("canvas"), document.createElement("span"));
    }
    const { title, words, onclick, wanted } = describe(number);
    if (button.title !== title) button.title = button.ariaLabel = title;
    setText(button.lastChild, words);
    Object.assign(button, { onclick, wanted });
  }
}

// The shot is in the address too, so that a better one is drawn anew.
const thumbnailOf = (number, shot) => `event.jpg?${new URLSearchParams({ number, shot, of: Object.values(found.events[number].shots[shot]) })}`;

function showEvents() {
  const { state, events, reached, length, notice } = found;
  fillStrip(find("events"), events.length, (number) => ({
    title: `${scope.word} at ${scope.label(events[number], true)}, ${formatTime(events[number].length)} long`,
    words: scope.label(events[number]),
    onclick: () => chooseEvent(number),
    wanted: thumbnailOf(number, 0),
  }));
  while (scope.bars.children.length > events.length) scope.bars.lastChild.remove();
  events.forEach((event, number) => scope.drawBar(scope.bars.children[number] ?? scope.bars.appendChild(document.createElement("div")), event));
  find("found").hidden = !events.length;
  let text = state === "done" && length && !events.length ? `No ${scope.word}s were found.` : "";
  if (state === "running") text = `Looking for ${scope.word}s: ${Math.floor(100 * clamp(reached / (length || position?.length)))}%`;
  find("searching").textContent = text;
  Object.assign(find("search-notice"), { textContent: notice, hidden: !notice });
}

function showCurrent() {
  const current = scope.isReady() ? scope.current() : -1;
  [...find("events").children].forEach((button, number) => button.setAttribute("aria-pressed", number === current));
  const count = found.events[current]?.shots.length ?? 0;
  find("other-frames").hidden = count < 2;
  fillStrip(find("shots"), count, (shot) => ({
    title: shot ? "Another frame" : "The best frame",
    words: shot ? "" : "best",
    onclick: () => chooseEvent(current, shot),
    wanted: thumbnailOf(current, shot),
  }));
}

// Those in view, one at a time, since each costs the server a seek.
async function drawThumbnail() {
  const button = [...document.querySelectorAll(".strip button")].find((own) => {
    if (own.drawn === own.wanted || !own.offsetParent) return false;
    const [{ left, right }, strip] = [own, own.parentElement].map((element) => element.getBoundingClientRect());
    return right >= strip.left && left <= strip.right;
  });
  if (!button) return false;
  const response = await request((button.drawn = button.wanted), "GET");
  if (!response?.ok) return true;
  const picture = await createImageBitmap(await response.blob());
  Object.assign(button.firstChild, { width: picture.width, height: picture.height }).getContext("2d").drawImage(picture, 0, 0);
  return true;
}

async function followSearch() {
  if (["unasked", "running"].includes(found.state) && performance.now() - askedAt > SEARCH_POLL_MS) {
    askedAt = performance.now();
    const [before, response] = [found, await request("events", "GET")];
    const latest = response?.ok && (await response.json());
    // Another file may have been opened meanwhile.
    if (!latest || found !== before || !scope.isReady()) return;
    found = latest;
    showEvents();
    showCurrent();
  }
  while ((await drawThumbnail()) && performance.now() - askedAt < SEARCH_POLL_MS);
}

function forgetEvents() {
  found = { state: "unasked", events: [] };
  showEvents();
  showCurrent();
}

resetListeners.push(() => scope === inFile && forgetEvents());
stateListeners.push(showCurrent);
// A paused picture sends few states, so this keeps its own time.
setInterval(() => {
  if (isAsking || document.hidden || document.querySelector("main").hidden || socket?.readyState !== WebSocket.OPEN || !scope.isReady()) return;
  isAsking = true;
  followSearch().finally(() => (isAsking = false));
}, 100);

Object.assign(KEYS, { n: nextEvent, b: previousEvent });
find("next-event").onclick = nextEvent;
find("previous-event").onclick = previousEvent;
