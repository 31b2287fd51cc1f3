// Tables of figures. The figure that matters goes in the second column, which a phone shows without scrolling.
import { element, note, scrollable } from "./dom.js";
import { margin, signed } from "./format.js";

const ROUNDING = 1e-9; // an interval this narrow beside its figure is no error of the calculation

/** A row whose first cell names it. A cell is text, a node or a list of them. */
export function figureRow([name, ...figures]) {
  const cells = figures.map((figure) => element("td", { className: "number" }, ...[figure].flat()));
  return element("tr", {}, element("th", { scope: "row" }, ...[name].flat()), ...cells);
}

export function figureTable(name, columns, rows, { caption, total } = {}) {
  const heads = columns.map((title, place) => element("th", { scope: "col", className: place ? "number" : "" }, title));
  const table = element(
    "table",
    { className: "amounts", ariaLabel: name },
    element("thead", {}, element("tr", {}, ...heads)),
    element("tbody", {}, ...rows.map(figureRow)),
    total && element("tfoot", {}, figureRow(total)),
  );
  const box = scrollable(element("div", { className: "scroll" }, table), name);
  return element("div", {}, box, element("p", { className: "note" }, caption));
}

/** An estimate, over the reach of its 95% interval unless it is exact. */
export function estimateCell(estimate, unit, { isMove = false } = {}) {
  const text = unit.text(estimate.value);
  const reach = margin(estimate);
  return [isMove ? signed(text) : text, reach > ROUNDING * Math.abs(estimate.value) && note(` ± ${unit.error(reach)}`)];
}

export const moveCell = (estimate, unit) => estimateCell(estimate, unit, { isMove: true });
