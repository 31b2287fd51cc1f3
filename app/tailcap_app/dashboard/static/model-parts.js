// The controls of a model's fields. A part can `show(model)`, `read()` its field, and `suit(book, model)` by offering
// the book's ratings and columns. The fields that are whole tables are in model-tables.js.
import { AMOUNT, NUMBER, PERCENT, TEXT, echo, fold, isEmpty, offerNames, put, take, takeRequired } from "./boxes.js";
import { byId } from "./dom.js";
import { NamedValues } from "./named-values.js";

export const USUAL_DOF = 8;
const orNull = (value) => (isEmpty(value) ? null : value);

/** The factors that the book's positions load on. */
export function factorsOfBook(book, model) {
  const names = [...book.weightedFactors, ...Object.keys(model.factor_columns ?? {}).flatMap(book.valuesOf)];
  return names.length || !isEmpty(model.factor_columns) ? names : ["common"];
}

/** The ratings that `pd_by_rating` must list for this book. */
export function ratingsNeedingPd(book, { rating_map: map, pd_by_rating: pds }) {
  const known = new Set(Object.keys(pds ?? {}).map(fold));
  const listed = new Map(Object.entries(map === "notches" ? {} : (map ?? {})).map(([from, to]) => [fold(from), to]));
  const withoutNotch = (rating) => (known.has(fold(rating)) ? rating : rating.replace(/(?<=.)[-+\d]$/, ""));
  const translate = map === "notches" ? withoutNotch : (rating) => listed.get(fold(rating)) ?? rating;
  return [...new Set(book.ratingsWithoutPd.map(translate))];
}

function byName(id, field, form, names, whenEmpty = {}) {
  const values = new NamedValues(id, form);
  return {
    show: (model) => values.fill(model[field]),
    read: () => orNull(values.read()) ?? whenEmpty,
    suit: (book, model) => values.offer(names(book, model)),
  };
}

function assetCorrelation() {
  const [kind, number, column] = ["r2-kind", "r2-number", "r2-column"].map(byId);
  const values = new NamedValues("r2-values", NUMBER);
  return {
    show({ r2 = null }) {
      kind.value = r2 === null ? "" : { number: "number", string: "basel", object: "column" }[typeof r2];
      put(number, kind.value === "number" ? r2 : null, NUMBER);
      offerNames(column, [], { chosen: r2?.column ?? "" });
      values.fill(r2?.values);
    },
    read() {
      if (kind.value === "number") return takeRequired(number, NUMBER, "The asset correlation");
      if (kind.value !== "column") return kind.value || null;
      return { column: takeRequired(column, TEXT, "The column of the segments"), values: values.read() };
    },
    suit(book) {
      offerNames(column, book.segmentColumns);
      values.offer(book.valuesOf(column.value));
      byId("r2-note").textContent = book.hasOwnR2
        ? "This book’s positions have their own r2, which comes before any that is chosen here."
        : "For positions that have no r2 of their own. Without it, their factor weights give one, or else Basel’s formula.";
    },
  };
}

function ratingMap() {
  const kind = byId("rating-map-kind");
  const values = new NamedValues("rating-map", TEXT);
  return {
    show({ rating_map: map }) {
      kind.value = map === "notches" ? map : isEmpty(map) ? "" : "list";
      values.fill(kind.value === "list" ? map : {});
    },
    read: () => (kind.value === "list" ? orNull(values.read()) : kind.value || null),
    suit: (book) => values.offer(book.valuesOf("rating")),
  };
}

function downturnLgd() {
  const [kind, share] = ["lgd-kind", "lgd-r2"].map(byId);
  return {
    show({ lgd }) {
      kind.value = lgd?.type ?? "";
      put(share, lgd?.r2, NUMBER);
    },
    read() {
      if (kind.value !== "factor") return kind.value ? { type: kind.value } : null;
      return { type: "factor", r2: takeRequired(share, NUMBER, "The share of LGDs that the factors explain") };
    },
  };
}

