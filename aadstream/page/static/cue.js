// All cues are words in the centre: an arrow, or anything off centre, would draw the eyes to that side.
import { connect } from "./link.js";

const WORDS = { left: "Listen left", right: "Listen right", fixate: "+", rest: "Rest", done: "Finished. Thank you." };
const SHOW_MARK_MS = 2000;
const cue = document.getElementById("cue");
let label = null;
let markedAt = -Infinity;

connect(
  ({ status }) => {
    if (!status) return;
    if (label !== null && status.label !== label) markedAt = performance.now();
    label = status.label;
    const marked = performance.now() - markedAt < SHOW_MARK_MS && label;
    cue.textContent = WORDS[status.cue || marked || "fixate"];
  },
  () => (cue.textContent = WORDS.done),
);
