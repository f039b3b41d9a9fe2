// Past runs: one entry and one spacing over time, what the last run changed, and the list.

import { byId, fill, fixed, html, note, numberOf, svg } from "./dom.js";

const PLOT = { width: 400, height: 190, left: 52, right: 390, top: 26, bottom: 156 };

/** Three to six round values that cover this range. */
function ticks(low, high) {
  const rough = (high - low) / 4;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  const values = Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step);
  return { values, decimals: Math.max(0, -Math.floor(Math.log10(step) + 1e-9)) };
}

/**
 * Axes for these runs and this range, with what `marks(x, y)` draws on them. `least` is the smallest
 * range to show, so that rounding does not look like drift.
 */
function plot(title, runs, [low, high], least, caption, marks) {
  const { width, height, left, right, top, bottom } = PLOT;
  const pad = Math.max(0, least - (high - low)) / 2;
  const { values, decimals } = ticks(low - pad, high + pad);
  const y = (value) => bottom - ((bottom - top) * (value - values[0])) / (values.at(-1) - values[0]);
  const x = (run) => left + ((right - left) * (runs.indexOf(run) + 0.5)) / runs.length;
  const every = Math.ceil(runs.length / 10);
  return svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, class: "plot", role: "img", "aria-label": title },
    svg("text", { x: left, y: 13, class: "title" }, title),
    values.map((value) => [
      svg("line", { x1: left, x2: right, y1: y(value), y2: y(value), class: "grid" }),
      svg("text", { x: left - 6, y: y(value) + 4, class: "tick" }, fixed(value, decimals)),
    ]),
    runs.map((run, n) => n % every === 0 && svg("text", { x: x(run), y: bottom + 15 }, `${numberOf(run)}`)),
    marks(x, y, decimals),
    svg("text", { x: (left + right) / 2, y: height - 3 }, caption),
  );
}

function withErrorBars(title, points, least, published) {
  const ends = points.flatMap(({ value, sigma }) => [value - sigma, value + sigma]);
  const marker = (x, y, decimals) => (point) => {
    const { run, value, sigma } = point;
    return svg(
      "g",
      { class: run === published ? "point published" : "point" },
      svg("title", {}, `Run ${numberOf(run)}: ${fixed(value, decimals + 1)}`),
      svg("line", { x1: x(run), x2: x(run), y1: y(value - sigma), y2: y(value + sigma) }),
      svg("circle", { cx: x(run), cy: y(value), r: points.length > 40 ? 2 : 3.5 }),
    );
  };
  const [runs, range] = [points.map(({ run }) => run), [Math.min(...ends), Math.max(...ends)]];
  const caption = "run (the published one is orange)";
  return plot(title, runs, range, least, caption, (...axes) => points.map(marker(...axes)));
}

/** A line for each dot and sensor. The chosen one is bold. */
export function drawDrift(drift, chosen) {
  const lines = Object.entries(drift);
  if (!lines.length) return fill(byId("drift"));
  const all = lines.flatMap(([, points]) => points);
  const runs = [...new Set(all.map(({ run }) => run))].sort((a, b) => numberOf(a) - numberOf(b));
  const extreme = (pick) => all.reduce((most, { value }) => pick(most, value * 1e3), 0);
  const colour = (n) => `hsl(${(215 + 137.5 * n) % 360} 70% 38%)`;
  const line = (x, y) => ([gate, points], n) => {
    const at = points.map(({ run, value }) => `${x(run)},${y(value * 1e3)}`);
    const path = { d: `M${at.join("L")}h0`, class: gate === chosen && "bold", style: { stroke: colour(n) } };
    return svg("path", path, svg("title", {}, gate));
  };
  const key = ([gate, points], n) =>
    html("span", { style: { color: colour(n) } }, `${gate} ${fixed(points.at(-1).value * 1e3, 1)} mV`);
  const [title, range] = ["Drift that centring has undone, in mV", [extreme(Math.min), extreme(Math.max)]];
  fill(
    byId("drift"),
    plot(title, runs, range, 1, "run", (x, y) => lines.map(line(x, y))),
    html("p", {}, lines.map(key)),
  );
}