function contagion() {
  const [parent, chance] = ["parent-column", "contagion-chance"].map(byId);
  const chanceOrColumn = {
    write: (value) => (typeof value === "number" ? PERCENT.write(value) : value),
    parse: (text, label) => (/^[-\d.,%\s]+$/.test(text) ? PERCENT.parse(text, label) : text),
  };
  echo(chance, chanceOrColumn);
  return {
    show(model) {
      offerNames(parent, [], { chosen: model.contagion?.parent_column ?? "" });
      put(chance, model.contagion?.probability, chanceOrColumn);
    },
    read() {
      if (!parent.value) return null;
      const probability = takeRequired(chance, chanceOrColumn, "The chance of falling with the parent");
      return { parent_column: parent.value, probability };
    },
    suit: (book) => offerNames(parent, book.tags),
  };
}

function baselClasses() {
  const [whole, column, turnover] = ["basel-class", "class-column", "turnover-column"].map(byId);
  const classes = new NamedValues("classes", TEXT);
  return {
    show({ basel }) {
      whole.value = basel?.class ?? "";
      offerNames(column, [], { chosen: basel?.class_column ?? "" });
      offerNames(turnover, [], { chosen: basel?.turnover_column ?? "" });
      classes.fill(basel?.classes);
    },
    read() {
      const chosen = { class: whole.value, class_column: column.value, turnover_column: turnover.value };
      const basel = Object.fromEntries(Object.entries(chosen).filter(([, value]) => value));
      return orNull(column.value ? { ...basel, classes: classes.read() } : basel);
    },
    suit(book) {
      offerNames(column, book.segmentColumns);
      offerNames(turnover, book.tags);
      classes.offer(book.valuesOf(column.value));
      classes.place.hidden = !column.value;
    },
  };
}

function shortRate() {
  const forms = { factor: TEXT, r0: PERCENT, theta: PERCENT, kappa: NUMBER, sigma: PERCENT, lambda: NUMBER };
  const boxes = [...document.querySelectorAll("[data-part=rates] input")];
  for (const box of boxes) echo(box, forms[box.name]);
  const valueOf = (box) =>
    (box.name === "lambda" ? take : takeRequired)(box, forms[box.name], `The rate’s ${box.name}`);
  return {
    show: ({ rates }) => boxes.forEach((box) => put(box, rates?.[box.name], forms[box.name])),
    read: () =>
      boxes.some((box) => box.value.trim()) ? Object.fromEntries(boxes.map((box) => [box.name, valueOf(box)])) : null,
  };
}

const modelRatings = (_, model) => model.ratings ?? [];
const possibleFactorColumns = (book) => book.segmentColumns.filter((name) => !["rating", "instrument"].includes(name));

/** By the field that each reads. */
export const PARTS = {
  dof: {
    show: (model) => put(byId("dof"), model.dof ?? USUAL_DOF, NUMBER),
    read: () => takeRequired(byId("dof"), NUMBER, "The number of degrees of freedom"),
  },
  pd_by_rating: byName("pds", "pd_by_rating", PERCENT, ratingsNeedingPd),
  r2: assetCorrelation(),
  factor_columns: byName("factor-columns", "factor_columns", NUMBER, possibleFactorColumns),
  variances: byName("variances", "variances", NUMBER, factorsOfBook),
  spreads: byName("spreads", "spreads", PERCENT, modelRatings, null),
  rates: shortRate(),
  value_columns: byName("value-columns", "value_columns", TEXT, modelRatings, null),
  lgd: downturnLgd(),
  contagion: contagion(),
  rating_map: ratingMap(),
  basel: baselClasses(),
  pools: { show: (model) => (byId("pools").value = model.pools ?? "binomial"), read: () => byId("pools").value },
  loss_unit: {
    show: (model) => put(byId("loss-unit"), model.loss_unit, AMOUNT),
    read: () => take(byId("loss-unit"), AMOUNT, "The loss unit") ?? null,
  },
};
