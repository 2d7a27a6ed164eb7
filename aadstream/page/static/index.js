// Names of streams and channels come from outside, so they are only ever set as text.
import { connect } from "./link.js";

const SPAN_S = 60;
const TRACE_POINTS = 256;
const DOING = {
  left: "cue: left", right: "cue: right", free: "cue: free", fixate: "listening", question: "answering",
  repeating: "repeating the words", rest: "rest", waiting: "waiting for Start", done: "finished",
};
const SILENT_MS = 1500;
const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);
const percent = (share) => (share === null ? "n/a" : `${(100 * share).toFixed(0)} %`);
let rows = [];
let traces = [];
let setup = null;
let bypass = false;
let scoredView = null;
let silence;

function show(id, text) {
  if (byId(id).textContent !== String(text)) byId(id).textContent = text;
}

function svg(tag, attributes, text = "") {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return element;
}

function around(azimuthDeg, radius) {
  const angle = (azimuthDeg * Math.PI) / 180;
  return [-radius * Math.sin(angle), -radius * Math.cos(angle)];
}

// Seen from above. Where positions are unknown, the channels are laid out on a spiral.
function electrodePlaces(positions) {
  const flat = positions.map((place, index) => {
    if (!place) return around(index * 137.5, Math.sqrt((index + 0.5) / positions.length));
    const [x, y, z] = place;
    return around((Math.atan2(-x, y) * 180) / Math.PI, Math.atan2(Math.hypot(x, y), z) / (Math.PI / 2));
  });
  const edge = Math.max(1, ...flat.map(([x, y]) => Math.hypot(x, y)));
  return flat.map(([x, y]) => [(x * 101) / edge, (y * 101) / edge]);
}

function begin(given) {
  setup = given;
  show("stream", setup.stream);
  show("title", setup.title);
  show("level-unit", setup.level_unit);
  show("audio-delay", `${setup.audio_delay_ms.toFixed(1)} ms`);
  byId("warnings").replaceChildren(
    ...setup.warnings.map((text) => Object.assign(document.createElement("li"), { textContent: text })),
  );
  const gains = setup.pattern_db?.flat() ?? [0];
  const most = Math.max(...gains);
  const span = Math.min(30, Math.max(6, 1.3 * (most - Math.min(...gains))));
  ["left", "right"].forEach((side, index) => {
    const [x, y] = around(setup.angles_deg[index], 116);
    byId(`talker-${side}`).setAttribute("transform", `translate(${x} ${y})`);
    const radius = (db) => Math.max(20, 100 + ((db - most) * 80) / span);
    const points = (setup.pattern_db ?? []).map((pair, step) => around(5 * step - 180, radius(pair[index])));
    byId(`beam-${side}`).setAttribute("points", points.join(" "));
  });
  const radius = Math.min(12, 62 / Math.sqrt(setup.channels.length));
  byId("electrodes").replaceChildren(
    ...electrodePlaces(setup.positions).map(([x, y], index) => {
      const name = setup.channels[index];
      const group = svg("g", { transform: `translate(${x} ${y})` });
      group.append(svg("title", {}, name), svg("circle", { r: radius }), svg("text", { "font-size": radius * 0.7 }, name.slice(0, 4)));
      return group;
    }),
  );
}

function remember({ rows: fresh, label }) {
  for (const [time, p, steer, state, detail] of fresh) rows.push({ time, p, steer, state, detail, label });
  if (rows.length) rows = rows.filter((row) => row.time >= rows.at(-1).time - SPAN_S);
}

function cleared(id) {
  const canvas = byId(id);
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  return [pen, width, height];
}

