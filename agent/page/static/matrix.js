// G: a table of numbers with error bars, or for a large array a colour map and one row's numbers.

import { byId, fill, fixed, html, note } from "./dom.js";

const MOST_COLUMNS = 20; // as numbers, on a laptop
const DEEPEST = 0.5; // the entry with the deepest colour: about the strongest crosstalk on a chip
const MAP = 440; // pixels a side
const LISTED = 14; // entries of the chosen row beside a colour map

function colour(value) {
  const depth = 0.75 * Math.sqrt(Math.min(1, Math.abs(value) / DEEPEST));
  const tint = value >= 0 ? [66, 135, 220] : [235, 120, 50];
  return `rgb(${tint.map((part) => Math.round(255 + (part - 255) * depth))})`;
}

const known = (matrix, k, j) => matrix.sigma[k][j] > 0;
const inferred = (matrix, k, j) => matrix.origin?.[k][j] === "inferred";
const withError = (matrix, k, j) => `${fixed(matrix.g[k][j], 4)} ± ${fixed(matrix.sigma[k][j], 4)}`;

export const rowsKnown = (matrix) =>
  new Set(matrix?.gates.filter((_, k) => matrix.sigma[k].some((sigma) => sigma > 0)));

function inWords(matrix, k, j) {
  const entry = `Gate ${matrix.gates[j]} on dot ${matrix.gates[k]}`;
  if (k === j) return `${entry}: 1, by definition.`;
  if (!known(matrix, k, j)) return `${entry}: not measured.`;
  const how = inferred(matrix, k, j) ? ", inferred from the entries around it" : "";
  return `${entry}: ${withError(matrix, k, j)}${how}.`;
}

function table(matrix, rows, chosen, choose) {
  const { gates, g, sigma, spacing } = matrix;
  const spaced = spacing?.some((volts) => volts !== null);
  const tight = gates.length > 14;
  const cell = (k, j) => {
    if (k === j) return html("td", { class: "one" }, "1");
    if (!known(matrix, k, j)) return html("td", { class: "empty" }, "·");
    const picked = gates[k] === chosen.dot && gates[j] === chosen.gate;
    const attributes = {
      class: `entry ${inferred(matrix, k, j) ? "inferred" : ""} ${picked ? "selected" : ""}`,
      style: { background: colour(g[k][j]) },
      title: inWords(matrix, k, j),
      pointerdown: () => choose(gates[k], gates[j]),
    };
    // Rounded up, so that no error bar reads as zero.
    const error = fixed(Math.ceil(sigma[k][j] * 1000) / 1000, 3).replace(/^0/, "");
    const value = tight ? fixed(g[k][j], 3).replace(/\b0\./, ".") : fixed(g[k][j], 3);
    return html("td", attributes, value, html("small", {}, `±${error}`));
  };
  const gap = (volts) => html("td", { class: "gap" }, volts === null ? "·" : fixed(volts * 1e3, 1));
  const about = "Spacing: millivolts of the dot's virtual gate for one electron";
  const head = gates.map((gate) => html("th", { scope: "col", title: gate }, gate));
  return html(
    "table",
    { class: tight ? "g tight" : "g" },
    html("tr", {}, html("td"), head, spaced && html("th", { title: about }, "mV/e")),
    rows.map((k) => [
      html(
        "tr",
        {},
        html("th", { scope: "row", title: gates[k] }, gates[k]),
        gates.map((_, j) => cell(k, j)),
        spaced && gap(spacing[k]),
      ),
    ]),
  );
}

function colourMap(matrix, rows, chosen, choose) {
  const { gates, g } = matrix;
  const [edge, size, scale] = [38, Math.min(22, MAP / gates.length), 2 * devicePixelRatio];
  const [width, height] = [edge + size * gates.length + 2, edge + size * rows.length + 2];
  const entryAt = ({ offsetX, offsetY }) => {
    const [n, j] = [offsetY, offsetX].map((offset) => Math.floor((offset - edge) / size));
    return n in rows && j in gates ? [rows[n], j] : null;
  };
  const canvas = html("canvas", {
    width: width * scale,
    height: height * scale,
    style: { width: `${width}px`, height: `${height}px` },
    pointermove: (e) => entryAt(e) && fill(byId("reading"), inWords(matrix, ...entryAt(e))),
    pointerdown: (e) => entryAt(e) && choose(...entryAt(e).map((index) => gates[index])),
  });
  const pen = canvas.getContext("2d");
  pen.scale(scale, scale);
  rows.forEach((k, n) =>
    gates.forEach((_, j) => {
      pen.fillStyle = k === j ? "#14213d" : known(matrix, k, j) ? colour(g[k][j]) : "#eef0f4";
      pen.fillRect(edge + j * size, edge + n * size, size, size);
    }),
  );
  const every = size >= 12 ? 1 : size >= 6 ? 5 : 10;
  Object.assign(pen, { fillStyle: "#4b5568", font: "11px sans-serif", textBaseline: "middle" });
  const middle = (n) => edge + (n + 0.5) * size;
  pen.textAlign = "right";
  rows.forEach((k, n) => n % every || pen.fillText(gates[k], edge - 4, middle(n), edge - 4));
  const picked = rows.indexOf(gates.indexOf(chosen.dot));
  pen.strokeStyle = "#d9480f";
  if (picked >= 0) pen.strokeRect(edge, edge + picked * size, size * gates.length, size);
  pen.rotate(-Math.PI / 2);
  pen.textAlign = "left";
  gates.forEach((gate, j) => j % every || pen.fillText(gate, 4 - edge, middle(j), edge - 4));
  return canvas;
}

function oneRow(matrix, chosen, choose) {
  const { gates, g, spacing } = matrix;
  const k = gates.indexOf(chosen.dot);
  const columns = k < 0 ? [] : [...gates.keys()].filter((j) => known(matrix, k, j));
  columns.sort((a, b) => Math.abs(g[k][b]) - Math.abs(g[k][a]));
  const line = (j) =>
    html(
      "tr",
      { class: inferred(matrix, k, j) && "inferred", pointerdown: () => choose(gates[k], gates[j]) },
      html("th", {}, gates[j]),
      html("td", { style: { background: colour(g[k][j]) } }, withError(matrix, k, j)),
    );
  return html(
    "div",
    { class: "row" },
    html("b", {}, `Row of ${chosen.dot}`),
    note(columns.length ? "Its largest entries. Click a dot for another." : "Not measured yet."),
    html("table", {}, columns.slice(0, LISTED).map(line)),
    spacing?.[k] && note(`${fixed(spacing[k] * 1e3, 1)} mV for one electron`),
  );
}

/** A barrier has no dot, so its row says nothing and is left out. */
export function drawMatrix(matrix, barriers, chosen, choose) {
  if (!matrix) {
    fill(byId("reading"));
    return fill(byId("matrix"), note("No run has succeeded yet. Press Tune."));
  }
  const rows = [...matrix.gates.keys()].filter((k) => !barriers.includes(matrix.gates[k]));
  const small = matrix.gates.length <= MOST_COLUMNS;
  fill(
    byId("matrix"),
    small
      ? table(matrix, rows, chosen, choose)
      : [colourMap(matrix, rows, chosen, choose), oneRow(matrix, chosen, choose)],
  );
  const italics = matrix.origin ? " Italics: inferred, not measured." : "";
  const how = "U = G·V: a row for each dot, a column for each gate. ± is one standard deviation.";
  fill(byId("reading"), how + italics);
}
