// Contributions by two tags at once, such as sector by region.
import { get, turns } from "./api.js";
import { attempt, byId, fill, setChoices } from "./dom.js";
import { around, byCredit, groupName, isTag, margin, percent, share, tagsFirst, unitFor } from "./format.js";
import { MEASURES } from "./headline.js";
import { problemBox } from "./job-frame.js";
import { figureTable } from "./tables.js";

const PER_EXPOSURE = "per_exposure";
const FIGURES = ["economic_capital", "allocated_capital", "es", "expected_loss", "ead"];
const ERRORS = { economic_capital: "var_std_error_bound", es: "es_std_error_bound" };

function sum(cells) {
  const fields = Object.keys(cells[0]);
  return Object.fromEntries(fields.map((field) => [field, cells.reduce((total, cell) => total + cell[field], 0)]));
}

/** Ratings go from best to worst. Other groups stay as they came, the largest first. */
function inCreditOrder({ rows, columns, cells, confidence }, model) {
  const compare = byCredit(model);
  const [down, across] = [rows, columns].map(({ by, keys }) =>
    [...keys.keys()].sort((a, b) => (by === "rating" ? compare(keys[a], keys[b]) : 0)),
  );
  const pick = (list, places) => places.map((place) => list[place]);
  return {
    rows: { ...rows, keys: pick(rows.keys, down) },
    columns: { ...columns, keys: pick(columns.keys, across) },
    cells: pick(cells, down).map((row) => pick(row, across)),
    confidence,
  };
}

function draw({ rows, columns, cells, confidence }, currency) {
  const measure = byId("measure").value;
  const isRate = measure === PER_EXPOSURE;
  const valueOf = (cell) => (isRate ? (cell.ead > 0 ? cell.economic_capital / cell.ead : null) : cell[measure]);
  const held = cells.flat().filter((cell) => cell.positions);
  const unit = unitFor(held.map(valueOf), currency);
  const text = (cell) => {
    const value = cell.positions ? valueOf(cell) : null;
    return value === null ? "–" : isRate ? share(value, 2) : unit.text(value);
  };
  const line = (name, row) => [name, text(sum(row)), ...row.map(text)];
  const totals = columns.keys.map((_, place) => sum(cells.map((row) => row[place])));
  const reach = Math.max(...held.map((cell) => margin(around(0, cell[ERRORS[measure]]))));
  const caption = [
    isRate ? `Economic capital at ${percent(confidence)} over exposure.` : unit.sentence,
    reach > 0 && `At ${percent(confidence)}. No cell’s 95% interval reaches further than ± ${unit.error(reach)}.`,
    "The darker a cell, the larger it is.",
  ];
  const table = figureTable(
    `${byId("measure").selectedOptions[0].text}: ${rows.by} by ${columns.by}`,
    [`${rows.by} by ${columns.by}`, "Total", ...columns.keys.map(groupName)],
    cells.map((row, place) => line(groupName(rows.keys[place]), row)),
    { total: line("Total", totals), caption: caption.filter(Boolean).join(" ") },
  );
  const largest = Math.max(...held.map(valueOf));
  for (const [place, row] of [...table.querySelector("tbody").rows].entries()) {
    for (const [column, cell] of cells[place].entries()) {
      row.cells[column + 2].style.setProperty("--heat", largest > 0 ? Math.max(valueOf(cell), 0) / largest : 0);
    }
  }
  fill(byId("grid"), table);
}

export async function startGrid(path, groupings, model, currency) {
  const choices = tagsFirst(groupings);
  byId("two-tags").hidden = !choices.some(isTag);
  if (byId("two-tags").hidden) return;
  const [rows, columns] = new Set([...["sector", "region"].filter((tag) => choices.includes(tag)), ...choices]);
  for (const [id, tag] of Object.entries({ rows, columns })) {
    setChoices(byId(id), choices);
    byId(id).value = tag;
  }
  const figures = FIGURES.map((measure) => new Option(MEASURES[measure], measure));
  fill(byId("measure"), ...figures, new Option("Capital / exposure", PER_EXPOSURE));

  const turn = turns();
  let grid;
  const load = async () => {
    const isLatest = turn();
    const query = { rows: byId("rows").value, columns: byId("columns").value, confidence: byId("level").value };
    byId("grid").ariaBusy = "true";
    const found = await get(path, query);
    if (!isLatest()) return;
    byId("grid").ariaBusy = null;
    draw((grid = inCreditOrder(found, model)), currency);
  };
  for (const id of ["rows", "columns", "level"]) byId(id).addEventListener("change", () => attempt(problemBox, load));
  byId("measure").addEventListener("change", () => grid && draw(grid, currency));
  await load();
}
