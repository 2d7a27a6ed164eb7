// Shows what the protocol says and nothing else, always as text. Cues are words in the centre: an arrow, or anything
// off centre, would draw the eyes to that side.
import { connect } from "./link.js";

const CROSS = { kind: "cross", text: "+", options: [], hint: "", language: "", number: 0 };
const [cue, options, typedBox, hint] = ["cue", "options", "typed", "hint"].map((id) => document.getElementById(id));
let view = CROSS;
let shownAt = 0;
let typed = "";

// Each option is its number, a bar, and its words.
const numbers = () => view.options.map((option) => option.split("|")[0]);
const chosen = () => (typed ? numbers().indexOf(String(Number(typed))) : -1);

// All that was typed counts, so that 14 on a scale to 13 is no answer, and not a 4.
function type(digits) {
  typed = digits.slice(0, 6);
  typedBox.textContent = typed;
  typedBox.className = chosen() < 0 ? "fault" : "";
  [...options.children].forEach((item, place) => item.setAttribute("aria-selected", place === chosen()));
}

function optionItem(option) {
  const [number, ...rest] = option.split("|");
  const words = rest.join("|");
  const item = document.createElement("li");
  item.append(Object.assign(document.createElement("b"), { textContent: number }));
  if (words !== number) item.append(Object.assign(document.createElement("span"), { textContent: words }));
  return item;
}

function show(given) {
  document.body.classList.remove("gone");
  if (given.number === view.number && cue.textContent) return; // the same view, after a lost connection
  view = given;
  document.documentElement.lang = view.language;
  document.body.dataset.kind = view.kind;
  cue.textContent = view.text;
  hint.textContent = view.hint;
  options.className = view.options.some((option) => option.endsWith("|")) ? "scale" : "";
  options.style.setProperty("--columns", Math.min(view.options.length, 21));
  options.replaceChildren(...view.options.map(optionItem));
  type("");
  shownAt = performance.now();
  requestAnimationFrame(() => {
    if (view !== given) return;
    shownAt = performance.now();
    send("shown", String(view.number), shownAt);
  });
}

// With the session gone, nothing may look as if it still wanted a key. Thanks for taking part may stay.
function close() {
  document.body.classList.toggle("gone", ["wait", "choice", "free"].includes(view.kind));
}

const send = connect((message) => show(message.view ?? CROSS), close, "view");

function answer(key, time) {
  const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[key];
  if (step) type(numbers()[Math.min(Math.max(chosen() + step, 0), view.options.length - 1)]);
  if (/^\d$/.test(key)) type(typed + key);
  if (key === "Backspace") type(typed.slice(0, -1));
  if (key !== "Enter") return;
  if (chosen() < 0) type("");
  else send("answer", `${view.number} ${chosen()} ${Math.max(0, Math.round(time - shownAt))}`, time);
}

addEventListener("keydown", (event) => {
  if (event.repeat) return;
  const digit = /^(?:Digit|Numpad)(\d)$/.exec(event.code)?.[1]; // on some keyboards, digits need the shift key
  if (view.kind === "wait" && event.key === " ") send("proceed", String(view.number));
  if (view.kind === "choice") answer(digit ?? event.key, event.timeStamp);
  if (view.kind === "free" && event.key === "ArrowLeft") send("report", "left", event.timeStamp);
  if (view.kind === "free" && event.key === "ArrowRight") send("report", "right", event.timeStamp);
});
