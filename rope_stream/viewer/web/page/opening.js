// Choosing what to show, and quitting.

const OPEN_POLL_MS = 400;
const MAX_MISSED_POLLS = 5;

let opened = { number: 0 };
let shownNumber = 0;
let isChoosing = true;
let hasQuit = false;
let hasEnded = false;
let downloaded = null;
// While this page is opening something: a few words on that.
let doing = "";
let refusal = "";

function showChooser() {
  const isBusy = Boolean(doing || opened.busy);
  find("chooser").hidden = !isChoosing || hasEnded;
  document.querySelector("main").hidden = find("status").hidden = find("another").hidden = isChoosing || hasEnded;
  find("quit").hidden = hasEnded;
  find("ended").hidden = !hasEnded;
  find("go-back").hidden = !shownNumber;
  for (const button of find("chooser").querySelectorAll("button")) button.disabled = isBusy;
  setText(find("opening"), doing || (isBusy ? "Opening…" : ""));
  setText(find("refusal"), isBusy ? "" : refusal || opened.error || "");
  find("refusal").hidden = !find("refusal").textContent;
  if (isChoosing) find("compiling").hidden = !opened.compiling || hasEnded;
}

function follow(state) {
  opened = state;
  if (state.number > shownNumber) {
    [shownNumber, isChoosing, refusal, downloaded] = [state.number, false, "", null];
    for (const listener of resetListeners) listener();
    setZoom(0);
    connect();
    showChooser(); // A hidden panel cannot be scrolled.
    document.querySelector("aside").scrollTop = 0;
  } else if (socket?.readyState === WebSocket.CLOSED && !state.busy) connect();
  showChooser();
}

// It goes on asking, since a server that does not answer may only be out of reach.
async function poll(missed = 0) {
  const state = await request("open", "GET").then((response) => response.json()).catch(() => null);
  if (hasQuit) return;
  missed = state ? 0 : missed + 1;
  hasEnded = missed >= MAX_MISSED_POLLS;
  if (state) follow(state);
  else showChooser();
  setTimeout(poll, OPEN_POLL_MS, missed);
}

function agreesToLeave() {
  return exporting.state !== "running" || confirm("The export is not finished. Cancel it?");
}

// `send` gives whether it went well, and the server's answer.
async function openWith(words, send) {
  if (doing || !agreesToLeave()) return;
  [doing, refusal, isChoosing] = [words, "", true];
  showChooser();
  try {
    while (exporting.state === "running") {
      exporting = await (await request("export", "DELETE")).json();
      await new Promise((resolve) => setTimeout(resolve, OPEN_POLL_MS));
    }
    const [isOk, answer] = await send();
    if (isOk) [opened, isChoosing] = [JSON.parse(answer), false];
    else refusal = answer;
  } catch {
    refusal = "That broke off. Try it again.";
  }
  doing = "";
  find("uploading").hidden = true;
  follow(opened);
}

const openChoice = (words, choice) =>
  openWith(words, async () => {
    const response = await request("open", "POST", choice);
    return [response.ok, await response.text()];
  });

// Only XMLHttpRequest tells how far an upload is.
function upload(file) {
  if (!file) return;
  const send = (resolve, reject) => {
    // A browser would send it all before it read the server's refusal.
    if (file.size > opened.room) {
      return resolve([false, `There is no room for a copy of ${file.name}. Free some space, or start rope-stream open with the file's name.`]);
    }
    const sending = new XMLHttpRequest();
    sending.upload.onprogress = ({ loaded, total }) => Object.assign(find("uploading"), { value: loaded / total, hidden: false });
    Object.assign(sending, { onload: () => resolve([sending.status === 200, sending.responseText]), onerror: reject });
    sending.open("POST", withToken(`upload?${new URLSearchParams({ name: file.name })}`));
    sending.send(file);
  };
  openWith(`Opening ${file.name}…`, () => new Promise(send));
}

async function listCameras() {
  const names = await (await request("cameras", "GET")).json();
  const buttons = names.map((name, camera) => {
    const onclick = () => openChoice(`Opening ${name}…`, { camera });
    return Object.assign(document.createElement("button"), { type: "button", textContent: `Camera: ${name}`, onclick });
  });
  find("cameras").replaceChildren(...buttons);
}

function setChoosing(wanted) {
  [isChoosing, refusal, opened.error] = [wanted, "", ""];
  if (wanted) listCameras();
  showChooser();
}

// A dropped file's result is deleted with it, so it is downloaded as soon as it is there.
stateListeners.push(({ is_upload, export: { file } }) => {
  if (!is_upload || !file || file.is_fetched || downloaded === file.name) return;
  downloaded = file.name;
  find("download").click();
});
find("another").onclick = () => setChoosing(true);
find("go-back").onclick = () => setChoosing(false);
find("pick").onclick = () => find("file").click();
find("demo").onclick = () => openChoice("Making the demo…", { demo: true });
find("file").onchange = ({ target }) => {
  upload(target.files[0]);
  target.value = "";
};
find("quit").onclick = async () => {
  if (!agreesToLeave()) return;
  hasQuit = hasEnded = true;
  showChooser();
  await request("quit", "POST");
};
for (const kind of ["dragover", "dragleave", "drop"]) {
  addEventListener(kind, (event) => {
    event.preventDefault();
    document.body.classList.toggle("dragging", kind === "dragover");
    if (kind === "drop") upload(event.dataTransfer.files[0]);
  });
}

link.lost = () => {};
link.begin = () => {
  setChoosing(true);
  poll();
};
