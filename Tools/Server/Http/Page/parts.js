// The pieces that the page is made of. A string only ever becomes a text node.

import { patch } from "./patch.js";

/** @typedef {Node | string} Content */
/** @typedef {(value: number) => string} Format */

/** @type {(tag: string, className: string, ...children: Content[]) => HTMLElement} */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/** @type {(id: string) => HTMLElement} */
export const byId = id => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(id: string, ...children: Content[]) => void} */
export const fill = (id, ...children) => patch(byId(id), Array.from(element("div", "", ...children).childNodes));

/**
 * Names an element, so that it stays the same one from refresh to refresh, even if its place changes.
 * @type {(key: string, made: HTMLElement) => HTMLElement}
 */
export function keyed(key, made) {
  made.dataset.key = key;
  return made;
}

/** @type {(text: string, tone: "good" | "warn" | "bad" | "") => HTMLElement} */
export const pill = (text, tone) => element("span", `pill ${tone}`, text);

/** @type {(share: number) => HTMLElement} */
export function bar(share) {
  const filled = element("span", "");
  filled.style.width = `${100 * Math.min(share, 1)}%`;
  return element("span", "bar", filled);
}

/**
 * A heading that begins with # is that of a column of figures. Each row comes with a name that lasts from refresh to refresh.
 * @type {(headings: string[], rows: [string, Content[]][]) => HTMLElement}
 */
export function table(headings, rows) {
  if (rows.length === 0)
    return element("table", "", element("tr", "", element("td", "none", "None")));
  /** @type {(tag: string, cells: Content[]) => HTMLElement} */
  const row = (tag, cells) =>
    element("tr", "", ...cells.map((cell, index) => element(tag, headings[index].startsWith("#") ? "figure" : "", cell)));
  const heading = row("th", headings.map(text => text.replace("#", "")));
  return element("table", "", heading, ...rows.map(([key, cells]) => keyed(key, row("td", cells))));
}

/** @type {<T>(items: T[], figure: (item: T) => number) => number} */
export const sum = (items, figure) => items.reduce((total, item) => total + figure(item), 0);

/** @type {(units: [number, string][]) => Format} */
const scaled = units => value => {
  const [size, name] = units.filter(([each], index) => index === 0 || value >= each).slice(-1)[0];
  const figure = value / size;
  return `${Number(figure.toFixed(figure < 10 ? 2 : figure < 100 ? 1 : 0))}${name}`;
};

export const amount = scaled([[1, ""], [1e3, " k"], [1e6, " M"]]);
export const size = scaled([[1, " B"], [2 ** 10, " KiB"], [2 ** 20, " MiB"], [2 ** 30, " GiB"], [2 ** 40, " TiB"]]);
export const microseconds = scaled([[1, " µs"], [1e3, " ms"], [1e6, " s"], [6e7, " min"], [36e8, " h"], [864e8, " d"]]);

/** @type {Format} */
export const milliseconds = value => microseconds(value * 1e3);

/** @type {Format} */
export const whole = value => value.toLocaleString("en");

/** @type {(time: Date) => string} As the troubles and the log give times. */
export const utc = time => `${time.toISOString().slice(0, 19).replace("T", " ")} UTC`;

/** @type {(value: number | null, format: Format) => string} */
export const shown = (value, format) => value === null ? "–" : format(value);
