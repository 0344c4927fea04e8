// What happens in a file, as the server finds it.

const SEARCH_POLL_MS = 700;
const SAME_TIME_S = 0.002;

let found = { state: "unasked", events: [] };
let isAsking = false;
let askedAt = -Infinity;

function chooseEvent(number) {
  const event = found.events[number];
  if (!event) return;
  request("part", "POST", { start: Math.max(event.start - found.margin, 0), end: event.end + found.margin });
  change({ paused: true });
  seek(event.best);
  find("events").children[number].scrollIntoView({ block: "nearest", inline: "nearest" });
}

const nextEvent = () => position && chooseEvent(found.events.findIndex(({ best }) => best > comingTime() + SAME_TIME_S));
const lastEvent = () => position && chooseEvent(found.events.findLastIndex(({ best }) => best < comingTime() - SAME_TIME_S));

function makeThumbnail(number) {
  const button = Object.assign(document.createElement("button"), { type: "button", onclick: () => chooseEvent(number) });
  button.append(document.createElement("canvas"), document.createElement("span"));
  return button;
}

function showEvents() {
  const { state, events, reached, notice } = found;
  const [strip, bars] = [find("events"), find("bars")];
  for (const list of [strip, bars]) while (list.children.length > events.length) list.lastChild.remove();
  events.forEach(({ start, end }, number) => {
    const button = strip.children[number] ?? strip.appendChild(makeThumbnail(number));
    button.title = button.ariaLabel = `Event from ${formatTime(start)} to ${formatTime(end)}`;
    button.lastChild.textContent = formatTime(start).slice(0, -3);
    place(bars.children[number] ?? bars.appendChild(document.createElement("div")), start, end);
  });
  find("found").hidden = !events.length;
  let text = state === "done" && !events.length ? "No events were found." : "";
  if (state === "running") text = `Looking for events: ${Math.floor(100 * clamp(reached / position.length))}%`;
  find("searching").textContent = text;
  Object.assign(find("search-notice"), { textContent: notice, hidden: !notice });
}

// Those in view, one at a time, since each costs the server a seek.
async function drawThumbnail() {
  const { left, right } = find("events").getBoundingClientRect();
  const number = [...find("events").children].findIndex((button, n) => {
    const own = button.getBoundingClientRect();
    return button.best !== found.events[n].best && own.right >= left && own.left <= right;
  });
  if (number < 0) return;
  const button = find("events").children[number];
  button.best = found.events[number].best;
  const response = await request(`event.jpg?number=${number}`, "GET");
  if (!response?.ok) return;
  const picture = await createImageBitmap(await response.blob());
  Object.assign(button.firstChild, { width: picture.width, height: picture.height }).getContext("2d").drawImage(picture, 0, 0);
}

async function followSearch() {
  if (["unasked", "running"].includes(found.state) && performance.now() - askedAt > SEARCH_POLL_MS) {
    askedAt = performance.now();
    const [before, response] = [found, await request("events", "GET")];
    const latest = response?.ok && (await response.json());
    // Another file may have been opened meanwhile.
    if (!latest || found !== before || !position) return;
    found = latest;
    showEvents();
  }
  await drawThumbnail();
}

resetListeners.push(() => {
  found = { state: "unasked", events: [] };
  showEvents();
});

stateListeners.push(() => {
  if (!position || isAsking) return;
  found.events.forEach(({ start, end }, number) => {
    find("events").children[number].setAttribute("aria-pressed", start <= position.time && position.time <= end + SAME_TIME_S);
  });
  isAsking = true;
  followSearch().finally(() => (isAsking = false));
});

Object.assign(KEYS, { n: nextEvent, b: lastEvent });
find("next-event").onclick = nextEvent;
find("last-event").onclick = lastEvent;
