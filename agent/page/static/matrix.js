// G: a table of numbers with error bars, or for a large array a colour map and one row's numbers.

import { byId, fill, fixed, html, note } from "./dom.js";

const MOST_COLUMNS = 20; // as numbers, on a laptop
const DEEPEST = 0.5; // the entry with the deepest colour: about the strongest crosstalk on a chip
const MAP = 440; // pixels a side
const ARROWS = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

function colour(value) {
  const depth = 0.75 * Math.sqrt(Math.min(1, Math.abs(value) / DEEPEST));
  const tint = value >= 0 ? [66, 135, 220] : [235, 120, 50];
  return `rgb(${tint.map((part) => Math.round(255 + (part - 255) * depth))})`;
}

const known = (matrix, k, j) => matrix.sigma[k][j] > 0;
const inferred = (matrix, k, j) => matrix.origin?.[k][j] === "inferred";
// During a run, it is known only at the end of each stage whether an entry was measured.
const provisional = (matrix, k, j) => matrix.origin?.[k][j] === null;
const kindOf = (...at) => (inferred(...at) ? "inferred" : provisional(...at) ? "provisional" : "");
const withError = (matrix, k, j) => `${fixed(matrix.g[k][j], 4)} ± ${fixed(matrix.sigma[k][j], 4)}`;

export const rowsKnown = (matrix) =>
  new Set(matrix?.gates.filter((_, k) => matrix.sigma[k].some((sigma) => sigma > 0)));

function inWords(matrix, k, j) {
  const entry = `Gate ${matrix.gates[j]} on ${matrix.gates[k]}`;
  if (k === j) return `${entry}: 1, by definition.`;
  if (!known(matrix, k, j)) return `${entry}: not measured.`;
  const how = { inferred: ", inferred from the entries around it", provisional: ", so far" };
  const test = matrix.tested && (matrix.tested[k][j] ? " The final test saw it." : " It was not tested.");
  return `${entry}: ${withError(matrix, k, j)}${how[kindOf(matrix, k, j)] ?? ""}.${test ?? ""}`;
}

function table(matrix, rows, chosen, choose) {
  const { gates, g, sigma, spacing } = matrix;
  const spaced = spacing?.some((volts) => volts !== null);
  const tight = gates.length > 14;
  const cell = (k, j) => {
    const picked = gates[k] === chosen.dot && gates[j] === chosen.gate ? "selected" : "";
    if (k === j) return html("td", { class: `one ${picked}` }, "1");
    if (!known(matrix, k, j)) return html("td", { class: `empty ${picked}` }, "·");
    const attributes = {
      class: `entry ${kindOf(matrix, k, j)} ${picked}`,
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
    pointerleave: () => read(matrix, chosen),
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
  if (picked >= 0) {
    pen.strokeRect(edge, edge + picked * size, size * gates.length, size);
    pen.strokeRect(edge + gates.indexOf(chosen.gate) * size, edge + picked * size, size, size);
  }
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
      {
        class: `${kindOf(matrix, k, j)} ${gates[j] === chosen.gate ? "selected" : ""}`,
        pointerdown: () => choose(gates[k], gates[j]),
      },
      html("th", {}, gates[j]),
      html("td", { style: { background: colour(g[k][j]) } }, withError(matrix, k, j)),
    );
  return html(
    "div",
    { class: "row" },
    html("b", {}, `Row of ${chosen.dot}`),
    note(columns.length ? "The largest entries first. Click the map for another row." : "Not measured yet."),
    html("div", { class: "scroll" }, html("table", {}, columns.map(line))),
    spacing?.[k] && note(`${fixed(spacing[k] * 1e3, 1)} mV for one electron`),
  );
}

function read(matrix, { dot, gate }) {
  const [k, j] = [dot, gate].map((name) => matrix.gates.indexOf(name));
  fill(byId("reading"), k >= 0 && j >= 0 && inWords(matrix, k, j));
}

/** Scrolls the chosen entry into the middle of its box if it is out of sight, and not the page. */
function reveal(box) {
  const [outer, inner] = [box, box.querySelector(".selected")].map((e) => e?.getBoundingClientRect());
  if (!inner) return;
  const labels = 50; // pixels that the rows' names cover
  if (inner.left < outer.left + labels || inner.right > outer.right) {
    box.scrollLeft += inner.left - outer.left - outer.width / 2;
  }
  if (inner.top < outer.top || inner.bottom > outer.bottom) {
    box.scrollTop += inner.top - outer.top - outer.height / 2;
  }
}

let revealed = ""; // the entry that was last scrolled to

/** A barrier's row says nothing until `couple` has measured it, and is left out until then. */
export function drawMatrix(matrix, barriers, chosen, choose) {
  const box = byId("matrix");
  const [good, verdict] = matrix?.verdict ?? [];
  fill(byId("verdict"), verdict && html("b", { class: good ? "good" : "wary" }, verdict));
  if (!matrix) {
    for (const id of ["reading", "how"]) fill(byId(id));
    box.onkeydown = null;
    return fill(box, note("No run has succeeded yet. Press Tune."));
  }
  const [{ gates }, measured] = [matrix, rowsKnown(matrix)];
  const rows = [...gates.keys()].filter((k) => !barriers.includes(gates[k]) || measured.has(gates[k]));
  const { scrollLeft = 0, scrollTop = 0 } = box.querySelector(".scroll") ?? {};
  fill(
    box,
    gates.length <= MOST_COLUMNS
      ? html("div", { class: "scroll" }, table(matrix, rows, chosen, choose))
      : [colourMap(matrix, rows, chosen, choose), oneRow(matrix, chosen, choose)],
  );
  box.querySelector(".scroll").scrollTo(scrollLeft, scrollTop);
  if (revealed !== (revealed = JSON.stringify(chosen))) reveal(box.querySelector(".scroll"));
  box.onkeydown = (event) => {
    if (!(event.key in ARROWS)) return;
    event.preventDefault();
    const [down, right] = ARROWS[event.key];
    const k = rows[rows.indexOf(gates.indexOf(chosen.dot)) + down];
    choose(gates[k] ?? chosen.dot, gates[gates.indexOf(chosen.gate) + right] ?? chosen.gate);
  };
  read(matrix, chosen);
  const kinds = new Set(rows.flatMap((k) => gates.map((_, j) => known(matrix, k, j) && kindOf(matrix, k, j))));
  fill(
    byId("how"),
    "U = G·V: a row for each dot, a column for each gate. ± is one standard deviation. ",
    kinds.has("inferred") && "Italics: inferred, not measured. ",
    kinds.has("provisional") && "Grey: not yet known to be measured or inferred. ",
    rows.some((k) => barriers.includes(gates[k])) && "A barrier's row is for its tunnel coupling. ",
    "Click an entry, or use the arrow keys.",
  );
}
