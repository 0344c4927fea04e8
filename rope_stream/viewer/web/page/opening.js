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
let isSendingChoice = false;
// These get each answer to what is open.
const openListeners = [];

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
  for (const listener of openListeners) listener(state);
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

// `send` gives whether it went well, and the server's answer. With no `words`, the picture stays in view.
async function openWith(words, send) {
  while (isSendingChoice && !doing) await new Promise((resolve) => setTimeout(resolve, 50));
  if (doing || !agreesToLeave()) return;
  [doing, refusal, isChoosing, isSendingChoice] = [words, "", Boolean(words), true];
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
  [doing, isSendingChoice, isChoosing] = ["", false, isChoosing || Boolean(refusal)];
  find("uploading").hidden = true;
  follow(opened);
}

const openChoice = (words, choice) =>
  openWith(words, async () => {
    const response = await request("open", "POST", choice);
    return [response.ok, await response.text()];
  });

// Only XMLHttpRequest tells how far an upload is.
const sendFile = (file, facts, onprogress) =>
  new Promise((resolve, reject) => {
    const sending = new XMLHttpRequest();
    sending.upload.onprogress = ({ loaded }) => onprogress(loaded);
    Object.assign(sending, { onload: () => resolve([sending.status === 200, sending.responseText]), onerror: reject });
    sending.open("POST", withToken(`upload?${new URLSearchParams(facts)}`));
    sending.send(file);
  });

// Each comes with its path within what was chosen. The dates of folders and files may tell the time.
function upload(chosen) {
  const files = chosen.length > 1 ? chosen.filter(([, path]) => !/(^|\/)\./.test(path)) : chosen;
  if (!files.length) return;
  const title = files.length > 1 ? `${files.length} files` : files[0][0].name;
  const total = files.reduce((sum, [file]) => sum + file.size, 0);
  openWith(`Opening ${title}…`, async () => {
    // A browser would send it all before it read the server's refusal.
    if (total > opened.room) return [false, `There is no room for a copy of ${title}. Free some space, or start rope-stream open with the name of the file or folder.`];
    let [sent, answer] = [0, null];
    for (const [index, [file, name]] of files.entries()) {
      const facts = { name, modified: file.lastModified / 1000, number: index + 1, count: files.length };
      answer = await sendFile(file, facts, (loaded) => Object.assign(find("uploading"), { value: (sent + loaded) / total, hidden: false }));
      if (!answer[0]) break;
      sent += file.size;
    }
    return answer;
  });
}

async function listEntry(entry) {
  if (entry.isFile) return [[await new Promise(entry.file.bind(entry)), entry.fullPath.slice(1)]];
  const [reader, files] = [entry.createReader(), []];
  // Each reading gives only a part of a large folder.
  for (let part; (part = await new Promise(reader.readEntries.bind(reader))).length; ) {
    for (const inner of part) if (!inner.name.startsWith(".")) files.push(...(await listEntry(inner)));
  }
  return files;
}

async function uploadDropped({ items }) {
  const listings = [...items].filter(({ kind }) => kind === "file").map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    return entry?.isDirectory ? listEntry(entry) : [[file, file.name]];
  });
  const files = await Promise.all(listings).then((lists) => lists.flat(), () => []);
  if (files.length) upload(files);
  else if (listings.length) openWith("Opening…", () => [false, "That folder is empty, or cannot be read. Choose another."]);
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
find("pick-folder").onclick = () => find("folder").click();
find("file").onchange = find("folder").onchange = ({ target }) => {
  upload([...target.files].map((file) => [file, file.webkitRelativePath || file.name]));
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
    if (kind === "drop") uploadDropped(event.dataTransfer);
  });
}

link.lost = () => {};
link.begin = () => {
  setChoosing(true);
  poll();
};
