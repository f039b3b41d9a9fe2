// The state of a fridge, and the steps of a run, in words.

import { byId, fill, html, numberOf, sentence } from "./dom.js";

const STAGES = {
  outer: (dots) => `Measuring ${dots}, which the readout sees directly.`,
  sensed: (dots) => `Measuring ${dots} through a held sensor.`,
  extended: (dots) => `Measuring ${dots}, with the outer dots merged into the reservoirs.`,
  verify: (dots) => `Checking ${dots} in the new virtual gates.`,
};
const DOING = { tune: "Tuning", verify: "Verifying", track: "Checking for drift", park: "Parking" };
const MOST_NAMED = 8;
const STALE = "What you see is from before that.";

function step(stage, dots) {
  const names = dots.split(", ");
  const few = names.length > MOST_NAMED ? `${names.length} dots` : dots;
  return STAGES[stage]?.(few) ?? dots;
}

/** Returns the banner's mood, headline and detail. `run` is the one under way, if any. */
export function standing({ lost, link, state, status, runs }, run) {
  if (lost) return ["gone", ...lost];
  if (link.trouble) {
    return ["gone", "The broker is gone.", `${link.broker}: ${link.trouble}. Trying again. ${STALE}`];
  }
  if (state === "offline") return ["gone", "The daemon is offline.", STALE];
  if (state === "unknown") {
    return ["gone", `No daemon serves ${link.fridge}.`, "Start one with `orthogate serve`."];
  }
  const warning = status.warning ? ` ${status.warning}` : "";
  if (state === "fault") return ["bad", "Fault.", status.message + warning];
  if (state === "tuning") {
    if (status.paused) return ["paused", "Paused.", "The gates stay where they are." + warning];
    const detail = run?.stage ? step(run.stage, run.message) : "";
    return ["busy", `${DOING[status.action] ?? "Busy"}.`, detail + warning];
  }
  const last = status.last ?? runs?.runs[0];
  const tracking = status.tracking ? ` It checks for drift every ${status.tracking} s.` : "";
  if (!last) return ["idle", "Idle.", "The gates are at their operating point." + warning];
  const ended = { done: "is done", failed: "failed" }[last.status] ?? `was ${last.status}`;
  const mood = { done: "good", aborted: "paused" }[last.status] ?? "bad";
  const what = last.run ? `Run ${numberOf(last.run)}` : "The last command";
  return [mood, `Idle. ${what} ${ended}.`, last.message + tracking + warning];
}

/** Newest first. A refusal here is of one sweep, which the run then takes again elsewhere. */
export function drawNotes(notes) {
  const line = ({ stage, about, text, times }) =>
    stage
      ? html("li", {}, step(stage, text))
      : html("li", { class: "refusal" }, `${sentence(about)}: ${text}`, times > 1 && ` (×${times})`);
  const idle = html("li", { class: "refusal" }, "The steps of the next run will show here.");
  fill(byId("notes"), notes.length ? notes.map(line).reverse() : idle);
}
