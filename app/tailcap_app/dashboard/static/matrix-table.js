// A matrix as a heat map that is also a plain table: every cell has its number, and colour only adds to it.
import { element, scrollable } from "./dom.js";

const SHADES = 6; // as many as new.css has
const MOST_SHOWN = 60; // rows and columns; nobody reads more, and 500 by 500 would stall the page
const FAINTEST_CHANCE = 1e-4;

export const CORRELATIONS = { write: (value) => value.toFixed(2).replace("-", "−"), heat: (value) => value };
export const CHANCES = {
  write: (value) => (value ? (value * 100).toFixed(value < FAINTEST_CHANCE ? 4 : 2) : "0"),
  // On a log scale, or only the diagonal would show.
  heat: (value) => Math.max(0, 1 - Math.log(value) / Math.log(FAINTEST_CHANCE)),
};
export const RATES = { write: (value) => (value * 100).toFixed(2), heat: (value, largest) => value / largest };

/** `style` is one of the three above. */
export function matrixTable({ caption, corner, rows, columns, cells }, style) {
  const shown = cells.slice(0, MOST_SHOWN).map((row) => row.slice(0, MOST_SHOWN));
  const largest = Math.max(...shown.flat().map(Math.abs)) || 1;
  const cell = (value) => {
    const heat = style.heat(value, largest);
    const shade = Math.min(SHADES, Math.round(Math.abs(heat) * SHADES));
    return element("td", { className: `shade-${shade}${heat < 0 ? " below" : ""}` }, style.write(value));
  };
  const heading = (scope, name) => element("th", { scope }, name);
  const titles = [corner, ...columns.slice(0, MOST_SHOWN)].map((name) => heading("col", name));
  const isCut = Math.max(rows.length, columns.length) > MOST_SHOWN;
  const cut = isCut ? `. The first ${MOST_SHOWN} rows and columns are shown, and all are used` : "";
  const table = element(
    "table",
    {},
    element("caption", {}, caption + cut),
    element("thead", {}, element("tr", {}, ...titles)),
    element("tbody", {}, ...shown.map((row, at) => element("tr", {}, heading("row", rows[at]), ...row.map(cell)))),
  );
  return scrollable(element("div", { className: "matrix" }, table), caption);
}

export function correlationMatrix({ names, correlation }) {
  const caption = `Correlation of ${names.length} factors`;
  const cells = correlation ?? names.map((_, row) => names.map((_, column) => Number(row === column)));
  return { caption, corner: "Factor", rows: names, columns: names, cells };
}
