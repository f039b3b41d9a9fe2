// Holds what `orthogate view` has sent, and draws again the panels that rest on what changed.

import { closeIfOutdated } from "./asking.js";
import { drawChip } from "./chip.js";
import { answerTo, command, offerButtons, offered, sent } from "./commands.js";
import { byId, fill, html, numberOf } from "./dom.js";
import { drawChanges, drawDrift, drawRuns, drawTrend } from "./history.js";
import { drawMatrix, rowsKnown } from "./matrix.js";
import { drawPictures, drawSweep, drawTraces } from "./pictures.js";
import { drawNotes, standing } from "./words.js";

const RETRY = 1000; // milliseconds
const REDRAW = 400; // milliseconds at least between drawings: the daemon may share this computer
const WRONG_LINK = ["This link is not valid.", "Open the one that `orthogate view` printed."];
const NO_SERVER = ["`orthogate view` has ended.", "The daemon is not affected by that."];

// The token leaves the address bar, where a screenshot or a projector would show it.
function takeToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given) sessionStorage.setItem("token", given);
  history.replaceState(null, "", location.pathname + location.search);
}

const fridge = new URLSearchParams(location.search).get("fridge") ?? "";
const heard = {}; // the newest message of each kind, and the daemon's `state`
const chosen = { dot: null, gate: null };
const drawnFrom = new Map();
let broadcast; // the G that the broker retains
let partialWanted = false;
let resting = false; // since the last drawing
let undrawn = false; // a message came while resting

function url(path, more = {}) {
  const token = sessionStorage.getItem("token") ?? "";
  return `/${path}?${new URLSearchParams({ token, fridge, ...more })}`;
}

const send = (action, run) => command(url("command"), heard, draw, action, run);

function choose(dot, gate) {
  Object.assign(chosen, { dot, gate: gate ?? null });
  draw();
}

/** Calls `paint` if one of `sources` is new. A panel that fails leaves the others standing. */
function panel(name, sources, paint) {
  if (drawnFrom.get(name)?.every((source, n) => source === sources[n])) return;
  drawnFrom.set(name, sources);
  try {
    paint();
  } catch (error) {
    console.error(name, error);
  }
}

/** The run under way, or what a run that did not succeed had measured, or the published G. */
function matrixShown(running) {
  const { device, run, rows, g } = heard;
  const own = device && rows?.g && rows.run === run?.run && rows.g.length === device.gates.length;
  const listed = heard.runs?.runs.find((one) => one.run === run?.run);
  const partial = own && !running && listed && listed.status !== "done";
  const live = own && (running || (partial && (partialWanted || !g)));
  const other = partial && g && (live ? "Show the published G" : `Show run ${numberOf(run.run)}`);
  if (!live) return { source: g, matrix: g, other, caption: g && `published, run ${numberOf(g.run)}` };
  const caption = `run ${numberOf(run.run)}, ${running ? "so far" : "unfinished and not published"}`;
  return { source: rows, matrix: { gates: device.gates, ...rows }, other, caption };
}

/** Until the user picks an entry: the largest of the chosen row, or of the first that is known. */
function entryShown(matrix) {
  if (!matrix) return chosen;
  const dot = chosen.dot ?? [...rowsKnown(matrix)][0] ?? matrix.gates[0];
  const row = (matrix.g[matrix.gates.indexOf(dot)] ?? []).map((value, j) =>
    matrix.gates[j] === dot ? -1 : Math.abs(value),
  );
  return { dot, gate: chosen.gate ?? matrix.gates[row.indexOf(Math.max(...row))] };
}

function drawHeader(running) {
  const { link } = heard;
  const [mood, headline, detail] = standing(heard, running && heard.run);
  byId("banner").className = mood;
  document.body.classList.toggle("stale", mood === "gone");
  fill(byId("headline"), headline);
  fill(byId("detail"), detail);
  byId("progress").value = running ? heard.run.fraction : 0;
  offerButtons(heard, send);
  const answer = answerTo(sent.bar, heard);
  panel("answer", [answer], () => fill(byId("answer"), answer));
  if (!link) return;
  document.title = `${link.fridge}: ${headline} Orthogate`;
  panel("fridges", [link, heard.lost], () => {
    const tab = ([name, last]) => {
      const state = heard.lost || link.trouble ? "unknown" : last;
      const href = `?${new URLSearchParams({ fridge: name })}`;
      const current = name === link.fridge && "page";
      return html("a", { href, class: state, title: state, "aria-current": current }, name);
    };
    fill(byId("fridges"), link.fridges.map(tab));
  });
}

