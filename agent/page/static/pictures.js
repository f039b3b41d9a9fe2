// Measured data: the pictures of pairs with their fitted lines, and the newest sweeps.

import { byId, fill, fixed, html, note, numberOf, sentence, svg } from "./dom.js";

const FRAME = { viewBox: "0 0 100 100", preserveAspectRatio: "none" };

function image(shown) {
  if (shown.trace) {
    const last = Math.max(shown.trace.length - 1, 1);
    const points = shown.trace.map((level, n) => `${(100 * n) / last},${92 - 0.84 * level}`);
    return svg("svg", { ...FRAME, class: "trace" }, svg("polyline", { points: points.join(" ") }));
  }
  const href = `data:image/png;base64,${shown.png}`;
  return svg(
    "svg",
    FRAME,
    shown.png && svg("image", { href, width: 100, height: 100, preserveAspectRatio: "none" }),
    shown.lines?.map(([x1, y1, x2, y2]) => svg("line", { x1, y1, x2, y2 })),
  );
}

const spans = (shown) => (shown.spans?.length ? `${shown.spans.join(" × ")} mV` : "");

function pair(shown) {
  const [across, up] = shown.axes;
  const { g12, g21 } = shown.figures;
  const cause = shown.refusal?.split(". ")[0];
  const found = cause ? "no fit" : `${fixed(g12, 3)}, ${fixed(g21, 3)}`;
  const title = `${shown.title}, ${spans(shown)}. ${across} runs across, and ${up} up. ${
    cause
      ? `${cause}. A picture without a fit changes nothing.`
      : "The two numbers are the slopes of its lines. They are far less precise than G."
  }`;
  const caption = [html("b", {}, `${across} vs ${up}`), html("small", {}, found)];
  return html("figure", { title }, image(shown), html("figcaption", {}, caption));
}

let figures = new Map(); // those on the page, by their content

/** Newest first. A figure that is there already stays, so the browser need not decode it again. */
function showPairs(pictures) {
  const keyed = pictures.map((shown) => [shown.title + shown.png, shown]);
  figures = new Map(keyed.map(([key, shown]) => [key, figures.get(key) ?? pair(shown)]));
  const [strip, wanted] = [byId("pictures"), new Set(figures.values())];
  for (const child of [...strip.children]) if (!wanted.has(child)) child.remove();
  for (const figure of wanted) if (!figure.isConnected) strip.prepend(figure);
}

export function drawPictures({ run, pictures } = { pictures: [] }, running) {
  const hint = "If G is right, lines run straight up and across. Their slopes are a rough check.";
  fill(byId("pictured"), pictures.length > 0 && `Run ${numberOf(run)}. ${hint}`);
  const none = running
    ? "None yet. A fast rack takes one as soon as both dots of a pair are measured."
    : "None. A tune takes them on a fast rack, or with tuning.pictures: true.";
  showPairs(pictures);
  if (!pictures.length) fill(byId("pictures"), note(none));
}

/** The daemon draws each as an image, in which nothing can run. */
export function drawTraces({ run, traces } = { traces: [] }) {
  const figure = (trace) => {
    const src = `data:image/svg+xml,${encodeURIComponent(trace.svg)}`;
    return html("figure", {}, html("img", { src, alt: trace.title }), html("figcaption", {}, trace.title));
  };
  byId("curves").hidden = !traces.length;
  fill(byId("traced"), `Run ${numberOf(run)}. The data are blue, and fits orange.`);
  fill(byId("traces"), traces.map(figure));
}

export function drawSweep(shown) {
  if (!shown) return fill(byId("sweep"));
  const what = shown.kind === "cloud" ? `Sweeps across a line of ${shown.title}` : shown.title;
  const caption = html("figcaption", {}, html("small", {}, sentence(what)));
  const title = `The newest data. Each sweep covers ${spans(shown)}.`;
  fill(byId("sweep"), html("figure", { title }, image(shown), caption));
}
