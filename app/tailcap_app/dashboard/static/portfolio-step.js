// The first step of a calculation: upload a file, or take an earlier portfolio.
import { call, get } from "./api.js";
import { isEmpty, listCautions, onFile, openIfAskedFor } from "./boxes.js";
import { fitsFile, readMapping, setHeaders, takeMappingOf } from "./column-mapping.js";
import { attempt, byId, onSubmit } from "./dom.js";
import { counted, day, moment, money, portfolioName } from "./format.js";

export const DATE_IN_NAME = /(?<!\d)((?:19|20)\d\d)[-_.]?(0[1-9]|1[0-2])[-_.]?(0[1-9]|[12]\d|3[01])(?!\d)/;

const form = byId("upload-form");
const problemBox = byId("upload-problem");
let file = null;
let uploads = [];
let headersRead = Promise.resolve();
let onChoice;

async function send(path, options = {}) {
  const body = new FormData(form);
  for (const [name, value] of Object.entries(options)) body.set(name, isEmpty(value) ? "" : JSON.stringify(value));
  body.set("file", file);
  try {
    return await (await call(path, { method: "POST", body })).json();
  } catch (problem) {
    openIfAskedFor(byId("read-options"), problem);
    throw problem;
  }
}

function offerUploads(select, portfolios) {
  const title = (item) =>
    `${portfolioName(item)}, ${item.as_of ? `as of ${day(item.as_of)}` : moment(item.created_at)}`;
  select.replaceChildren(...portfolios.map((item) => new Option(title(item), item.id)));
  select.closest(".pick").hidden = !portfolios.length;
}

function readHeaders() {
  headersRead = attempt(problemBox, async () => {
    try {
      setHeaders(await send("/portfolios/columns"));
    } catch (problem) {
      setHeaders();
      throw problem;
    } finally {
      const mapped = uploads.filter(({ options }) => !isEmpty(options));
      offerUploads(byId("like"), [...mapped.filter(fitsFile), ...mapped.filter((item) => !fitsFile(item))]);
    }
  });
}

function takeFile(chosen) {
  const date = chosen.name.match(DATE_IN_NAME)?.slice(1).join("-");
  // The date of another file must not stick, but a mended file keeps what was typed for it.
  if (chosen.name !== file?.name) {
    form.elements.as_of.value = date ?? "";
    byId("as-of-note").textContent = date ? "Taken from the file’s name." : "The day that the positions describe.";
  }
  file = chosen;
  byId("file-name").textContent = file.name;
  byId("layout").hidden = false;
  readHeaders();
}

async function choose(portfolio) {
  const facts = [counted(portfolio.positions, "position"), counted(portfolio.obligors, "obligor")];
  facts.push(
    `exposure ${money(portfolio.exposure, portfolio.currency)}`,
    ...(portfolio.as_of ? [`as of ${day(portfolio.as_of)}`] : []),
  );
  await onChoice(portfolio);
  byId("chosen-name").textContent = portfolioName(portfolio);
  byId("chosen-size").textContent = facts.join(" · ");
  listCautions(
    byId("chosen-warnings"),
    portfolio.warnings.map(({ detail }) => detail),
  );
  [form.hidden, byId("chosen").hidden] = [true, false];
  byId("chosen").focus({ preventScroll: true });
  byId("chosen").scrollIntoView({ block: "nearest" });
}

const fetchPortfolio = (id) => get(`/portfolios/${encodeURIComponent(id)}`);

export const choosePortfolio = async (id) => choose(await fetchPortfolio(id));

/** Get ready for the next file of the same book. */
export const expectFileLike = async (id) => takeMappingOf(await fetchPortfolio(id));

async function offerEarlier() {
  uploads = (await get("/portfolios")).items;
  offerUploads(byId("earlier"), uploads);
}

/** Work the step, calling `listener` with each portfolio that is chosen, and with null when it is given up. */
export function startPortfolioStep(listener) {
  onChoice = listener;
  onFile(byId("file"), takeFile);
  byId("read-options").addEventListener("change", readHeaders);
  byId("use-like").addEventListener("click", () => {
    takeMappingOf(uploads.find(({ id }) => id === byId("like").value));
    readHeaders();
  });
  onSubmit(form, problemBox, async () => {
    await headersRead;
    await choose(await send("/portfolios", readMapping()));
  });
  byId("use-earlier").addEventListener("click", () =>
    attempt(byId("page-problem"), () => choosePortfolio(byId("earlier").value)),
  );
  byId("change-portfolio").addEventListener("click", () => {
    [form.hidden, byId("chosen").hidden] = [false, true];
    byId("file").focus();
    onChoice(null);
    attempt(byId("page-problem"), offerEarlier);
  });
  return offerEarlier();
}
