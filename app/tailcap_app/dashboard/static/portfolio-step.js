// The first step of a calculation: upload a file, or take an earlier portfolio.
import { call, get } from "./api.js";
import { Pairs, attempt, byId, element, onSubmit, setChoices, withCode } from "./dom.js";
import { count, moment, portfolioName, spoken } from "./format.js";

const form = byId("upload-form");
const problemBox = byId("upload-problem");
const mappings = [...form.querySelectorAll("[data-field]")].map((row) => ({
  field: row.dataset.field,
  column: row.querySelector("select"),
  fallback: row.querySelector("input"),
}));
const otherColumns = new Pairs("other-columns");
const otherDefaults = new Pairs("other-defaults");
const isHeaderOf = (field, header) => header.trim().toLowerCase() === field;

async function send(path, options = {}) {
  const body = new FormData(form);
  for (const [name, value] of Object.entries(options)) body.set(name, JSON.stringify(value));
  body.set("file", byId("file").files[0]);
  try {
    return await (await call(path, { method: "POST", body })).json();
  } catch (problem) {
    const said = JSON.stringify(problem);
    const asksForOption = [...byId("read-options").querySelectorAll("input")].some(({ name }) =>
      said.includes(`\`${name}\``),
    );
    if (asksForOption) byId("read-options").open = true;
    throw problem;
  }
}

function offerColumns(headers) {
  setChoices(byId("file-columns"), headers);
  for (const { field, column } of mappings) {
    const kept = headers.includes(column.value) ? column.value : headers.find((header) => isHeaderOf(field, header));
    setChoices(column, headers);
    column.prepend(new Option("(not chosen)", ""));
    column.value = kept ?? "";
  }
}

async function readHeaders() {
  try {
    offerColumns((await send("/portfolios/columns")).columns);
  } catch (problem) {
    offerColumns([]);
    throw problem;
  }
}

function upload() {
  const [columns, defaults] = [otherColumns.read(), otherDefaults.read()];
  for (const { field, column, fallback } of mappings) {
    if (column.value && !isHeaderOf(field, column.value)) columns[field] = column.value;
    if (fallback?.value.trim()) defaults[field] = fallback.value.trim();
  }
  return send("/portfolios", { columns, defaults });
}

function show(portfolio) {
  [form.hidden, byId("chosen").hidden] = [Boolean(portfolio), !portfolio];
  if (!portfolio) return;
  const exposure = `${portfolio.currency ?? ""} ${spoken(portfolio.exposure)}`.trim();
  byId("chosen-name").textContent = portfolioName(portfolio);
  byId("chosen-size").textContent =
    `${count(portfolio.positions)} positions · ${count(portfolio.obligors)} obligors · exposure ${exposure}`;
  byId("chosen-warnings").replaceChildren(
    ...portfolio.warnings.map((warning) => element("li", {}, ...withCode(warning.detail))),
  );
}

/** Work the step, calling `onChoice` with each portfolio chosen, or with null. Returns a way to choose one by its id. */
export async function startPortfolioStep(onChoice) {
  const choose = (portfolio) => {
    show(portfolio);
    return onChoice(portfolio);
  };
  const chooseById = async (id) => choose(await get(`/portfolios/${encodeURIComponent(id)}`));
  const offerEarlier = async () => {
    const { items } = await get("/portfolios");
    const options = items.map((item) => new Option(`${portfolioName(item)}, ${moment(item.created_at)}`, item.id));
    byId("earlier").replaceChildren(new Option("Choose…", ""), ...options);
    byId("earlier-choice").hidden = !items.length;
  };
  const takeFile = () => {
    const [file] = byId("file").files;
    byId("file-name").textContent = file?.name ?? "Choose a file, or drop it here";
    byId("layout").hidden = !file;
    if (file) attempt(problemBox, readHeaders, form.querySelector("[type=submit]"));
  };

  byId("file").addEventListener("change", takeFile);
  // A mended file has the same name, and a browser tells of no change unless the old choice was cleared.
  byId("file").addEventListener("click", ({ target }) => {
    target.value = "";
    takeFile();
  });
  byId("read-options").addEventListener("change", () => attempt(problemBox, readHeaders));
  onSubmit(form, problemBox, async () => choose(await upload()));
  byId("earlier").addEventListener("change", ({ target }) => {
    if (target.value) attempt(byId("page-problem"), () => chooseById(target.value));
  });
  byId("change-portfolio").addEventListener("click", () => {
    choose(null);
    attempt(byId("page-problem"), offerEarlier);
  });
  await offerEarlier();
  return chooseById;
}
