// The state of a fridge, and the steps of a run, in words.

import { byId, fill, html, numberOf, sentence } from "./dom.js";

const STAGES = {
  outer: (dots) => `Measuring ${dots}, which the readout sees directly.`,
  sensed: (dots) => `Measuring ${dots} through a held sensor.`,
  extended: (dots) => `Measuring ${dots}, with the outer dots merged into the reservoirs.`,
  verify: (dots) => `Checking ${dots} in the new virtual gates.`,
  centre: (dots) => `Centring ${dots} in the charge state.`,
};
const DOING = {
  tune: "Tuning",
  verify: "Verifying",
  track: "Checking for drift",
  centre: "Centring",
  fill: "Filling the dots",
  couple: "Working on the tunnel couplings",
  park: "Parking",
  restore: "Going to an earlier working point",
};
const MOST_NAMED = 8;
const STALE = "What you see is from before that.";
const START = "Start it with `orthogate serve`, and your config.";

/** A stage's text is a list of gates, or else words of the run's own. */
function step(stage, text, gates) {
  const names = text.split(", ");
  if (!(stage in STAGES && names.every((name) => gates?.includes(name)))) return sentence(text);
  return STAGES[stage](names.length > MOST_NAMED ? `${names.length} dots` : text);
}

function busy({ status, device }, run) {
  if (status.aborting) return ["paused", "Aborting.", "The gates ramp back to the working point."];
  if (run?.returning) return ["busy", "Ending the run.", "The gates ramp to the working point."];
  if (status.pausing) {
    return ["paused", "Pausing.", "The gates may still move, until the ramp or scan under way ends."];
  }
  if (status.paused) return ["paused", "Paused.", "The gates stay where they are."];
  const detail = run?.stage ? step(run.stage, run.message, device?.gates) : "";
  return ["busy", `${DOING[status.action] ?? "Busy"}.`, detail];
}

/** How the newest run ended stays up until the next, whatever has been parked or restored since. */
function idle({ status, runs, device }) {
  const [said, listed] = [status.last, runs?.runs[0]];
  const newer = said?.run ? !listed || numberOf(said.run) >= numberOf(listed.run) : said?.status === "failed";
  const last = newer ? said : listed;
  const also = status.centring ? ", and centres each dot" : "";
  const tracking = status.tracking ? ` It checks for drift every ${status.tracking} s${also}.` : "";
  if (!last) {
    const where = device?.follows_gates ? "A run starts where the gates stand." : "Press Tune to measure G.";
    return ["idle", "Idle.", where];
  }
  const ended = { done: "is done", failed: "failed" }[last.status] ?? `was ${last.status}`;
  const mood = { done: "good", aborted: "paused" }[last.status] ?? "bad";
  const what = last.run ? `Run ${numberOf(last.run)}` : "The last command";
  return [mood, `Idle. ${what} ${ended}.`, last.message + tracking];
}

/** Returns the banner's mood, headline and detail. `run` is the one under way, if any. */
export function standing(heard, run) {
  const { lost, link, state, status } = heard;
  if (lost) return ["gone", ...lost];
  const stale = status ? ` ${STALE}` : "";
  if (link.trouble && !link.embedded) {
    return ["gone", "The broker is gone.", `${link.broker}: ${link.trouble}. Trying again.${stale}`];
  }
  if (link.trouble || state === "offline") return ["gone", "The daemon is offline.", START + stale];
  if (state === "unknown") return ["gone", `No daemon serves ${link.fridge}.`, START];
  const [mood, headline, detail] =
    state === "fault" ? ["bad", "Fault.", status.message] : (state === "tuning" ? busy : idle)(heard, run);
  return [mood, headline, detail + (status.warning ? ` ${status.warning}` : "")];
}

/** Newest first. A refusal here is of one sweep, which the run then takes again elsewhere. */
export function drawNotes(notes, gates) {
  const line = ({ stage, about, text, times }) =>
    stage
      ? html("li", {}, step(stage, text, gates))
      : html("li", { class: "refusal" }, `${sentence(about)}: ${text}`, times > 1 && ` (×${times})`);
  const idle = html("li", { class: "refusal" }, "The steps of the next run will show here.");
  fill(byId("notes"), notes.length ? notes.map(line).reverse() : idle);
}
