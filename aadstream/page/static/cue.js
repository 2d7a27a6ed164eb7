// Shows what the protocol says and nothing else, always as text. Cues are words in the centre: an arrow, or anything
// off centre, would draw the eyes to that side.
import { connect } from "./link.js";

const CROSS = { kind: "cross", text: "+", options: [], hint: "", language: "", number: 0 };
const [cue, options, hint] = ["cue", "options", "hint"].map((id) => document.getElementById(id));
let view = CROSS;
let shownAt = 0;
let typed = "";
let chosen = -1;

// Each option is its number, a bar, and its words.
const numbers = () => view.options.map((option) => option.split("|")[0]);

function choose(index) {
  chosen = index;
  [...options.children].forEach((item, place) => item.setAttribute("aria-selected", place === index));
}

function show(given) {
  if (given.number === view.number && cue.textContent) return; // the same view, after a lost connection
  view = given;
  document.documentElement.lang = view.language;
  document.body.dataset.kind = view.kind;
  cue.textContent = view.text;
  hint.textContent = view.hint;
  options.className = view.options.some((option) => option.endsWith("|")) ? "scale" : "";
  options.replaceChildren(
    ...view.options.map((option) => {
      const [number, ...words] = option.split("|");
      const item = document.createElement("li");
      item.append(Object.assign(document.createElement("b"), { textContent: number }), words.join("|"));
      return item;
    }),
  );
  [typed, shownAt] = ["", performance.now()];
  choose(-1);
}

const send = connect((message) => show(message.view ?? CROSS), () => {}, "view");

function answer(key, time) {
  const step = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 }[key];
  if (step) choose(Math.min(Math.max(chosen + step, 0), view.options.length - 1));
  if (/^\d$/.test(key)) {
    typed = numbers().includes(typed + key) ? typed + key : key;
    choose(numbers().indexOf(typed));
  }
  if (key === "Enter" && chosen >= 0) send("answer", `${view.number} ${chosen} ${Math.max(0, Math.round(time - shownAt))}`);
}

addEventListener("keydown", (event) => {
  if (event.repeat) return;
  const digit = /^(?:Digit|Numpad)(\d)$/.exec(event.code)?.[1]; // on some keyboards, digits need the shift key
  if (view.kind === "wait" && event.key === " ") send("proceed", String(view.number));
  if (view.kind === "choice") answer(digit ?? event.key, event.timeStamp);
  if (view.kind === "free" && event.key === "ArrowLeft") send("report", "left");
  if (view.kind === "free" && event.key === "ArrowRight") send("report", "right");
});
