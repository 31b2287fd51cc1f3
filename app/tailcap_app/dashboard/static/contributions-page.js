// A run's contributions, as a table to search and sort. The service does both, so a book of any size will do.
import { get, turns } from "./api.js";
import { afterTyping, attempt, byId, element, fill, hide, onPress, setChoices } from "./dom.js";
import { offerDownloads } from "./downloads.js";
import { around, count, groupName, share, tagsFirst, unitFor } from "./format.js";
import { startGrid } from "./grid.js";
import { levelOf, offerLevels } from "./headline.js";
import { openJob, problemBox } from "./job-frame.js";
import { withFlag } from "./runs.js";
import { estimateCell, figureRow, figureTable } from "./tables.js";

const PAGE_SIZE = 20;
// Each title with the field that it sorts by.
const COLUMNS = [
  ["Name", "key"],
  ["Capital", "economic_capital"],
  ["Share"],
  ["Allocated capital", "allocated_capital"],
  ["Expected shortfall", "es"],
  ["Expected loss", "expected_loss"],
  ["Exposure", "ead"],
  ["Capital / exposure"],
];

/** It errs through the row's shortfall and through the book's capital, as a limit on it does. */
function allocatedError(item, level, result) {
  const [beyond, capital] = [level.es.value - result.expected_loss.value, level.economic_capital];
  if (beyond <= 0) return 0;
  return Math.hypot(item.es_std_error * capital.value, (item.es - item.expected_loss) * capital.std_error) / beyond;
}

function cellsOf(item, level, result, unit) {
  const [capital, whole] = [item.economic_capital, level.economic_capital.value];
  return [
    groupName(item.key),
    estimateCell(around(capital, item.var_std_error), unit),
    whole > 0 ? share(capital / whole, 2) : "",
    estimateCell(around(item.allocated_capital, allocatedError(item, level, result)), unit),
    estimateCell(around(item.es, item.es_std_error), unit),
    unit.text(item.expected_loss),
    unit.text(item.ead),
    item.ead > 0 ? share(capital / item.ead, 2) : "",
  ];
}

function totalsOf({ economic_capital: capital, es }, { expected_loss: loss, exposure }, unit) {
  return [
    "Whole book",
    estimateCell(capital, unit),
    capital.value > 0 ? share(1, 2) : "",
    estimateCell(capital, unit),
    estimateCell(es, unit),
    unit.text(loss.value),
    unit.text(exposure),
    exposure > 0 ? share(capital.value / exposure, 2) : "",
  ];
}

async function showContributions(run) {
  const path = `/jobs/${run.id}/contributions`;
  const [result, book] = await Promise.all([get(`/jobs/${run.id}/result`), get(`/portfolios/${run.portfolio_id}`)]);
  setChoices(byId("by"), tagsFirst(book.groupings));
  byId("by").value = "obligor";
  offerLevels(byId("level"), run.request.confidence);
  const level = () => levelOf(result, Number(byId("level").value));
  const turn = turns();
  let sorting = { sort: "economic_capital", order: "descending" };
  let tokens = []; // of each page up to the one that is shown, and then of the next
  let unit;
  const asked = () => ({
    by: byId("by").value,
    confidence: level().confidence,
    search: byId("search").value.trim(),
    ...sorting,
  });

  // The head is made once, so that a button in it keeps the focus.
  const heads = COLUMNS.map(([title, field]) => (field ? element("button", { type: "button" }, title) : title));
  const box = figureTable("Contributions", heads, [], { total: [""] });
  const table = box.querySelector("table");
  fill(byId("contributions"), box);

  async function show(pages = [null]) {
    const [query, isLatest] = [asked(), turn()];
    byId("contributions").ariaBusy = "true";
    const page = await get(path, { ...query, page_size: PAGE_SIZE, page_token: pages.at(-1) });
    if (!isLatest()) return;
    byId("contributions").ariaBusy = null;
    tokens = [...pages, page.next_page_token];
    if (!query.search || !unit) unit = unitFor([level().economic_capital.value / (page.total || 1)], result.currency);
    heads[0].textContent = query.by;
    for (const [place, [, field]] of COLUMNS.entries()) {
      table.tHead.rows[0].cells[place].ariaSort = field === query.sort ? query.order : null;
    }
    fill(table.tBodies[0], ...page.items.map((item) => figureRow(cellsOf(item, level(), result, unit))));
    fill(table.tFoot, figureRow(totalsOf(level(), result, unit)));
    const first = (pages.length - 1) * PAGE_SIZE;
    const rows = `Rows ${count(first + 1)} to ${count(first + page.items.length)} of ${count(page.total)}`;
    byId("shown").textContent = page.total
      ? `${rows}${query.search && ` with “${query.search}”`}. ${unit.sentence}`
      : `No ${query.by} has “${query.search}” in its name.`;
    for (const [id, isOffered] of Object.entries({ previous: pages.length > 1, next: page.next_page_token })) {
      if (isOffered) byId(id).hidden = false;
      else hide(byId(id), byId("shown"));
    }
  }

  const refresh = () => attempt(problemBox, show);
  for (const [place, [, sort]] of COLUMNS.entries()) {
    if (!sort) continue;
    heads[place].addEventListener("click", () => {
      const isAscending = sorting.sort === sort ? sorting.order === "descending" : sort === "key";
      sorting = { sort, order: isAscending ? "ascending" : "descending" };
      refresh();
    });
  }
  byId("by").addEventListener("change", () => {
    byId("search").value = "";
    refresh();
  });
  byId("level").addEventListener("change", refresh);
  byId("search").addEventListener("input", afterTyping(refresh));
  onPress(byId("next"), problemBox, () => show(tokens));
  onPress(byId("previous"), problemBox, () => show(tokens.slice(0, -2)));
  offerDownloads(run.id, "contributions", "contributions", asked);
  await show();
  await startGrid(`${path}/grid`, book.groupings, run.request.model, result.currency);
}

openJob((job) => withFlag(job, "contributions", showContributions));
