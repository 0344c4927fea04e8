// A folder, or several files: its visits on one timeline, and its photographs in a strip.

// A click this near to a visit's bar means that visit.
const NEAR_BAR_PX = 8;

let night = null;
let nightNumber = null;
// When the visit that is shown began. Its number may change, as earlier ones are found.
let chosenAt = null;

const goTo = (choice) => openChoice("", choice);
const toShare = (time) => clamp((time - night.began) / Math.max(night.ended - night.began, 1));

function drawSpan(bar, { began, length }) {
  const [left, right] = [began, began + length].map(toShare);
  Object.assign(bar.style, { left: `min(${100 * left}%, 100% - 6px)`, width: `${100 * (right - left)}%` });
  return bar;
}

const inNight = {
  word: "visit",
  isReady: () => Boolean(night),
  label: ({ label }, isWhole) => (isWhole ? label : label.slice(11, 19) + (label.endsWith(")") ? "?" : "")),
  drawBar: drawSpan,
  bars: find("visit-bars"),
  current: () => found.events.findIndex(({ began }) => began === chosenAt),
  next: () => found.events.findIndex(({ began }) => chosenAt === null || began > chosenAt),
  previous: () => found.events.findLastIndex(({ began }) => chosenAt === null || began < chosenAt),
  go({ began }, shot) {
    chosenAt = began;
    find("clips").value = shot.clip;
    goTo(shot);
  },
};

function chooseClip(clip, time) {
  chosenAt = null;
  find("clips").value = clip;
  goTo({ clip, time });
}

function choosePhotograph(photograph) {
  chosenAt = null;
  [...find("photographs").children].forEach((button, number) => button.setAttribute("aria-pressed", number === photograph));
  goTo({ photograph });
}

function showNight() {
  const { clips = [], photographs = [], title } = night ?? {};
  find("night").hidden = find("clip-choice").hidden = !clips.length;
  find("album").hidden = !photographs.length;
  find("photographs").replaceChildren();
  fillStrip(find("photographs"), photographs.length, (number) => ({
    title: photographs[number],
    words: "",
    onclick: () => choosePhotograph(number),
    wanted: `photograph.jpg?number=${number}`,
  }));
  if (!clips.length) return;
  const first = clips.reduce((a, b) => (b.began < a.began ? b : a));
  const last = clips.reduce((a, b) => (b.began + b.length > a.began + a.length ? b : a));
  Object.assign(night, { began: first.began, ended: last.began + last.length });
  [first.label, title, last.end_label].forEach((text, number) => setText(find("night-ends").children[number], text));
  find("clip-bars").replaceChildren(...clips.map((clip) => drawSpan(document.createElement("div"), clip)));
  find("clips").replaceChildren(...clips.map(({ name }, number) => new Option(name, number)));
}

openListeners.push(async (state) => {
  if (state.night === nightNumber) return;
  forgetEvents();
  [nightNumber, night, chosenAt, scope] = [state.night, null, null, state.night ? inNight : inFile];
  showNight();
  const response = state.night && (await request("night", "GET"));
  const latest = response?.ok && (await response.json());
  if (!latest || state.night !== nightNumber) return;
  night = latest;
  showNight();
});

find("clips").onchange = ({ target }) => chooseClip(Number(target.value), 0);
find("night-line").onclick = ({ clientX }) => {
  const { left, width } = find("night-line").getBoundingClientRect();
  const secondsPerPixel = (night.ended - night.began) / width;
  const time = night.began + (clientX - left) * secondsPerPixel;
  const distance = ({ began, length }) => Math.max(began - time, time - began - length, 0);
  const nearest = (spans) => spans.reduce((best, span, number) => (distance(span) < distance(spans[best]) ? number : best), 0);
  const [visit, clip] = [nearest(found.events), nearest(night.clips)];
  if (found.events.length && distance(found.events[visit]) <= NEAR_BAR_PX * secondsPerPixel) return chooseEvent(visit);
  chooseClip(clip, distance(night.clips[clip]) ? 0 : time - night.clips[clip].began);
};
