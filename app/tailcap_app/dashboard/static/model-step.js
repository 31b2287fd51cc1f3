// The second step of a calculation: the model, from its forms, from a saved one, or as JSON.
import { get, post } from "./api.js";
import { book } from "./book-survey.js";
import { fold, inWords, isEmpty, leniently, listCautions, onFile, say, showWhatApplies } from "./boxes.js";
import { attempt, byId, onSubmit, setChoices } from "./dom.js";
import { modelName, moment, parseObject, prettyJson } from "./format.js";
import { startCalibration } from "./model-calibration.js";
import * as draft from "./model-draft.js";
import { PARTS, factorsOfBook, ratingsNeedingPd } from "./model-parts.js";
import { requireTablesRead, startModelTables } from "./model-tables.js";

const FIELD_WORDS = {
  dof: "the degrees of freedom",
  pd_by_rating: "the PDs by rating",
  r2: "the asset correlation",
  factors: "the factors’ correlation",
  variances: "the variances",
  transitions: "the transition matrix",
  pricing_transitions: "the matrix for pricing",
  curves: "the forward curves",
  spreads: "the spreads",
  rates: "the short rate",
  value_columns: "the own values",
  lgd: "this downturn LGD",
  contagion: "contagion",
  pools: "normal pools",
  loss_unit: "the loss unit",
};
const WITH_TRANSITIONS = ["ratings", "withdrawn"];
const MOST_NAMED = 8;

const step = byId("model-step");
const text = byId("model-json");
const savedModels = byId("saved-models");
const problemBox = byId("model-problem");
let saved = null; // the saved model that the form started from, and how the form read then
let isTextUnread = false;

/** Text that is the same for two models that differ only in the order of their fields, or in empty ones. */
function fingerprint(model) {
  const fields = Object.entries(model).filter(([field, value]) => draft.isSet(field, value));
  return JSON.stringify(fields.sort(([a], [b]) => a.localeCompare(b)));
}

const isAsSaved = () => saved?.fingerprint === leniently(() => fingerprint(draft.currentModel()), null);

function checkedModel() {
  if (isTextUnread) takeText();
  requireTablesRead();
  const model = draft.currentModel();
  if (model.type === "migration" && !model.transitions) throw new Error("The model needs a transition matrix.");
  return model;
}

/** The model as fields of a request. A saved one goes by its id, so that the job keeps its name. */
export function readModel() {
  if (savedModels.value && savedModels.value !== saved?.id) {
    throw new Error("A saved model is chosen, but not in use. Press “Use” beside it, or set that list to “Choose…”.");
  }
  const model = checkedModel();
  return isAsSaved() ? { model_id: saved.id } : { model };
}

/** The fields that the model has now, whether or not all its boxes make sense. */
function fieldsInUse() {
  const leftOut = draft.fieldsLeftOut();
  return Object.entries(draft.allFields())
    .filter(([field, value]) => draft.isSet(field, value) && !leftOut.includes(field))
    .map(([field]) => field);
}

function cautions(model) {
  const some = (names) =>
    inWords(names.length > MOST_NAMED ? [...names.slice(0, MOST_NAMED), `${names.length - MOST_NAMED} more`] : names);
  const missing = (needed, known) => needed.filter((name) => !known.some((other) => fold(other) === fold(name)));
  const said = [];
  if (draft.typeTakes("pd_by_rating")) {
    const pds = model.pd_by_rating ?? {};
    const needed = ratingsNeedingPd(book, model);
    const lacking = missing(needed, Object.keys(pds));
    const riskless = Object.keys(pds).filter((rating) => pds[rating] === 0 && !missing([rating], needed).length);
    if (lacking.length) said.push(`The book needs a PD for ${some(lacking)}.`);
    if (riskless.length) said.push(`With a PD of 0, ${some(riskless)} can never default.`);
  }
  if (draft.typeTakes("variances") && isEmpty(model.variances)) {
    said.push("With no variance, defaults are independent of each other, and capital comes out far too low.");
  }
  if (draft.typeTakes("factors")) {
    const factors = factorsOfBook(book, model);
    const unlisted = model.factors ? missing(factors, model.factors.names) : [];
    if (unlisted.length && factors[0] === "common") said.push("No column of the book has a weight on these factors.");
    else if (unlisted.length) said.push(`The correlation matrix lacks ${some(unlisted)}.`);
    if (!model.factors && factors.length > 1) {
      said.push(`With no correlation matrix, the ${factors.length} factors are independent of each other.`);
    }
    if (!isEmpty(model.factor_columns) && isEmpty(model.r2) && !book.hasOwnR2) {
      said.push("With no asset correlation, the weights are the loadings themselves: a weight of 1 is an r2 of 1.");
    }
  }
  return said;
}

