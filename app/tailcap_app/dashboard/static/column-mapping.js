// Which column of a file holds what, and the other options for reading it.
import { TEXT, fold, inWords, isEmpty, listCautions, offerNames } from "./boxes.js";
import { byId, setChoices } from "./dom.js";
import { portfolioName } from "./format.js";
import { NamedValues } from "./named-values.js";

const form = byId("upload-form");
const optionBoxes = [...byId("read-options").querySelectorAll("[name]")];
const rows = [...form.querySelectorAll("[data-field]")].map((row) => ({
  field: row.dataset.field,
  column: row.querySelector("select"),
  remark: row.querySelector(".guess"),
  fallback: row.querySelector("input"),
  chosen: undefined, // by the user or by an earlier upload; "" is for no column
}));
const otherColumns = new NamedValues("other-columns", TEXT);
const otherDefaults = new NamedValues("other-defaults", TEXT);
let file = { columns: [], recognised: {}, guessed: {} };
let like = null; // the upload whose mapping was taken

const headerFor = (name) => file.columns.find((header) => fold(header) === fold(name));
const byOurName = (entries) => new Map(Object.entries(entries ?? {}).map(([name, value]) => [fold(name), value]));
const lackedColumns = ({ options }) => Object.values(options.columns ?? {}).filter((name) => !headerFor(name));

export const fitsFile = (portfolio) => !lackedColumns(portfolio).length;

function showColumns() {
  const taken = rows.map(({ chosen }) => chosen && headerFor(chosen));
  const ignored = listIn(form.elements.ignore).map(fold);
  const ifFree = (header) =>
    header && !taken.includes(header) && !ignored.includes(fold(header)) ? header : undefined;
  rows.forEach(({ field, column, remark, fallback, chosen }, place) => {
    const known = chosen === "" ? "" : (taken[place] ?? ifFree(file.recognised[field]));
    // An earlier upload that did without a column, or a default that was typed, outweighs a guess.
    const mayGuess = known === undefined && !fallback?.value && !(like && chosen === undefined);
    const guess = mayGuess ? ifFree(file.guessed[field]) : undefined;
    offerNames(column, file.columns, { chosen: known ?? guess ?? "" });
    remark.textContent = guess ? "A guess: check it" : "";
  });
  const cautions = [];
  if (like && file.columns.length && !fitsFile(like)) {
    cautions.push(`This file has no column ${inWords(lackedColumns(like).map((name) => `“${name}”`))}.`);
  }
  if (like?.options.skip_rows) cautions.push("`skip_rows` was not taken, since row numbers belong to one file.");
  listCautions(byId("like-cautions"), cautions);
}

/** Offer a file's headers, as /v1/portfolios/columns gave them. */
export function setHeaders(answer = { columns: [], recognised: {}, guessed: {} }) {
  file = answer;
  setChoices(byId("file-columns"), file.columns);
  showColumns();
}

function listIn(box) {
  const text = box.value.trim();
  return text.startsWith("[") ? JSON.parse(text) : text.split(",").filter(Boolean);
}

function asTyped(value) {
  if (typeof value !== "object") return value === "\t" ? "tab" : value;
  const isPlain = (item) => /^[^,=[{]+$/.test(item);
  if (Array.isArray(value)) return value.every(isPlain) ? value.join(",") : JSON.stringify(value);
  const [first, ...others] = Object.entries(value);
  return !others.length && first.every(isPlain) ? first.join("=") : JSON.stringify(value);
}

/** Fill the form with an earlier upload's options. Unlike the API's `like`, that lets each be seen and undone. */
export function takeMappingOf(portfolio) {
  like = portfolio;
  const { skip_rows: _, ...options } = portfolio.options;
  const [columns, defaults] = [byOurName(options.columns), byOurName(options.defaults)];
  for (const row of rows) {
    row.chosen = columns.get(row.field);
    columns.delete(row.field);
    if (!row.fallback) continue;
    row.fallback.value = defaults.get(row.field) ?? "";
    defaults.delete(row.field);
  }
  form.elements.currency.value = defaults.get("currency") ?? "";
  defaults.delete("currency");
  otherColumns.fill(Object.fromEntries(columns));
  otherDefaults.fill(Object.fromEntries(defaults));
  for (const box of optionBoxes) box.value = isEmpty(options[box.name]) ? "" : asTyped(options[box.name]);
  byId("other-mappings").open = columns.size + defaults.size > 0;
  byId("read-options").open = optionBoxes.some((box) => box.value);
  byId("like-done").textContent = `Columns, defaults and options are those of ${portfolioName(portfolio)}.`;
  showColumns();
}

/** The options `columns`, `defaults` and `ignore`. */
export function readMapping() {
  const [columns, defaults] = [otherColumns.read(), otherDefaults.read()];
  for (const { field, column, fallback } of rows) {
    if (column.value && fold(column.value) !== field) columns[field] = column.value;
    if (fallback?.value.trim()) defaults[field] = fallback.value.trim();
  }
  // The service would read these unasked, though the form says that there is none.
  const refused = rows
    .filter(({ column }) => !column.value)
    .map(({ field }) => file.recognised[field])
    .filter((header) => header && !Object.values(columns).includes(header));
  return { columns, defaults, ignore: [...new Set([...listIn(form.elements.ignore), ...refused])] };
}

for (const row of rows) {
  row.column.addEventListener("change", () => {
    row.chosen = row.column.value;
    row.remark.textContent = "";
  });
}
