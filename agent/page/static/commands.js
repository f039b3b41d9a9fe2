// The buttons, and their answers. One that moves gates, or changes what the lab is told, asks first.

import { ask } from "./asking.js";
import { byId, fill, html, numberOf, sentence } from "./dom.js";

const MOVES = "This moves the gates, within the limits of the daemon's config.";
const OUTDATED = "Nothing was sent: the daemon's state changed while the question was open.";
const NO_SERVER = "`orthogate view` does not answer, so the command may or may not have been sent.";
const BESIDE = { pause: "resume", resume: "pause" }; // these two take each other's place

/** The last command from the top bar, and the last from the list of runs. */
export const sent = { bar: null, list: null };

/** Which buttons the daemon would obey now. */
export function offered({ state, status, g, runs, jobs }) {
  const [busy, free] = [state === "tuning", ["idle", "fault"].includes(state)];
  const stoppable = busy && status.action !== "park" && !status.aborting;
  const held = stoppable && Boolean(status.paused || status.pausing);
  return {
    ...Object.fromEntries((jobs ?? []).map((job) => [job.name, free && (!job.needs_g || g)])),
    pause: stoppable && !held,
    resume: held || (free && runs?.resumable),
    park: free,
    abort: stoppable || (free && status.tracking),
    restore: free,
  };
}

/** What a Resume would go on with. If that changes, the question was about something else. */
const resumed = (heard) => (heard.state === "tuning" ? `paused ${heard.run?.run}` : heard.runs?.resumable);

async function post(url, keys) {
  try {
    const response = await fetch(url, { method: "POST", body: JSON.stringify(keys) });
    return response.ok ? await response.json() : { message: await response.text() };
  } catch {
    return { message: NO_SERVER };
  }
}

function jobQuestion(job, { link, device }) {
  const after = (moves) =>
    moves ? "If it succeeds, they stay at a new working point." : "They return to the working point.";
  return {
    question: `${sentence(job.name)} on ${link.fridge}?`,
    consequence: (boxes) => {
      const typed = job.moves === "to" && "With a target, they stay at a new working point.";
      return `${job.summary} ${MOVES} ${typed || after(job.moves === true || boxes[job.moves])}`;
    },
    keys: job.keys.filter((key) => key !== "guess" || device?.guess),
  };
}

/** The daemon says beforehand what a restore would do. A string is why it would not. */
async function restoreQuestion(url, run, fridge) {
  const look = (point) => post(url, { action: "restore", run, point, preview: true });
  const alone = await look(false);
  if (alone.status !== "done") return alone.message;
  const moving = alone.can_move && (await look(true));
  return {
    question: `Publish the G of run ${numberOf(run)} again?`,
    consequence: ({ point }) =>
      `${(point ? moving : alone).message} Every program that follows ${fridge} is sent that matrix.`,
    keys: moving?.status === "done" ? ["point"] : [],
  };
}

/** `tell` is called whenever `sent` has changed. */
export async function command(url, heard, tell, action, run) {
  const [{ fridge }, was] = [heard.link, resumed(heard)];
  const say = (answer) => {
    sent[run ? "list" : "bar"] = answer && { action, run, ...answer };
    tell();
  };
  const job = heard.jobs.find(({ name }) => name === action);
  const paused = (action === "resume" && heard.state === "tuning") || undefined;
  const which = paused ? "the paused run" : `run ${numberOf(was)}`;
  let asked = {
    resume: { question: `Go on with ${which} on ${fridge}?`, consequence: () => MOVES },
    park: { question: `Park ${fridge}?`, consequence: () => "This ramps every gate to the working point." },
  }[action];
  say(null);
  if (job) asked = jobQuestion(job, heard);
  if (action === "restore") asked = await restoreQuestion(url, run, fridge);
  if (typeof asked === "string") return say({ message: asked });
  const holds = () => Boolean(offered(heard)[action]) && (action !== "resume" || resumed(heard) === was);
  const keys = asked ? await ask({ action, holds, ...asked }) : {};
  if (!keys) return say(keys === false && { message: OUTDATED });
  say({ message: `Sending ${action}…` });
  say(await post(url, { action, run, paused, ...keys }));
}

/** A command's answer in words. What the banner says is not said twice, nor what is out of date. */
export function answerTo(command, { replies, status, g }) {
  if (!command) return "";
  const { status: ended, message } = replies?.[command.id] ?? command;
  if (!ended || ended === "unanswered") return message;
  const last = status?.last?.id === command.id && status.last;
  if (ended === "accepted") return command.run ? "The gates are on their way." : "";
  if (command.run && ended === "done") return g?.run === command.run ? `Done: ${message}` : "";
  const worthSaying = ended === "rejected" || command.run || (last && !last.run);
  return worthSaying ? `${sentence(ended)}: ${message}` : "";
}

export function offerButtons(heard, press) {
  if (heard.jobs && !byId("jobs").children.length) {
    const button = ({ name, summary }, n) =>
      html("button", { id: name, title: summary, class: !n && "first" }, sentence(name));
    fill(byId("jobs"), heard.jobs.map(button));
  }
  const [can, focused] = [offered(heard), document.activeElement];
  for (const button of byId("buttons").querySelectorAll("button")) {
    button.disabled = !can[button.id];
    button.onclick = () => press(button.id);
  }
  byId("pause").hidden = Boolean(can.resume);
  byId("resume").hidden = !can.resume;
  if (byId("buttons").contains(focused) && focused.disabled) {
    byId(can[BESIDE[focused.id]] ? BESIDE[focused.id] : "answer").focus({ preventScroll: true });
  }
}