export function drawTrend(points, { dot, gate }, published, changes) {
  const spacings = points
    .filter((point) => point.spacing !== null)
    .map(({ run, spacing }) => ({ run, value: spacing * 1e3, sigma: 0 }));
  const lacking = changes ? changes.expected - changes.known : 0;
  fill(
    byId("trend"),
    points.length > 0 && withErrorBars(`Gate ${gate} on ${dot}`, points, 0.004, published),
    spacings.length > 0 &&
      withErrorBars(`Spacing of ${dot}, mV for one electron`, spacings, 1, published),
    !points.length && !lacking && note("No run has succeeded yet."),
    lacking > 0 && note(`The daemon has not sent the matrices of ${lacking} runs.`),
  );
}

const heads = (...names) => html("tr", {}, names.map((name) => html("th", {}, name)));
const cells = (...contents) => contents.map((content) => html("td", {}, content));

export function drawChanges(changes, choose) {
  if (!changes?.run) return fill(byId("changes"), note("That takes two runs that succeeded."));
  const { run, before, changed, compared, most, entries } = changes;
  const line = ({ dot, gate, was, now, sigmas }) =>
    html(
      "tr",
      { pointerdown: () => choose(dot, gate) },
      cells(dot, gate, fixed(was, 4), fixed(now, 4), `${fixed(sigmas, 1)} σ`),
    );
  fill(
    byId("changes"),
    html(
      "p",
      {},
      `From run ${numberOf(before)} to run ${numberOf(run)}, ${changed || "none"} of ${compared} `,
      "entries moved by more than three error bars. ",
      most && `Gate ${most.gate} on ${most.dot} moved most, from ${fixed(most.was, 4)} to `,
      most && `${fixed(most.now, 4)}, which is ${fixed(most.sigmas, 1)} error bars.`,
      changed > entries.length && ` The ${entries.length} largest are listed.`,
    ),
    changed > 0 && html("table", {}, heads("dot", "gate", "was", "now", "by"), entries.map(line)),
  );
}

/**
 * `restore` is null while the daemon would not take it. `answer` is about the last restore, and
 * stands under its run. Of several checks for drift in a row, only the newest shows unless asked.
 */
export function drawRuns(runs, published, reportOf, restore, answer) {
  const when = { dateStyle: "medium", timeStyle: "short" };
  const routine = ({ run, action, status }, n) =>
    action === "track" && status === "done" && runs[n - 1]?.action === "track" &&
    run !== published && run !== answer.run;
  byId("checking").hidden = !runs.some(routine);
  const shown = runs.filter((one, n) => byId("checks").checked || !routine(one, n));
  // A button that is only marked as disabled keeps the keyboard's focus.
  const choice = ({ run, status }) => {
    const place = { "data-place": `restore ${run}` };
    const button = { ...place, class: "link restore", "aria-disabled": !restore && "true" };
    const again = html("button", { ...button, click: () => restore?.(run) }, "Restore");
    if (run !== published) return status === "done" && again;
    return [html("b", { class: "published" }, "published"), again];
  };
  const line = (one) => {
    const report = { href: reportOf(one.run), target: "_blank", rel: "noreferrer" };
    const row = cells(
      String(numberOf(one.run)),
      one.started && new Date(one.started).toLocaleString([], when),
      one.action,
      html("b", { class: one.status === "done" ? "good" : "bad" }, one.status),
      one.seconds != null && `${fixed(one.seconds, 1)} s`,
      one.message,
      html("a", { ...report, "data-place": `report ${one.run}` }, "Report"),
      choice(one),
    );
    const told = one.run === answer.run && answer.text;
    const under = html("tr", { class: "answer" }, html("td", { colspan: 8, role: "alert" }, told));
    return [html("tr", {}, row), told && under];
  };
  const [box, head] = [byId("runs"), heads("run", "started", "action", "ended", "took", "message", "", "")];
  const [focused, said] = [document.activeElement?.dataset.place, box.querySelector(".answer")?.textContent];
  fill(box, runs.length ? html("table", {}, head, shown.map(line)) : note("None yet."));
  const places = [...box.querySelectorAll("[data-place]")];
  places.find(({ dataset }) => dataset.place === focused)?.focus({ preventScroll: true });
  if (said !== answer.text) box.querySelector(".answer")?.scrollIntoView({ block: "nearest" });
}
