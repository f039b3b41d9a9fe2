// The buttons. One that moves gates, or changes what the lab is told, asks first.

import { byId, fill, numberOf } from "./dom.js";

const MOVES = "This moves the gates, within the limits of the daemon's config.";
const QUESTIONS = {
  tune: (fridge) => [`Measure all of G on ${fridge}?`, `${MOVES} They return to operating.`],
  verify: (fridge) => [`Check the published G on ${fridge}?`, `${MOVES} They return to operating.`],
  resume: (fridge) => [`Go on with the run on ${fridge}?`, MOVES],
  park: (fridge) => [`Park ${fridge}?`, "This ramps every gate to its operating point."],
  restore: (fridge, run) => [
    `Publish the G of run ${numberOf(run)} again?`,
    `No gate moves. Every program that follows ${fridge} is sent that matrix.`,
  ],
};

function agreed([question, consequence], action) {
  const dialog = byId("asking");
  fill(byId("question"), question);
  fill(byId("consequence"), consequence);
  fill(byId("yes"), `Yes, ${action}`);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

byId("yes").onclick = () => byId("asking").close("yes");
byId("no").onclick = () => byId("asking").close();

export async function command(url, fridge, action, run) {
  if (action in QUESTIONS && !(await agreed(QUESTIONS[action](fridge, run), action))) return;
  const say = (text) => fill(byId("answer"), text);
  say("");
  try {
    const response = await fetch(url, { method: "POST", body: JSON.stringify({ action, run }) });
    if (!response.ok) say(await response.text());
  } catch {
    say("`orthogate view` does not answer, so the command may not have been sent.");
  }
}

export function offerButtons({ state, status, g, runs }, reachable) {
  const busy = state === "tuning";
  const running = busy && status.action !== "park";
  const unfinished = !busy && runs?.runs.length > 0 && runs.runs[0].status !== "done";
  const resumable = (busy && status.paused) || unfinished;
  const offered = {
    tune: !busy,
    verify: state === "idle" && g,
    pause: running,
    resume: resumable,
    park: !busy,
    abort: busy || status?.tracking,
  };
  for (const [action, can] of Object.entries(offered)) byId(action).disabled = !(reachable && can);
  byId("pause").hidden = resumable;
  byId("resume").hidden = !resumable;
}
