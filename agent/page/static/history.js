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

/** `least` is the smallest range to show, so that rounding does not look like drift. */
function plot(title, points, least, published) {
  const { width, height, left, right, top, bottom } = PLOT;
  const low = Math.min(...points.map((p) => p.value - p.sigma));
  const high = Math.max(...points.map((p) => p.value + p.sigma));
  const pad = Math.max(0, least - (high - low)) / 2;
  const { values, decimals } = ticks(low - pad, high + pad);
  const y = (value) => bottom - ((bottom - top) * (value - values[0])) / (values.at(-1) - values[0]);
  const x = (n) => left + ((right - left) * (n + 0.5)) / points.length;
  const every = Math.ceil(points.length / 10);
  const marker = ({ run, value, sigma }, n) =>
    svg(
      "g",
      { class: run === published ? "point published" : "point" },
      svg("title", {}, `Run ${numberOf(run)}: ${fixed(value, decimals + 1)}`),
      svg("line", { x1: x(n), x2: x(n), y1: y(value - sigma), y2: y(value + sigma) }),
      svg("circle", { cx: x(n), cy: y(value), r: points.length > 40 ? 2 : 3.5 }),
      n % every === 0 && svg("text", { x: x(n), y: bottom + 15 }, String(numberOf(run))),
    );
  return svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, class: "plot", role: "img", "aria-label": title },
    svg("text", { x: left, y: 13, class: "title" }, title),
    values.map((value) => [
      svg("line", { x1: left, x2: right, y1: y(value), y2: y(value), class: "grid" }),
      svg("text", { x: left - 6, y: y(value) + 4, class: "tick" }, fixed(value, decimals)),
    ]),
    points.map(marker),
    svg("text", { x: (left + right) / 2, y: height - 3 }, "run (the published one is orange)"),
  );
}

export function drawTrend(points, { dot, gate }, published, changes) {
  const spacings = points
    .filter((point) => point.spacing !== null)
    .map(({ run, spacing }) => ({ run, value: spacing * 1e3, sigma: 0 }));
  const lacking = changes ? changes.expected - changes.known : 0;
  fill(
    byId("trend"),
    points.length > 0 && plot(`Gate ${gate} on dot ${dot}`, points, 0.004, published),
    spacings.length > 0 && plot(`Spacing of ${dot}, mV for one electron`, spacings, 1, published),
    !points.length && !lacking && note("No run has succeeded yet."),
    lacking > 0 && note(`The daemon has not sent the matrices of ${lacking} runs.`),
  );
}

const heads = (...names) => html("tr", {}, names.map((name) => html("th", {}, name)));
const cells = (...contents) => contents.map((content) => html("td", {}, content));

export function drawChanges(changes, choose) {
  if (!changes?.run) return fill(byId("changes"), note("That takes two runs that succeeded."));
  const { run, before, changed, compared, entries } = changes;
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
      "entries moved by more than three error bars.",
    ),
    changed > 0 && html("table", {}, heads("dot", "gate", "was", "now", "by"), entries.map(line)),
  );
}

/** `restore` is null while the daemon would not take it. */
export function drawRuns(runs, published, reportOf, restore) {
  const when = { dateStyle: "medium", timeStyle: "short" };
  const choice = ({ run, status }) => {
    if (run === published) return html("b", { class: "published" }, "published");
    const attributes = { class: "link restore", disabled: !restore, click: () => restore(run) };
    return status === "done" && html("button", attributes, "Restore");
  };
  const line = (one) =>
    html(
      "tr",
      {},
      cells(
        String(numberOf(one.run)),
        one.started && new Date(one.started).toLocaleString([], when),
        one.action,
        html("b", { class: one.status === "done" ? "good" : "bad" }, one.status),
        one.seconds != null && `${fixed(one.seconds, 1)} s`,
        one.message,
        html("a", { href: reportOf(one.run), target: "_blank", rel: "noreferrer" }, "Report"),
        choice(one),
      ),
    );
  const head = heads("run", "started", "action", "ended", "took", "message", "", "");
  fill(byId("runs"), runs.length ? html("table", {}, head, runs.map(line)) : note("None yet."));
}
