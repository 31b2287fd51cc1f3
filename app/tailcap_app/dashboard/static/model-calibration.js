// Fit a model's parameters to a history, show them with their intervals, and apply them.
import { get } from "./api.js";
import { book, byRank } from "./book-survey.js";
import { listCautions } from "./boxes.js";
import { attempt, byId, element } from "./dom.js";
import { chance, count, moment, rounded } from "./format.js";
import { CORRELATIONS, correlationMatrix, matrixTable } from "./matrix-table.js";
import { chosenType, lay } from "./model-draft.js";
import { layCorrelation } from "./model-tables.js";
import { SheetSource } from "./sheet-source.js";
import { figureTable } from "./tables.js";

const problemBox = byId("calibration-problem");
const kind = byId("history-kind");
const plain = (value) => rounded(value, 3);
const note = (text) => element("p", { className: "note" }, text);
let shown = null;

function defaultsFigures(fit) {
  const both = ({ value, low, high }, write) => [write(value), `${write(low)} to ${write(high)}`];
  const shared = [
    ["Asset correlation, r2", ...both(fit.r2, plain)],
    ["CreditRisk+ variance", ...both(fit.creditrisk_plus.variance, plain)],
  ];
  const byRating = Object.keys(fit.pd_by_rating)
    .sort(byRank)
    .map((rating) => [rating, ...both(fit.pd_by_rating[rating], chance), ...both(fit.r2_by_rating[rating], plain)]);
  return [
    figureTable("Fit of all ratings", ["All ratings", "Estimate", "95% interval"], shared),
    figureTable("Fit by rating", ["Rating", "PD", "95% interval", "Its own r2", "95% interval"], byRating),
    note(`From ${count(fit.periods)} periods. A short history puts r2 too low, so also try its interval’s upper end.`),
  ];
}

function returnsFigures(fit) {
  return [
    matrixTable(correlationMatrix(fit.model.factors), CORRELATIONS),
    note(
      `From ${count(fit.observations)} dates. The least certain correlation has a standard error of ` +
        `${fit.largest_std_error.toFixed(2)}, and each was moved ${chance(fit.shrinkage)} of the way to their mean.`,
    ),
  ];
}

const titleOf = (fit) => `${fit.name ?? `A history of ${fit.kind}`}, ${moment(fit.created_at)}`;

function show(fit) {
  shown = fit;
  byId("fit-title").textContent = titleOf(fit);
  byId("fit-figures").replaceChildren(...(fit.kind === "defaults" ? defaultsFigures(fit) : returnsFigures(fit)));
  listCautions(
    byId("fit-warnings"),
    fit.warnings.map(({ detail }) => detail),
  );
  byId("fit-applied").textContent = "";
  byId("fit").hidden = false;
}

/** Lay as much of the fit over the model as its type takes, and say what that was. */
function apply(fit) {
  const type = chosenType();
  if (fit.kind === "returns") {
    if (type === "creditrisk_plus") throw new Error("CreditRisk+ has independent factors. Choose another type.");
    layCorrelation(fit.model);
    return "The model now has this correlation matrix.";
  }
  if (type === "creditrisk_plus") {
    const { pd_by_rating, variances } = fit.creditrisk_plus.model;
    lay({ pd_by_rating, variances, factor_columns: {} });
    return "The model now has one common factor with this variance, and the PDs that were fitted with it.";
  }
  const outranked = book.hasOwnR2 ? " This book’s own r2 still comes first." : "";
  if (type === "migration") {
    lay({ r2: fit.model.r2 });
    return `The model now has this r2. Its PDs stay those of the transition matrix.${outranked}`;
  }
  lay({ pd_by_rating: fit.model.pd_by_rating, r2: fit.model.r2 });
  const origin = type === "student_t" ? ", fitted under a Gaussian factor" : "";
  return `The model now has these PDs and this r2${origin}.${outranked}`;
}

async function offerEarlier() {
  const { items } = await get("/calibrations");
  byId("calibrations").replaceChildren(...items.map((fit) => new Option(titleOf(fit), fit.id)));
  byId("calibration-choice").hidden = !items.length;
}

async function calibrate(send, name) {
  byId("fit").hidden = true;
  const boxes = [...byId("history-source").querySelectorAll("[data-column]")].filter((box) => box.value.trim());
  const columns = JSON.stringify(Object.fromEntries(boxes.map((box) => [box.dataset.column, box.value.trim()])));
  const [path, options] = kind.value === "defaults" ? ["defaults", { columns }] : ["returns", {}];
  show(await send(`/calibrations/${path}`, { name, ...options, ...(kind.value === "prices" && { prices: true }) }));
  await offerEarlier();
  return [];
}

export function startCalibration() {
  const source = new SheetSource("history-source", calibrate);
  kind.addEventListener("change", () => source.retry());
  byId("model-type").addEventListener("change", () => (byId("fit-applied").textContent = ""));
  byId("calibration").addEventListener("toggle", ({ target }) => target.open && attempt(problemBox, offerEarlier));
  byId("show-calibration").addEventListener("click", () =>
    attempt(problemBox, async () => {
      show(await get(`/calibrations/${byId("calibrations").value}`));
      byId("fit-title").focus();
    }),
  );
  byId("apply-fit").addEventListener("click", () =>
    attempt(problemBox, () => (byId("fit-applied").textContent = apply(shown))),
  );
}
