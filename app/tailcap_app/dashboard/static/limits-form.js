// The limits of a request, as rows of a form.
import { book } from "./book-survey.js";
import { AMOUNT, PERCENT, echo, fold, offerNames, put, take, takeRequired } from "./boxes.js";
import { byId, copyOf, setChoices } from "./dom.js";
import { parsePercent } from "./format.js";

const rows = byId("limits").querySelector(".rows");
const addButton = byId("limits").querySelector(".add");
const termOf = (row, name) => row.querySelector(`[data-term=${name}]`);
const conditionsOf = (row) => [...row.querySelector(".conditions").children];
const isOnTail = (row) => ["es", "allocated_capital"].includes(termOf(row, "measure").value);
const LEVEL = { ...PERCENT, parse: parsePercent };
let listCount = 0;

/** One value or several. A value of the book may itself hold a comma. */
const valuesIn = (column) => ({
  write: (values) => [values].flat().join(", "),
  parse: (text) =>
    book.valuesOf(column).some((value) => fold(value) === fold(text)) ? text : text.split(/\s*,\s*/).filter(Boolean),
});

function refresh() {
  [...rows.children].forEach((row, place) => {
    row.querySelector("legend").textContent = `Limit ${place + 1}`;
    termOf(row, "confidence").closest("label").hidden = !isOnTail(row);
    const choices = { none: "All positions together", title: (name) => `Each ${name}` };
    offerNames(termOf(row, "by"), ["obligor", "position", ...book.tags], choices);
    for (const condition of conditionsOf(row)) {
      const column = condition.querySelector("select");
      offerNames(column, [...book.tags, "obligor", "id"], { none: "(no condition)" });
      setChoices(condition.querySelector("datalist"), book.valuesOf(column.value));
    }
  });
}

function addCondition(row, column = "", values = null) {
  const condition = copyOf("condition");
  const [select, box, list] = condition.querySelectorAll("select, input, datalist");
  list.id = `limit-values-${++listCount}`;
  box.setAttribute("list", list.id);
  offerNames(select, [], { chosen: column });
  put(box, values, valuesIn(column));
  row.querySelector(".conditions").append(condition);
  return select;
}

function addLimit({ name = "", measure = "ead", by = "", where = {}, max, confidence }) {
  const row = copyOf("limit");
  termOf(row, "name").value = name;
  termOf(row, "measure").value = measure;
  offerNames(termOf(row, "by"), [], { chosen: by ?? "" });
  put(termOf(row, "max"), max, AMOUNT);
  echo(termOf(row, "max"), AMOUNT);
  put(termOf(row, "confidence"), confidence, LEVEL);
  for (const [column, values] of Object.entries(where)) addCondition(row, column, values);
  row.querySelector(".narrow").addEventListener("click", () => {
    const select = addCondition(row);
    refresh();
    select.focus();
  });
  row.querySelector(".remove").addEventListener("click", () => {
    row.remove();
    refresh();
    addButton.focus();
  });
  rows.append(row);
  return row;
}

function readLimit(row) {
  const name = termOf(row, "name").value.trim();
  const where = new Map();
  for (const condition of conditionsOf(row)) {
    const [{ value: column }, box] = condition.querySelectorAll("select, input");
    if (where.has(column)) throw new Error(`The limit “${name}” has two conditions on ${column}. Make them one.`);
    if (column) where.set(column, takeRequired(box, valuesIn(column), `In the limit “${name}”, a value of ${column}`));
  }
  return {
    name,
    measure: termOf(row, "measure").value,
    by: termOf(row, "by").value || null,
    where: Object.fromEntries(where),
    max: takeRequired(termOf(row, "max"), AMOUNT, `The amount of the limit “${name}”`),
    confidence: isOnTail(row) ? take(termOf(row, "confidence"), LEVEL, `The level of the limit “${name}”`) : null,
  };
}

export const readLimits = () => [...rows.children].map(readLimit);

export function setLimits(limits) {
  rows.replaceChildren();
  limits.forEach(addLimit);
  refresh();
}

export { refresh as suitLimitsToBook };

rows.addEventListener("change", refresh);
addButton.addEventListener("click", () => {
  const row = addLimit({ by: "obligor" });
  refresh();
  termOf(row, "name").focus();
});
