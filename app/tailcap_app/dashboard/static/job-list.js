// Lists that come in pages, and the rows of a list of jobs.
import { get, isUnfinished, ROOT, turns } from "./api.js";
import { attempt, byId, element, fill, hide, note, onPress } from "./dom.js";
import { counted, day, joined, moment, money, percent } from "./format.js";
import { changeInWords, kindOf, MEASURES, modelOf, titleOf } from "./headline.js";

export const ALL_KINDS = ["capital", "stress", "attribution"];
const PAGE_SIZE = 20;
const REFRESH_MS = 2000;

/** Works an element made by the `paged` macro. `rowOf` gives an item's row, or a promise of it. */
export class Pager {
  #turn = turns();

  constructor(id, path, rowOf) {
    Object.assign(this, { path, rowOf });
    [this.empty, this.table, this.more] = byId(id).querySelectorAll(".empty, table, button");
    onPress(this.more, byId("page-problem"), () => this.#load(this.token));
  }

  show(filters = {}) {
    this.filters = filters;
    return this.#load(null);
  }

  async #load(token) {
    const isLatest = this.#turn();
    const page = await get(this.path, { ...this.filters, page_size: PAGE_SIZE, page_token: token });
    const rows = await Promise.all(page.items.map((item) => this.rowOf(item)));
    if (!isLatest()) return;
    const body = this.table.tBodies[0];
    if (!token) body.replaceChildren();
    body.append(...rows);
    this.token = page.next_page_token;
    this.table.hidden = !body.children.length;
    this.empty.hidden = !this.table.hidden;
    if (token) rows[0]?.querySelector("a").focus();
    if (this.token) this.more.hidden = false;
    else hide(this.more, byId("main"));
  }
}

/** A row of a link, a figure and two more cells, each with what is said under it. */
export function listRow([href, title, about], ...others) {
  const name = element("th", { scope: "row" }, element("a", { href: ROOT + href }, title), " ", note(about));
  const cells = others.map((content, place) => element("td", { className: place ? "" : "number" }, ...content));
  return element("tr", {}, name, ...cells);
}

export function leadCell({ kind, lead, currency }) {
  if (!lead) return [];
  const level = `at ${percent(lead.confidence)}`;
  if (kind === "attribution") {
    const move = changeInWords(lead.amount.value - lead.earlier.value, lead.earlier.value);
    return [element("strong", {}, move), " ", note(`${level}, to ${money(lead.amount.value, currency)}`)];
  }
  const stressed = lead.measure === "stressed_capital" ? `, ${MEASURES[lead.measure].toLowerCase()}` : "";
  const what = `${level}${stressed}${lead.case ? ` in “${lead.case}”` : ""}`;
  return [element("strong", {}, money(lead.amount.value, currency)), " ", note(what)];
}

export function statusCell({ status, progress, warnings, breached, error }) {
  const badge = (look, text) => element("span", { className: `status ${look}` }, text);
  const details = warnings.map(({ detail }) => element("li", {}, detail));
  const summary = element("summary", { className: "status warned" }, counted(warnings.length, "warning"));
  return [
    badge(status, status === "running" ? `running, ${Math.floor(100 * progress.fraction)}%` : status),
    " ",
    breached.length > 0 && badge("failed", `${counted(breached.length, "limit")} breached`),
    " ",
    warnings.length > 0 && element("details", {}, summary, element("ul", {}, ...details)),
    error && note(error.title),
  ];
}

function jobRow(job) {
  const about = joined(kindOf(job), job.name && job.portfolio_name, job.as_of && day(job.as_of), modelOf(job));
  const submitted = [moment(job.created_at), " ", note(`by ${job.created_by}`)];
  const row = listRow([`/jobs/${job.id}`, titleOf(job), about], leadCell(job), statusCell(job), submitted);
  const later = () => setTimeout(() => row.isConnected && attempt(byId("page-problem"), refresh), REFRESH_MS);
  // The link stays as it is, since it may have the focus.
  async function refresh() {
    const now = await get(`/jobs/${job.id}/headline`);
    fill(row.cells[1], ...leadCell(now));
    fill(row.cells[2], ...statusCell(now));
    if (isUnfinished(now)) later();
  }
  if (isUnfinished(job)) later();
  return row;
}

/** The page's list of jobs. */
export const jobList = () => new Pager("jobs", "/headlines", jobRow);
