// Pages are built from elements and text nodes alone, so that no one's text is ever read as markup.

const SVG_TAGS = new Set(["svg", "g", "rect", "path", "circle"]);

/** `h("a.button", {href}, "text", child)`. Null, false and nested arrays may stand among the children. */
export function h(selector, attributes, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  if (attributes?.constructor !== Object) return fill(element, attributes, children);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const card = (title, caption, ...content) =>
  h("section.card", h("h2", title), caption && h("p.caption", caption), content);

export const blank = (text) => h("p.blank", text);

/** `columns` are [heading, row => cell, class]. */
export function table(columns, rows) {
  const cells = (row) =>
    columns.map(([name, cell, kind]) => h("td", { class: kind, "data-name": name }, cell(row)));
  const head = columns.map(([name, , kind]) => h("th", { class: kind, scope: "col" }, name));
  return h(
    "div.scroll",
    h(
      "table",
      h("thead", h("tr", head)),
      h(
        "tbody",
        rows.map((row) => h("tr", cells(row))),
      ),
    ),
  );
}

/** A part of a live page. `show(data)` redraws it only if the data differs, and keeps the focus on a link. */
export function slot(draw) {
  const element = h("div.slot");
  let shown;
  element.show = (...data) => {
    const key = JSON.stringify(data);
    if (key === shown) return;
    shown = key;
    const href = element.contains(document.activeElement) && document.activeElement.href;
    fill(element, draw(...data));
    if (href) [...element.querySelectorAll("a")].find((link) => link.href === href)?.focus();
  };
  return element;
}

export const MISSING = "–";
export const fixed = (value, digits, unit = "") => (value == null ? MISSING : value.toFixed(digits) + unit);
export const percent = (value) => (value > 0 && value < 0.5 ? "<1%" : fixed(value, 0, "%"));
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export function change(points) {
  if (points == null) return MISSING;
  const whole = Math.round(Math.abs(points));
  return whole ? `${points > 0 ? "▲" : "▼"} ${count(whole, "point")}` : "no change";
}

export function ago(seconds) {
  if (seconds < 60) return "just now";
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min ago`;
  return seconds < 48 * 3600
    ? `${Math.floor(seconds / 3600)} h ago`
    : `${Math.floor(seconds / 86400)} days ago`;
}

/** A date that the server has already put on the patient's calendar. */
export const dayName = (day, format = "%-d %b") => d3.utcFormat(format)(new Date(day));

/** 9.5 is "09:30". */
export function clock(hours) {
  const minutes = Math.round(hours * 60);
  return [Math.floor(minutes / 60), minutes % 60].map((part) => String(part).padStart(2, "0")).join(":");
}
