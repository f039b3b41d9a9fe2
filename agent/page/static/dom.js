// Builds elements. A string always becomes a text node, so no name can become markup.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (name === "style") Object.assign(element.style, value);
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  fill(element, children);
  return element;
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const note = (text) => html("p", { class: "note" }, text);

/** With a true minus sign, and none on a zero. */
export const fixed = (value, decimals) =>
  value.toFixed(decimals).replace(/^-(?=[0.]*$)/, "").replace("-", "−");

/** A run's name starts with its number. */
export const numberOf = (run) => parseInt(run, 10);

export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
