// The fields of a model that come from spreadsheets, and the heat maps of those that are matrices.
import { book } from "./book-survey.js";
import { fold, inWords, isEmpty } from "./boxes.js";
import { byId } from "./dom.js";
import { CHANCES, CORRELATIONS, RATES, correlationMatrix, matrixTable } from "./matrix-table.js";
import { allFields, lay, watch } from "./model-draft.js";
import { SheetSource } from "./sheet-source.js";

const sources = new Map();

/** A table's transitions in the order of these ratings, or null if it has other ratings. */
function inOrderOf(ratings, table) {
  const order = (ratings ?? []).map((rating) => table.ratings.findIndex((other) => fold(other) === fold(rating)));
  if (order.length !== table.ratings.length || order.includes(-1)) return null;
  const reordered = (row) => [...order.map((to) => row[to]), row.at(-1)];
  return {
    ratings,
    transitions: order.map((from) => reordered(table.transitions[from])),
    withdrawn: table.withdrawn ? order.map((from) => table.withdrawn[from]) : null,
  };
}

/** Lay fields over the model, and take out those that they stand in for. Returns what there is to say of that. */
function layInPlaceOf(fields, displaced, caution) {
  const lost = displaced.filter((field) => !isEmpty(allFields()[field]));
  lay({ ...fields, ...Object.fromEntries(lost.map((field) => [field, null])) });
  return lost.length ? [caution] : [];
}

/** When a matrix arrives for a book with no weights, weigh the columns whose cells name its factors. */
function weighColumnsOfFactors(factors) {
  if (book.weightedFactors.length || !isEmpty(allFields().factor_columns)) return;
  const names = new Set(factors.names.map(fold));
  const namesFactors = (values) => values.length && values.every((value) => names.has(fold(value)));
  const columns = book.segmentColumns.filter((column) => namesFactors(book.valuesOf(column)));
  if (!columns.length) return;
  // With no r2 at all the weights would be the loadings, and 1 is far too much for that.
  const lacksR2 = !book.hasOwnR2 && isEmpty(allFields().r2);
  lay({ factor_columns: Object.fromEntries(columns.map((column) => [column, 1])), ...(lacksR2 && { r2: "basel" }) });
  byId("factor-columns-done").textContent =
    `The cells of ${inWords(columns)} name the matrix’s factors, and so got a weight of 1.` +
    (lacksR2 ? " The asset correlation is now Basel’s." : "");
}

export function layCorrelation({ factors }) {
  lay({ factors: { nearest: byId("nearest").checked, ...factors } });
  weighColumnsOfFactors(factors);
}

function layTransitions(table) {
  // The matrix for pricing has no labels of its own, and so depends on the order of the ratings.
  const same = allFields().pricing_transitions && inOrderOf(allFields().ratings, table);
  if (same) return lay(same);
  const caution = "The matrix for pricing had other ratings, and was taken out.";
  return layInPlaceOf({ withdrawn: null, ...table }, ["pricing_transitions"], caution);
}

function layPricingTransitions(table) {
  const same = inOrderOf(allFields().ratings, table);
  if (!same) throw new Error(`Give a transition matrix with these ratings first: ${inWords(table.ratings)}.`);
  const rated = (row, from) => row.map((chance) => chance / (1 - (same.withdrawn?.[from] ?? 0)));
  lay({ pricing_transitions: same.transitions.map(rated) });
}

function transitionMatrix(caption, ratings, rows, withdrawn) {
  const columns = [...ratings, "Default", ...(withdrawn ? ["NR"] : [])];
  const cells = rows.map((row, from) => (withdrawn ? [...row, withdrawn[from]] : row));
  return { caption, corner: "From/to", rows: ratings, columns, cells };
}

function curveMatrix({ curves }) {
  const years = Math.max(...Object.values(curves).map((curve) => curve.length));
  const columns = Array.from({ length: years }, (_, year) => `${year + 1}Y`);
  // A curve is flat beyond its end.
  const cells = Object.values(curves).map((curve) => columns.map((_, year) => curve[year] ?? curve.at(-1)));
  return { caption: "Forward zero rates, in %", corner: "Rating", rows: Object.keys(curves), columns, cells };
}

/** `take` lays what the service read over the model, and may return cautions. */
function fromSheet(field, kind, take) {
  const source = new SheetSource(`${field}-source`, async (send) => {
    const { model, warnings } = await send("/models/tables", { kind });
    return [...warnings.map(({ detail }) => detail), ...(take(model) ?? [])];
  });
  watch(field, () => source.forget());
  sources.set(field, source);
}

function asMatrix(field, style, matrixOf, companions = []) {
  const [place, source] = [byId(`${field}-shown`), sources.get(field)];
  watch(field, (model) => {
    place.hidden = isEmpty(model[field]);
    place.querySelector(".matrix-place").replaceChildren(place.hidden ? "" : matrixTable(matrixOf(model), style));
  });
  place.querySelector(".edit").addEventListener("click", () => {
    const { corner, rows, columns, cells } = matrixOf(allFields());
    // Each with its sign, so that no unit has to be guessed.
    const write = style === CORRELATIONS ? String : (value) => `${Number((value * 100).toPrecision(15))}%`;
    source.edit([[corner, ...columns], ...cells.map((row, at) => [rows[at], ...row.map(write)])]);
  });
  place.querySelector(".remove").addEventListener("click", () => {
    lay(Object.fromEntries([field, ...companions].map((name) => [name, null])));
    source.form.querySelector("[type=file]").focus();
  });
}

/** Throw if a table that the user gave has not become part of the model. */
export function requireTablesRead() {
  for (const { form, hasUnreadCells } of sources.values()) {
    const part = form.closest("[data-part]");
    const title = part.querySelector("legend").textContent;
    if (part.hidden) continue;
    if (form.ariaBusy === "true") throw new Error(`${title}: the table is still being read.`);
    if (hasUnreadCells) throw new Error(`${title}: press “Read the cells”, or empty that box.`);
  }
}

export function startModelTables() {
  fromSheet("pd_by_rating", "pd_by_rating", lay);
  fromSheet("factors", "correlation", layCorrelation);
  fromSheet("transitions", "transitions", layTransitions);
  fromSheet("pricing_transitions", "transitions", layPricingTransitions);
  fromSheet("curves", "curves", (table) =>
    layInPlaceOf(table, ["spreads", "rates"], "The curves have taken the place of the spreads and rates."),
  );
  fromSheet("spreads", "spreads", (table) =>
    layInPlaceOf(table, ["curves"], "The spreads have taken the place of the curves."),
  );

  asMatrix("factors", CORRELATIONS, ({ factors }) => correlationMatrix(factors));
  asMatrix("curves", RATES, curveMatrix);
  asMatrix(
    "transitions",
    CHANCES,
    (model) => transitionMatrix("One-year transitions, in %", model.ratings, model.transitions, model.withdrawn),
    ["ratings", "withdrawn", "pricing_transitions"],
  );
  asMatrix("pricing_transitions", CHANCES, (model) =>
    transitionMatrix("Transitions for pricing, in %", model.ratings, model.pricing_transitions),
  );

  watch("factor_columns", () => (byId("factor-columns-done").textContent = ""));
  watch("factors", ({ factors }) => {
    byId("nearest-choice").hidden = !factors?.correlation;
    byId("nearest").checked = Boolean(factors?.nearest);
  });
  byId("nearest").addEventListener("change", ({ target }) =>
    lay({ factors: { ...allFields().factors, nearest: target.checked } }),
  );
}
