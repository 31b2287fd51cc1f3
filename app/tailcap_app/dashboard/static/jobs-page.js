// The list of jobs.
import { get, isUnfinished, ROOT } from "./api.js";
import { attempt, byId, element } from "./dom.js";
import { modelName, moment, percent, portfolioName, spoken } from "./format.js";

const PAGE_SIZE = 20;
const REFRESH_MS = 2000;

const problemBox = byId("page-problem");
const rows = byId("jobs").tBodies[0];
const portfolios = new Map();
let olderToken = null;

async function capital(job) {
  if (job.status !== "succeeded") return [];
  const { currency, levels } = await get(`/jobs/${job.id}/result`);
  const top = levels.reduce((a, b) => (a.confidence > b.confidence ? a : b));
  const amount = `${currency ?? ""} ${spoken(top.economic_capital.value)} `;
  return [amount, element("span", { className: "note" }, `at ${percent(top.confidence)}`)];
}

async function fill(row, job) {
  if (!portfolios.has(job.portfolio_id)) portfolios.set(job.portfolio_id, get(`/portfolios/${job.portfolio_id}`));
  const [portfolio, figure] = await Promise.all([portfolios.get(job.portfolio_id), capital(job)]);
  const status = job.status === "running" ? `running, ${Math.floor(100 * job.progress.fraction)}%` : job.status;
  row.replaceChildren(
    element("td", {}, element("a", { href: `${ROOT}/jobs/${job.id}` }, job.name ?? portfolioName(portfolio))),
    element("td", {}, modelName(job.request.model), job.request.changes && ", what-if"),
    element("td", {}, moment(job.created_at), " ", element("span", { className: "note" }, `by ${job.created_by}`)),
    element("td", {}, element("span", { className: `status ${job.status}` }, status)),
    element("td", { className: "number" }, ...figure),
  );
  if (isUnfinished(job)) {
    const refresh = async () =>
      row.isConnected && fill(row, { ...job, ...(await get(`/jobs/${job.id}`, { view: "status" })) });
    setTimeout(() => attempt(problemBox, refresh), REFRESH_MS);
  }
  return row;
}

async function load(token) {
  const status = byId("status").value;
  const page = await get("/jobs", { status, page_size: PAGE_SIZE, page_token: token });
  const loaded = await Promise.all(page.items.map((job) => fill(element("tr"), job)));
  if (status !== byId("status").value) return;
  if (!token) rows.replaceChildren();
  rows.append(...loaded);
  olderToken = page.next_page_token;
  byId("older").hidden = !olderToken;
  byId("jobs").hidden = !rows.children.length;
  byId("none").hidden = rows.children.length > 0;
}

byId("status").addEventListener("change", () => attempt(problemBox, () => load(null)));
byId("older").addEventListener("click", ({ target }) => attempt(problemBox, () => load(olderToken), target));
attempt(problemBox, () => load(null));
