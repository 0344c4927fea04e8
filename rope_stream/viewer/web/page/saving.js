// The export, of each kind.

let exporting = { state: "idle" };
let plans = null;
let plannedFor = null;
const exportButtons = [...document.querySelectorAll("[data-kind]")];

function showExport() {
  const { state, kind, progress, notes, file } = exporting;
  for (const button of exportButtons) {
    const isRunning = state === "running" && button.dataset.kind === kind;
    button.textContent = isRunning ? `Cancel (${Math.floor(100 * progress)}%)` : button.dataset.label;
    button.disabled = state === "running" && !isRunning;
  }
  find("exporting").hidden = state === "idle";
  if (state === "idle") return;
  Object.assign(find("progress"), { value: progress, hidden: state !== "running" });
  // The last file that was finished stays on offer, whatever becomes of a later export.
  const { name, size, command, is_outdated } = file ?? {};
  const text = `Download ${is_outdated || state !== "done" ? "the earlier " : ""}${name} (${size})`;
  Object.assign(find("download"), { textContent: text, hidden: !file });
  find("download").classList.toggle("outdated", Boolean(is_outdated));
  find("outdated").hidden = !(state === "done" && is_outdated);
  Object.assign(find("command"), { textContent: command ?? "", hidden: !command });
  find("notes").textContent = state === "cancelled" ? "Cancelled. Nothing was saved." : notes.join("\n");
}

function showPlans(isJoined) {
  const length = position ? `, ${formatTime((position.end ?? position.length) - position.start)} long` : "";
  const smaller = find("max-size").value ? `, scaled down to fit ${find("max-size").selectedOptions[0].text} if need be` : "";
  setText(find("share-plan"), `${plans.share}${length}${smaller}. It opens everywhere, and has no location.`);
  setText(find("plain-plan"), `Full quality: ${plans.plain}${length}. It keeps ${isJoined ? "the sound and the tags" : "everything"}, any location too.`);
}

async function askForPlans(key) {
  [plannedFor, plans] = [key, null];
  const response = await request("export/plan", "GET");
  if (response?.ok && plannedFor === key) plans = await response.json();
}

resetListeners.push(() => (plannedFor = null));

stateListeners.push((state) => {
  for (const element of document.querySelectorAll(".for-files")) element.hidden = !state.can_save;
  if (state.can_save && plannedFor !== String(state.region)) askForPlans(String(state.region));
  if (plans) showPlans(state.is_joined);
  // Only on a change, so that the command can be selected.
  if (JSON.stringify(state.export) === JSON.stringify(exporting)) return;
  exporting = state.export;
  const hasEnded = find("progress").offsetParent && exporting.state !== "running";
  showExport();
  if (hasEnded) find("exporting").scrollIntoView({ block: "nearest" });
});

for (const button of exportButtons) {
  button.dataset.label = button.textContent;
  button.onclick = () => {
    if (exporting.state === "running") return request("export", "DELETE");
    request("export", "POST", { kind: button.dataset.kind, max_size: find("max-size").value || null });
  };
}
