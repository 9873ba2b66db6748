// Drops the clicks and keys that a person did not mean: the rest of a double click, and a held key.

const DOUBLE_CLICK_MS = 300; // Slower clicks on one button are deliberate.
const CLICK_RUN_MS = 500; // Clicks that follow this soon, at one place, are a run.
const CLICK_RUN_PX = 16;

/** `openView` returns the view that is on screen. */
function dropRepeats(openView) {
  let previous = null; // The last click, whether it counted or not.
  let counted = null;

  function isRepeat(event, control) {
    if (!counted) return false;
    const inRun =
      event.timeStamp - previous.timeStamp < CLICK_RUN_MS &&
      Math.hypot(event.clientX - previous.clientX, event.clientY - previous.clientY) < CLICK_RUN_PX;
    if (inRun && openView() !== counted.view) return true;
    // Not every browser counts taps in `detail`.
    if (event.detail < 2 && !(inRun && event.pointerType === "touch")) return false;
    if (control !== counted.control) return true; // It has only just come under the pointer.
    return !control?.closest(".stepper") && event.timeStamp - counted.timeStamp < DOUBLE_CLICK_MS;
  }

  function onClick(event) {
    if (!event.detail) return; // From a key or a screen reader.
    const control = event.target.closest("button, summary, .mark");
    if (isRepeat(event, control)) {
      event.preventDefault();
      event.stopPropagation();
    } else {
      counted = { control, view: openView(), timeStamp: event.timeStamp };
    }
    previous = event;
  }

  function onKey(event) {
    if (!event.repeat || event.key.startsWith("Arrow") || event.target.closest(".stepper")) return;
    event.stopPropagation();
    if (event.key === "Enter") event.preventDefault(); // It would click the focused button again.
  }

  addEventListener("click", onClick, { capture: true });
  addEventListener("keydown", onKey, { capture: true });
}
