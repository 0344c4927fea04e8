// The export, of each kind.

let exporting = { state: "idle" };
const exportButtons = [...document.querySelectorAll("[data-kind]")];

function showExport() {
  const { state, kind, progress, name, command, notes } = exporting;
  for (const button of exportButtons) {
    const isRunning = state === "running" && button.dataset.kind === kind;
    button.textContent = isRunning ? `Cancel (${Math.floor(100 * progress)}%)` : button.dataset.label;
    button.disabled = state === "running" && !isRunning;
  }
  find("exporting").hidden = state === "idle";
  if (state === "idle") return;
  Object.assign(find("progress"), { value: progress, hidden: state !== "running" });
  Object.assign(find("download"), { textContent: `Download ${name}`, hidden: state !== "done" });
  Object.assign(find("command"), { textContent: command, hidden: !command });
  find("notes").textContent = state === "cancelled" ? "Cancelled. Nothing was saved." : notes.join("\n");
}

stateListeners.push((state) => {
  // Only on a change, so that the command can be selected.
  if (JSON.stringify(state.export) === JSON.stringify(exporting)) return;
  exporting = state.export;
  showExport();
});

for (const button of exportButtons) {
  button.dataset.label = button.textContent;
  button.onclick = () =>
    exporting.state === "running" ? request("export", "DELETE") : request("export", "POST", { kind: button.dataset.kind });
}