function drawTraces() {
  const [pen, width, height] = cleared("traces");
  const lane = height / setup.traced.length;
  Object.assign(pen, { font: "12px system-ui", fillStyle: colour("quiet"), strokeStyle: colour("ink") });
  setup.traced.forEach((name, channel) => {
    const middle = lane * (channel + 0.5);
    pen.fillText(name, 0, middle + 4, 50);
    pen.beginPath();
    traces.forEach((row, index) => {
      const value = Math.max(-8, Math.min(8, row[channel] ?? 0));
      pen.lineTo(56 + ((width - 76) * index) / TRACE_POINTS, middle - (value * lane) / 7);
    });
    pen.stroke();
  });
}

const wordButtons = () => [...byId("words").children];
const isTicked = (button) => button.getAttribute("aria-pressed") === "true";

function showWords(stage) {
  byId("scoring").hidden = stage.words.length === 0;
  if (stage.view.number === scoredView) return;
  scoredView = stage.view.number;
  byId("words").replaceChildren(
    ...stage.words.map((word) => {
      const button = Object.assign(document.createElement("button"), { textContent: word });
      button.setAttribute("aria-pressed", false);
      button.onclick = () => button.setAttribute("aria-pressed", !isTicked(button));
      return button;
    }),
  );
}

function sendWords() {
  const places = wordButtons().flatMap((button, place) => (isTicked(button) ? [place] : []));
  send("words", [scoredView, ...places].join(" "));
}

function showStage(stage) {
  byId("protocol").hidden = !stage;
  byId("controls").hidden = Boolean(stage);
  byId("steering").hidden = Boolean(stage?.blind);
  byId("beams").hidden = Boolean(stage) && !setup.pattern_db; // it is hidden, or differs between trials
  if (!stage) return;
  show("progress-text", `${stage.done} of ${stage.trials} trials done: ${DOING[stage.cue]}${stage.note ? ` (${stage.note})` : ""}`);
  show("condition", stage.blind ? "the condition is hidden" : stage.condition && `condition: ${stage.condition}`);
  Object.assign(byId("progress"), { max: stage.trials, value: stage.done });
  byId("start").disabled = stage.cue !== "waiting";
  byId("pause").disabled = ["waiting", "repeating", "question", "done"].includes(stage.cue);
  showWords(stage);
}

function drawTimeline() {
  const [pen, width, height] = cleared("timeline");
  const now = rows.at(-1)?.time ?? 0;
  const x = (time) => 56 + (width - 76) * (1 - (now - time) / SPAN_S);
  const y = (value) => 8 + (height - 40) * (1 - value);

  pen.font = "12px system-ui";
  pen.fillStyle = colour("quiet");
  pen.strokeStyle = colour("line");
  for (const [value, name] of [[1, "left"], [0.5, "neutral"], [0, "right"]]) {
    pen.fillText(name, 0, y(value) + 4);
    pen.strokeRect(x(now - SPAN_S), y(value), width - 76, 0);
  }
  pen.textAlign = "center";
  for (let ago = 0; ago <= SPAN_S; ago += 10) pen.fillText(ago ? `-${ago} s` : "now", x(now - ago), height - 4);

  const shade = (kindOf, paint) => {
    for (let start = 0, stop = 1; stop <= rows.length; stop++) {
      if (stop < rows.length && kindOf(rows[stop]) === kindOf(rows[start])) continue;
      const from = x(rows[start].time);
      if (kindOf(rows[start])) paint(kindOf(rows[start]), from, x((rows[stop] ?? rows.at(-1)).time) - from);
      start = stop;
    }
  };
  pen.globalAlpha = 0.2;
  shade((row) => row.label, (side, from, span) => {
    pen.fillStyle = colour(side);
    pen.fillRect(from, y(side === "left" ? 1 : 0.5), span, y(0) - y(0.5));
  });
  pen.globalAlpha = 1;
  pen.fillStyle = colour("fault");
  shade((row) => row.state !== "ok" && row.state !== "warmup", (_, from, span) => pen.fillRect(from, y(0) + 4, span + 1, 5));
  pen.fillStyle = colour("quiet");
  for (const row of rows) if (row.state === "ok") pen.fillRect(x(row.time) - 1, y(row.p) - 1, 2, 2);
  Object.assign(pen, { strokeStyle: colour("ink"), lineWidth: 2, lineJoin: "round" });
  pen.beginPath();
  for (const row of rows) pen.lineTo(x(row.time), y(row.steer));
  pen.stroke();
}

