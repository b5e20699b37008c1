// Small helpers for the page. Whatever the fleet says is only ever set as text, never as markup.
export const byId = (id) => document.getElementById(id);

export function setText(element, text, className = element.className) {
  if (element.textContent !== text) element.textContent = text;
  element.className = className;
}

// Gives `parent` a child for each item. Children are kept from one call to the next, and so is the focus in them.
export function fill(parent, items, make, update) {
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) parent.append(make());
  items.forEach((item, index) => update(parent.children[index], item));
}

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

const formats = [];

export function number(value, digits = 0, unit = "") {
  if (value === null || value === undefined) return "–";
  formats[digits] ??= new Intl.NumberFormat("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  const text = formats[digits].format(Number(value.toFixed(digits)) + 0).replace("-", "−");
  return unit ? `${text}\u00a0${unit}` : text;
}

export function clock(time_s) {
  const whole = Math.max(0, Math.floor(time_s));
  const two = (value) => String(value).padStart(2, "0");
  return `${Math.floor(whole / 3600)}:${two(Math.floor(whole / 60) % 60)}:${two(whole % 60)}`;
}
