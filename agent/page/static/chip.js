// The chip from above: dots, barriers, reservoirs and charge sensors, and what each is doing.

import { byId, fill, html, note, numberOf, svg } from "./dom.js";

const PITCH = 60; // from one dot to the next
const RADIUS = 20;
const PARTS = {
  waiting: "not yet",
  measuring: "measuring",
  held: "held",
  merged: "merged",
  done: "done",
  failed: "failed",
};
const MEANINGS = {
  waiting: "Its row of G is not measured yet.",
  measuring: "Its row of G is being measured.",
  held: "It is held on the flank of its peak, and senses the dots near it.",
  merged: "Its gate is raised so far that it is part of the reservoir.",
  done: "Its row of G is measured.",
  failed: "It could not be measured.",
};

const mean = (points) => [0, 1].map((n) => points.reduce((s, p) => s + p[n], 0) / points.length);

/** Where each dot lies. Staggered rows use every other column, so their columns are narrower. */
function sitesOf(device, coupled) {
  const adjacent = device.layout.some((row) => row.some((dot, c) => dot && row[c + 1]));
  const crowded = device.layout.length > 4 || device.layout[0].length > 8;
  const pitch = PITCH * (coupled ? (adjacent ? 1.8 : 2.1) : Object.keys(device.barriers).length ? 1.35 : crowded ? 0.78 : 1);
  const [wide, tall] = adjacent ? [pitch, pitch] : [0.8 * pitch, 0.8 * pitch];
  const sites = new Map();
  device.layout.forEach((row, r) =>
    row.forEach((dot, c) => dot && sites.set(dot, [c * wide, r * tall])),
  );
  return sites;
}

/** Hands out places around the array, each on the side toward which some dots lie. */
function outskirts(sites, reach) {
  const all = [...sites.values()];
  const low = [0, 1].map((n) => Math.min(...all.map((p) => p[n])));
  const high = [0, 1].map((n) => Math.max(...all.map((p) => p[n])));
  const taken = [];
  return (points) => {
    const place = mean(points);
    const lean = [0, 1].map((n) => (place[n] - (low[n] + high[n]) / 2) / (high[n] - low[n] || 1));
    const axis = Math.abs(lean[0]) > Math.abs(lean[1]) + 1e-6 ? 0 : 1;
    const way = lean[axis] > 1e-6 ? 1 : -1;
    place[axis] = way > 0 ? high[axis] : low[axis];
    do place[axis] += way * reach[axis] * PITCH;
    while (taken.some((other) => Math.hypot(other[0] - place[0], other[1] - place[1]) < 45));
    taken.push(place);
    return { place, axis };
  };
}

function label(text, [x, y], room, kind, turned = false) {
  const size = Math.max(6, Math.min(kind === "name" ? 14 : 11, (1.7 * room) / text.length));
  const transform = turned ? `rotate(-90 ${x} ${y})` : null;
  return svg("text", { x, y, class: kind, "font-size": size, transform }, text);
}

const wire = ([x1, y1], [x2, y2], kind) => svg("line", { x1, y1, x2, y2, class: kind });

/** A tunnel coupling, below a bond that lies flat and beside one that stands. */
function bondLabel({ dots, words, refusal }, [a, b]) {
  const [x, y] = mean([a, b]);
  const upright = Math.abs(a[0] - b[0]) < 1;
  const place = (n) => (upright ? { x: x + 17, y: y - 5 + 11 * n } : { x, y: y + 18 + 11 * n });
  const lines = words[0] ? words.map((text) => text.replace(/ ± \S+/, "")) : ["no t"];
  return svg(
    "g",
    { class: upright ? "coupling upright" : "coupling" },
    svg("title", {}, `Tunnel coupling of ${dots.join(" and ")}: ${words[0] ? words.join(", ") : refusal}`),
    lines.map((text, n) => svg("text", place(n), text)),
  );
}