function showState(state, detail = "") {
  show("status", state);
  show("detail", detail);
  byId("status").className = `pill ${state}`;
}

function update(status) {
  remember(status);
  clearTimeout(silence);
  silence = setTimeout(() => showState("silent", "no word from the session"), SILENT_MS);
  const last = rows.at(-1);
  if (!setup || !last) return;
  showState(last.state, last.detail);
  showStage(status.stage);
  traces = [...traces, ...status.traces].slice(-TRACE_POINTS);
  show("level", status.output_db?.toFixed(0) ?? (status.stage?.blind ? "hidden" : "silent"));
  byId("limiting").hidden = !status.limiting;
  show("delay", status.delay_ms === null ? "n/a" : `${status.delay_ms.toFixed(0)} ms`);
  show("benefit", status.benefit?.toFixed(2) ?? "n/a");
  show("share", percent(status.attended_share));
  show("ignored-share", percent(status.ignored_share));
  show("false-switches", status.false_switches_per_min?.toFixed(1) ?? "n/a");
  show("dropouts", status.dropouts);
  show("gaps", status.eeg_gaps);
  byId("estimate-tile").hidden = status.estimated_accuracy === null;
  show("estimate", percent(status.estimated_accuracy));
  byId("score-tile").hidden = status.score === null;
  show("score", status.score?.toFixed(0) ?? "");
  show("depth-value", `${status.depth_db} dB`);
  if (!byId("depth").matches(":active")) byId("depth").value = status.depth_db;
  bypass = status.bypass;
  byId("bypass").setAttribute("aria-pressed", bypass);
  for (const side of ["left", "right"]) byId(`mark-${side}`).setAttribute("aria-pressed", status.label === side);

  const lean = bypass ? 0 : 2 * last.steer - 1;
  const leanDb = Math.abs(lean * status.depth_db).toFixed(0);
  show("lean", bypass ? "bypassed" : leanDb === "0" ? "neutral" : `${leanDb} dB to the ${lean > 0 ? "left" : "right"}`);
  byId("beam-left").style.fillOpacity = 0.06 + 0.55 * Math.max(0, lean);
  byId("beam-right").style.fillOpacity = 0.06 + 0.55 * Math.max(0, -lean);

  [...byId("electrodes").children].forEach((group, index) => {
    const level = status.levels[index];
    group.setAttribute("class", index in status.bad ? "bad" : level > 4 || level < 0.1 ? "doubtful" : "good");
  });
  const bad = Object.entries(status.bad).map(([index, why]) => `${setup.channels[index]} ${why}`);
  show("bad", bad.length > 3 ? `${bad.length} bad` : bad.join(", ") || "none bad");
  if (document.hidden) return;
  drawTimeline();
  drawTraces();
}

const send = connect(
  (message) => {
    if (message.setup) begin(message.setup);
    if (message.status) update(message.status);
    if (message.history) {
      rows = [];
      message.history.forEach(remember);
    }
  },
  () => {
    clearTimeout(silence);
    showState("ended", "the session is over");
  },
);

for (const name of ["start", "pause", "repeat", "skip"]) byId(name).onclick = () => send(name, 1);
byId("all-words").onclick = () => wordButtons().forEach((button) => button.setAttribute("aria-pressed", true));
byId("scored").onclick = sendWords;
byId("bypass").onclick = () => send("bypass", Number(!bypass));
byId("depth").onchange = (event) => send("depth", Number(event.target.value));
for (const mark of ["left", "right", "stop"]) byId(`mark-${mark}`).onclick = () => send("mark", mark);