function showParts(model) {
  const inUse = fieldsInUse();
  for (const part of step.querySelectorAll("[data-part]")) part.hidden = !draft.typeTakes(part.dataset.part);
  for (const group of step.querySelectorAll(".group:has([data-part])")) {
    const parts = [...group.querySelectorAll("[data-part]:not([hidden])")];
    group.hidden = !parts.length;
    say(group.querySelector(".in-use"), parts.some((part) => inUse.includes(part.dataset.part)) ? "in use" : "");
  }
  showWhatApplies();
  for (const part of Object.values(PARTS)) part.suit?.(book, model);
  const ratings = draft.typeTakes("ratings") ? model.ratings : Object.keys(model.pd_by_rating ?? {});
  setChoices(byId("model-ratings"), ratings ?? []);
  setChoices(byId("model-factors"), model.factors?.names ?? book.weightedFactors);
}

function showStanding() {
  const leftOut = draft.fieldsLeftOut().filter((field) => !WITH_TRANSITIONS.includes(field));
  const words = inWords(leftOut.map((field) => FIELD_WORDS[field] ?? field));
  const type = modelName({ type: draft.chosenType() });
  byId("not-carried").hidden = !leftOut.length;
  say(byId("not-carried"), words && `Not carried over to ${type}: ${words}. Changing the type back undoes that.`);
  const identity = isAsSaved()
    ? `This is the saved model “${saved.name}”.`
    : saved && `Changed from the saved model “${saved.name}”. Save it to give it a name in the report.`;
  say(byId("model-identity"), identity ?? "");
  if (!isAsSaved()) byId("model-saved").textContent = "";
}

function showText() {
  if (byId("as-json").open && !isTextUnread) text.value = leniently(() => prettyJson(draft.currentModel()), text.value);
}

function refresh() {
  const model = draft.allFields();
  showParts(model);
  showStanding();
  showText();
  listCautions(byId("model-cautions"), cautions(model));
}

function showInList(stored) {
  savedModels.value = stored?.id ?? "";
  if (savedModels.selectedIndex < 0) savedModels.selectedIndex = 0; // it is older than any in the list
}

/** Show a model. `stored` is its record if it is a saved one. */
export function setModel(model, stored = null) {
  [saved, isTextUnread] = [stored && { ...stored, fingerprint: fingerprint(model) }, false];
  showInList(stored);
  draft.replaceModel(model);
}

export function suitModelToBook() {
  setChoices(byId("tags"), book.tags);
  refresh();
}

function takeText() {
  const before = { ...draft.allFields(), type: draft.chosenType() };
  const model = text.value.trim() ? parseObject(text.value, "The model") : before;
  try {
    draft.replaceModel(model);
  } catch (error) {
    draft.replaceModel(before);
    throw error instanceof TypeError ? new Error("The model’s JSON has a field of the wrong shape.") : error;
  }
  isTextUnread = false;
}

async function offerSavedModels() {
  const { items } = await get("/models");
  const title = (item) => `${item.name} (${modelName(item.model)}, ${moment(item.created_at)})`;
  savedModels.replaceChildren(new Option("Choose…", ""), ...items.map((item) => new Option(title(item), item.id)));
  showInList(saved);
  byId("saved-choice").hidden = !items.length;
}

async function useSavedModel() {
  if (!savedModels.value) return savedModels.focus();
  const stored = await get(`/models/${savedModels.value}`);
  setModel(stored.model, stored);
}

async function saveModel() {
  const model = checkedModel();
  const stored = await post("/models", { name: byId("model-name").value.trim(), model });
  saved = { ...stored, fingerprint: fingerprint(model) };
  showStanding();
  byId("model-saved").textContent = `Saved as “${stored.name}”.`;
  await offerSavedModels();
}

export function startModelStep() {
  startModelTables();
  startCalibration();
  // Also while typing: if the page moved only once a box was left, the click that left it would miss its button.
  for (const type of ["input", "change"]) step.addEventListener(type, refresh);
  byId("as-json").addEventListener("toggle", showText);
  text.addEventListener("input", () => (isTextUnread = true));
  text.addEventListener("change", () => attempt(problemBox, takeText));
  onFile(byId("model-file"), (file) =>
    attempt(problemBox, async () => {
      [text.value, isTextUnread] = [await file.text(), true];
      takeText();
    }),
  );
  byId("use-saved").addEventListener("click", () => attempt(byId("page-problem"), useSavedModel));
  onSubmit(byId("save-form"), problemBox, saveModel);
  setModel({});
  return offerSavedModels();
}
