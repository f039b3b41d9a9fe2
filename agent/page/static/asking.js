// The dialog that asks before a command, with a field for each of the command's keys.

import { byId, fill, html } from "./dom.js";

/** "1" as a number, or "P1=2, P2=0" by gate. */
function byGate(text, scale) {
  const number = (word) => {
    if (!word.trim() || !Number.isFinite(Number(word))) throw new Error(`“${word}” is not a number.`);
    return Number(word) / scale;
  };
  if (!text.includes("=")) return number(text);
  const parts = text.split(",").filter((part) => part.trim());
  const pairs = parts.map((part) => [part.slice(0, Math.max(0, part.lastIndexOf("="))).trim(), part]);
  if (new Map(pairs).size < pairs.length) throw new Error("A gate is named twice.");
  return Object.fromEntries(pairs.map(([gate, part]) => [gate, number(part.split("=").at(-1))]));
}

// Those with `read` are typed in, and left out of the command if they are empty.
const FIELDS = {
  electrons: {
    label: "Electrons or holes: one count for every dot, or such as P1=2, P2=0",
    value: "1",
    read: (text) => byGate(text, 1),
  },
  to: {
    label: "Set the couplings to, in µeV: such as 30, or B1=30, B2=10. Leave it empty to only measure.",
    read: (text) => byGate(text, 1e6),
  },
  every: {
    label: "Seconds between checks. With 0, it checks once.",
    value: "600",
    read: (text) => byGate(text, 1),
  },
  centre: { label: "Also centre each dot at each check, which moves the working point" },
  here: { label: "Start where the gates stand, and keep that as the working point" },
  guess: { label: "Test the config's guess instead of the published G" },
  point: { label: "Also ramp the gates to that run's working point" },
};

let stillHolds = () => true;

function field(key) {
  const { label, value, read } = FIELDS[key];
  const input = html("input", { id: `key-${key}`, type: read ? "text" : "checkbox", value });
  return html("label", {}, read ? [label, input] : [input, ` ${label}`]);
}

function entered(key) {
  const input = byId(`key-${key}`);
  if (!FIELDS[key].read) return input.checked || undefined;
  return input.value.trim() ? FIELDS[key].read(input.value) : undefined;
}

/**
 * Resolves to the keys that were entered, or to null. The dialog closes by itself, and resolves to
 * false, once `holds` is false. `consequence` is given the state of the check boxes.
 */
export function ask({ action, question, consequence, keys = [], holds }) {
  const [dialog, shown] = [byId("asking"), keys.filter((key) => key in FIELDS)];
  const boxes = shown.filter((key) => !FIELDS[key].read);
  const valuesOf = (some) => Object.fromEntries(some.map((key) => [key, entered(key)]));
  fill(byId("question"), question);
  fill(byId("fields"), shown.map(field));
  fill(byId("mistake"));
  fill(byId("yes"), `Yes, ${action}`);
  dialog.onchange = () => fill(byId("consequence"), consequence(valuesOf(boxes)));
  dialog.onchange();
  stillHolds = holds;
  let values = null;
  byId("yes").onclick = () => {
    try {
      values = holds() && valuesOf(shown);
      dialog.close();
    } catch (mistake) {
      fill(byId("mistake"), mistake.message);
    }
  };
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(holds() && values)));
}

export function closeIfOutdated() {
  if (byId("asking").open && !stillHolds()) byId("asking").close();
}

byId("no").onclick = () => byId("asking").close();
