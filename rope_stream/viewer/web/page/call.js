// Offering a camera's result to video calls.

let call = null;

stateListeners.push((state) => {
  ({ call } = state);
  find("calling").hidden = !call;
  if (!call) return;
  setText(find("call"), call.is_on ? "Stop using in a call" : "Use in a call");
  setText(find("call-note"), call.is_on ? `Choose ${call.device || "the virtual camera"} as the camera in your call.` : "");
  setText(find("call-error"), call.error);
  find("call-error").hidden = !call.error;
});

find("call").onclick = () => request("call", call.is_on ? "DELETE" : "POST");