function drawNow(running, { source, matrix, other, caption }, entry) {
  const { device, run, pictures, traces, g } = heard;
  const barriers = Object.keys(device?.barriers ?? {});
  const merged = (run?.merged ?? []).map((gate) => [gate, "merged"]);
  const told = [...Object.entries(run?.parts ?? {}), ...merged];
  // An idle daemon has its gates at the operating point, whatever its last run last said.
  const parts = new Map(told.filter(([, part]) => heard.state !== "idle" || part === "failed"));
  panel("chip", [device, JSON.stringify([...parts]), source, g, running, entry.dot], () =>
    drawChip(device, parts, rowsKnown(matrix), running ? null : g, chosen.dot, choose),
  );
  panel("matrix", [device, source, entry.dot, entry.gate], () =>
    drawMatrix(matrix, barriers, entry, choose),
  );
  fill(byId("shown"), caption);
  fill(byId("other"), other);
  byId("other").hidden = !other;
  panel("notes", [run], () => {
    drawNotes(run?.notes ?? [], device?.gates);
    drawSweep(run?.sweep);
  });
  panel("traces", [traces], () => drawTraces(traces));
  panel("pictures", [pictures, running], () => drawPictures(pictures, running));
}

function drawPast(entry) {
  const { link, device, runs, g, changes } = heard;
  const gates = device?.gates ?? g?.gates ?? [];
  panel("choices", [gates.join(), g, entry.dot, entry.gate], () => {
    const known = rowsKnown(g);
    const dots = gates.filter((gate) => !Object.hasOwn(device?.barriers ?? {}, gate) || known.has(gate));
    for (const [id, names] of [["dot", dots], ["gate", gates]]) {
      fill(byId(id), names.map((name) => new Option(name, name, false, name === entry[id])));
    }
  });
  panel("trend", [changes, g, entry.dot, entry.gate], async () => {
    const asked = drawnFrom.get("trend");
    const trend = await fetch(url("trend", entry)).then((answer) => answer.json()).catch(() => null);
    if (!trend || asked !== drawnFrom.get("trend")) return;
    drawTrend(trend.points, entry, g?.run, changes);
    drawDrift(trend.drift, entry.dot);
  });
  panel("changes", [changes], () => drawChanges(changes, choose));
  const [free, answer] = [offered(heard).restore, { run: sent.list?.run, text: answerTo(sent.list, heard) }];
  panel("runs", [runs, g, free, answer.run, answer.text, byId("checks").checked], () => {
    const reportOf = (run) => url("report", { token: link.pass, run });
    drawRuns(runs?.runs ?? [], g?.run, reportOf, free ? (run) => send("restore", run) : null, answer);
  });
}

function draw() {
  const { link, run } = heard;
  const running = heard.state === "tuning" && Boolean(run) && !run.ended;
  drawHeader(running);
  closeIfOutdated();
  document.querySelector("main").hidden = !link;
  if (!link) return;
  const shown = matrixShown(running);
  drawNow(running, shown, entryShown(shown.matrix));
  drawPast(entryShown(heard.g ?? shown.matrix));
}

/** Keeps nothing that `orthogate view` no longer has, nor a G that the daemon does not stand by. */
function hear({ kept, ...news }) {
  Object.assign(heard, news);
  for (const part of Object.keys(heard)) if (!kept.includes(part)) delete heard[part];
  const { link } = heard;
  heard.state = link.trouble ? "unknown" : link.fridges.find(([name]) => name === link.fridge)[1];
  broadcast = kept.includes("g") ? (news.g ?? broadcast) : undefined;
  heard.g = heard.runs?.published === null ? undefined : broadcast;
}

function drawSoon() {
  undrawn = resting;
  if (resting) return;
  resting = true;
  setTimeout(() => {
    resting = false;
    if (undrawn) drawSoon();
  }, REDRAW);
  draw();
}

function connect() {
  takeToken();
  const socket = new WebSocket(`ws://${location.host}${url("live")}`);
  socket.onmessage = ({ data }) => {
    hear(JSON.parse(data));
    drawSoon();
  };
  socket.onclose = async () => {
    // A browser does not say why a socket was refused, so ask in another way.
    const response = await fetch(url("trend")).catch(() => null);
    heard.lost = !response ? NO_SERVER : response.status === 403 ? WRONG_LINK : heard.lost;
    if (response?.status === 404) heard.lost = ["No such fridge.", await response.text()];
    if (heard.lost) {
      heard.state = "unknown";
      draw();
    }
    setTimeout(connect, RETRY);
  };
}

byId("checks").onchange = draw;
byId("dot").onchange = () => choose(byId("dot").value);
byId("gate").onchange = () => choose(byId("dot").value, byId("gate").value);
byId("lines").onchange = () => byId("pictures").classList.toggle("bare", !byId("lines").checked);
byId("other").onclick = () => {
  partialWanted = !partialWanted;
  draw();
};
connect();
