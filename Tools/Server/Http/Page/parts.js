// The pieces that the page is made of. A string only ever becomes a text node.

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

/**
 * Leaves what has not changed alone, so that a selection in it lasts.
 * @type {(id: string, ...children: Element[]) => void}
 */
export function fill(id, ...children) {
  const old = byId(id).children;
  if (old.length !== children.length || children.some((child, index) => !child.isEqualNode(old[index])))
    byId(id).replaceChildren(...children);
}

/** @type {(text: string, tone: "good" | "warn" | "bad") => HTMLElement} */
export const pill = (text, tone) => element("span", `pill ${tone}`, text);

/** @type {(share: number) => HTMLElement} */
export function bar(share) {
  const filled = element("span", "");
  filled.style.width = `${100 * Math.min(share, 1)}%`;
  return element("span", "bar", filled);
}

/**
 * A heading that begins with # is that of a column of figures.
 * @type {(headings: string[], rows: Content[][]) => HTMLElement}
 */
export function table(headings, rows) {
  if (rows.length === 0)
    return element("p", "none", "None");
  /** @type {(tag: string, cells: Content[]) => HTMLElement} */
  const row = (tag, cells) =>
    element("tr", "", ...cells.map((cell, index) => element(tag, headings[index].startsWith("#") ? "figure" : "", cell)));
  return element("table", "", row("th", headings.map(text => text.replace("#", ""))), ...rows.map(cells => row("td", cells)));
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

/** @type {(value: number | null, format: Format) => string} */
export const shown = (value, format) => value === null ? "–" : format(value);