function shapes(device, partOf, found, selected, choose) {
  const couplings = found?.couplings ?? [];
  const sites = sitesOf(device, couplings.length > 0);
  const outside = outskirts(sites, [couplings.length && device.layout.length > 1 ? 1.55 : 0.95, 0.95]);
  const at = (dots) => dots.map((dot) => sites.get(dot));
  const [under, over, extent] = [[], [], [...sites.values()]];
  const dot = (gate, [cx, cy], kind, about) => {
    const k = device.gates.indexOf(gate);
    const [volts, count] = [device.operating?.[k], found?.electrons?.[k] ?? null];
    const operated = volts == null ? "" : `, operated at ${Number(volts.toFixed(5))} V`;
    const classes = `${kind} ${partOf(gate)} ${gate === selected ? "selected" : ""}`;
    return svg(
      "g",
      { class: classes, pointerdown: () => choose(gate) },
      svg("title", {}, `${about}${gate}${operated}. ${MEANINGS[partOf(gate)]}`),
      svg("circle", { cx, cy, r: RADIUS }),
      label(gate, [cx, count === null ? cy : cy - 6], 2 * RADIUS - 4, "name"),
      count !== null && label(`${count} ${device.holes ? "h" : "e"}`, [cx, cy + 8], 30, "count"),
    );
  };
  for (const [name, dots] of Object.entries(device.reservoirs)) {
    const { place, axis } = outside(at(dots));
    const along = at(dots).map((point) => point[1 - axis]);
    const length = Math.max(...along) - Math.min(...along) + 2 * RADIUS + 12;
    const [width, height] = axis ? [length, 26] : [26, length];
    const box = { x: place[0] - width / 2, y: place[1] - height / 2, width, height, rx: 6 };
    const foot = (point) => (axis ? [point[0], place[1]] : [place[0], point[1]]);
    under.push(at(dots).map((point) => wire(point, foot(point), "lead")));
    over.push(svg("rect", { ...box, class: "reservoir" }));
    over.push(label(name, place, length, "small", !axis));
    extent.push(place);
  }
  for (const [name, sensor] of Object.entries(device.sensors)) {
    const { place, axis } = outside(at(sensor.sees));
    const above = axis && place[1] < 0;
    const about = `Charge sensor ${name}, which sees ${sensor.sees.join(", ")}. Its gate is `;
    over.push(dot(sensor.gate, place, "dot sensor", about));
    const aside = (distance) => [place[0], place[1] + (above ? -distance : distance)];
    over.push(label(name, aside(RADIUS + 10), PITCH, "small"));
    extent.push(place, aside(10));
  }
  for (const [name, dots] of Object.entries(device.barriers)) {
    const [x, y] = dots.length > 1 ? mean(at(dots)) : outside(at(dots)).place;
    under.push(at(dots).map((point) => wire(point, [x, y], "bond")));
    over.push(
      svg(
        "g",
        { class: "barrier" },
        svg("title", {}, `Barrier ${name}, beside ${dots.join(" and ")}`),
        svg("rect", { x: x - 14, y: y - 10, width: 28, height: 20, rx: 4 }),
        label(name, [x, y], 25, "small"),
      ),
    );
    extent.push([x, y]);
  }
  for (const coupling of couplings.filter(({ dots }) => dots.every((name) => sites.has(name)))) {
    const ends = at(coupling.dots);
    const [x, y] = mean(ends);
    under.push(wire(...ends, "bond"));
    over.push(bondLabel(coupling, ends));
    extent.push([x + 36, y + 8]);
  }
  for (const [name, site] of sites) over.push(dot(name, site, "dot", ""));
  return { drawn: [under, over], extent };
}

/**
 * `parts` says what some gates are doing, and `done` holds those whose rows are known. The counts
 * and couplings of the `published` matrix are drawn only if it is from the present working point.
 */
export function drawChip(device, parts, done, published, selected, choose) {
  const apart = (volts, k) => Math.abs(volts - published.operating?.[k]) > device.tolerance;
  const elsewhere = published && device?.operating?.some(apart);
  const counted = published?.electrons?.some((count) => count !== null);
  const known = [counted && "charge state", published?.couplings.length && "tunnel couplings"];
  const what = known.filter(Boolean).join(" and ");
  const run = published && `run ${numberOf(published.run)}`;
  const drawnFrom = what && `The ${what} as ${run} left them.`;
  fill(byId("charges"), elsewhere ? `The published G, of ${run}, is from another working point.` : drawnFrom);
  if (!device) {
    const why = "The daemon has not described its chip. It may be an earlier release, or the ";
    return fill(byId("chip"), note(why + "broker's ACL may lack the topics under view/."));
  }
  const partOf = (gate) => parts.get(gate) ?? (done.has(gate) ? "done" : "waiting");
  const { drawn, extent } = shapes(device, partOf, elsewhere ? null : published, selected, choose);
  const margin = RADIUS + 10;
  const [left, top] = [0, 1].map((n) => Math.min(...extent.map((p) => p[n])) - margin);
  const [right, bottom] = [0, 1].map((n) => Math.max(...extent.map((p) => p[n])) + margin);
  const viewBox = `${left} ${top} ${right - left} ${bottom - top}`;
  const style = { maxWidth: `${1.3 * (right - left)}px` };
  fill(byId("chip"), svg("svg", { viewBox, style, role: "img", "aria-label": "The chip" }, drawn));
  const failed = [...parts.values()].includes("failed");
  const merging = Object.keys(device.reservoirs).length > 0;
  const keys = Object.entries(PARTS)
    .filter(([part]) => (part !== "failed" || failed) && (part !== "merged" || merging))
    .map(([part, word]) => html("span", { class: `key ${part}`, title: MEANINGS[part] }, word));
  fill(byId("legend"), keys);
}
