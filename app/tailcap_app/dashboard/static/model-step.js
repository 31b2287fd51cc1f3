// The second step of a calculation: the model, from a form or as JSON.
import { get, post } from "./api.js";
import { Pairs, attempt, byId, setChoices } from "./dom.js";
import { parseNumber, parseObject, prettyJson } from "./format.js";

// Ratings are looked for in this many positions. The service names any that turn out to lack a PD.
const SEARCHED_POSITIONS = 50_000;
const PAGE_SIZE = 10_000;

const choice = byId("job-form").elements.model;
const text = byId("model-json");
const problemBox = byId("model-problem");
const pds = new Pairs("pds");
const variances = new Pairs("variances");
const factorColumns = new Pairs("factor-columns");
let formType = "gaussian";
let textIsUsers = false;

function modelFromForm(type) {
  const model = { type, pd_by_rating: pds.read(parseNumber), factor_columns: factorColumns.read(parseNumber) };
  if (type === "student_t") model.dof = parseNumber(byId("dof").value, "Degrees of freedom");
  if (type !== "creditrisk_plus") return { ...model, pools: byId("pools").value };
  const unit = byId("loss-unit").value.trim();
  return {
    ...model,
    variances: variances.read(parseNumber),
    ...(unit && { loss_unit: parseNumber(unit, "Loss unit") }),
  };
}

export function readModel() {
  return choice.value === "json" ? parseObject(text.value, "The model") : modelFromForm(choice.value);
}

function showControls() {
  for (const control of document.querySelectorAll("[data-for]")) {
    control.hidden = !control.dataset.for.split(" ").includes(choice.value);
  }
  if (choice.value !== "json") formType = choice.value;
  else if (!textIsUsers) attempt(problemBox, () => (text.value = prettyJson(modelFromForm(formType))));
}

function setText(json) {
  [text.value, textIsUsers, choice.value] = [json, true, "json"];
  showControls();
}

/** Show a model that the service has checked: in the form, if that has a place for all of it. */
export function setModel(model) {
  if (model.type === "migration" || model.factors) return setText(prettyJson(model));
  choice.value = model.type;
  pds.fill(Object.entries(model.pd_by_rating));
  factorColumns.fill(Object.entries(model.factor_columns));
  if (model.variances) variances.fill(Object.entries(model.variances));
  if (model.dof) byId("dof").value = model.dof;
  if (model.pools) byId("pools").value = model.pools;
  byId("loss-unit").value = model.loss_unit ?? "";
  showControls();
}

/** The agencies' order (AAA, AA, A, BBB), and else that of letters and numbers. */
function byRank(first, second) {
  const [a, b] = [first, second].map((rating) => rating.match(/^[a-z]*/i)[0]);
  const byLetters = a.slice(0, 1).localeCompare(b.slice(0, 1), "en", { sensitivity: "base" }) || b.length - a.length;
  return byLetters || first.localeCompare(second, "en", { numeric: true });
}

async function ratingsWithoutPd(path) {
  const ratings = new Set();
  let token = "";
  for (let read = 0; token !== null && read < SEARCHED_POSITIONS; read += PAGE_SIZE) {
    const page = await get(path, { page_size: PAGE_SIZE, page_token: token });
    for (const { rating, pd = null } of page.items) if (rating && pd === null) ratings.add(rating);
    token = page.next_page_token;
  }
  return [...ratings].sort(byRank);
}

/** Lay out a row for each rating and factor of the portfolio, keeping what has been typed for it. */
export async function suitModelTo(portfolio) {
  const path = `/portfolios/${portfolio.id}/positions`;
  const [position] = (await get(path, { page_size: 1 })).items;
  const factors = Object.keys(position)
    .filter((name) => name.startsWith("w_"))
    .map((name) => name.slice("w_".length));
  pds.offer(portfolio.groupings.includes("rating") ? await ratingsWithoutPd(path) : []);
  variances.offer(factors.length ? factors : ["common"]);
  setChoices(
    byId("tags"),
    portfolio.groupings.filter((name) => name !== "position"),
  );
}

async function offerSavedModels() {
  const { items } = await get("/models");
  const list = byId("saved-models");
  list.replaceChildren(
    new Option(items.length ? "Choose…" : "None saved yet", ""),
    ...items.map((item) => new Option(item.name, item.id)),
  );
  list.onchange = () => list.value && setText(prettyJson(items.find((item) => item.id === list.value).model));
}

async function saveModel() {
  const saved = await post("/models", { name: byId("model-name").value.trim() || null, model: readModel() });
  byId("model-saved").textContent = `Saved as “${saved.name}”. Find it under “Model as JSON”.`;
  await offerSavedModels();
}

export function startModelStep() {
  for (const radio of choice) radio.addEventListener("change", showControls);
  text.addEventListener("input", () => (textIsUsers = true));
  byId("model-file").addEventListener("change", ({ target }) =>
    attempt(problemBox, async () => target.files.length && setText(await target.files[0].text())),
  );
  byId("save-model").addEventListener("click", ({ target }) => attempt(problemBox, saveModel, target));
  showControls();
  return offerSavedModels();
}
