// A stress's result: its cases side by side.
import { get } from "./api.js";
import { amountBars } from "./charts.js";
import { attempt, byId, fill, note } from "./dom.js";
import { counted, inPercent, modelName, percent, share, signed, unitFor } from "./format.js";
import { changeInWords, estimateTile, levelOf, MEASURES, offerLevels, showHeadline } from "./headline.js";
import { offerRerun, problemBox, showRun } from "./job-frame.js";
import { runsLike } from "./runs.js";
import { estimateCell, figureTable, moveCell } from "./tables.js";

const MULTIPLIED = { pd_factor: "PD", ead_factor: "exposure", r2_factor: "r2" };

function shockInWords({ where, notches, lgd_add: lgd, ...factors }) {
  const moves = Object.keys(MULTIPLIED)
    .filter((field) => factors[field] !== 1)
    .map((field) => `${MULTIPLIED[field]} × ${factors[field]}`);
  if (notches) moves.push(`ratings ${notches > 0 ? "down" : "up"} by ${Math.abs(notches)}`);
  if (lgd) moves.push(`LGD ${signed(String(inPercent(lgd)))} points`);
  const tests = Object.entries(where).map(([tag, values]) => `${tag} is ${[values].flat().join(" or ")}`);
  return `${moves.join(", ") || "no move"} ${tests.length ? `where ${tests.join(" and ")}` : "everywhere"}`;
}

function caseInWords({ model, changes }) {
  const { add = [], remove = [], shocks = [], factors = {} } = changes ?? {};
  const parts = [
    model && modelName(model) + (model.dof ? `, ${model.dof} degrees of freedom` : ""),
    add.length && `${counted(add.length, "position")} added`,
    remove.length && `${counted(remove.length, "position")} removed`,
    ...shocks.map(shockInWords),
    ...Object.entries(factors).map(([name, value]) => `${name} at ${value}`),
  ];
  return parts.filter(Boolean).join("; ");
}

function drawCases(job, { base, cases, currency }) {
  const confidence = Number(byId("stress-level").value);
  const at = (figures) => levelOf(figures, confidence);
  const capital = at(base).economic_capital;
  const bars = [
    { name: "Base", estimate: capital, shade: "exposure" },
    ...cases.map((one) => ({ name: one.name, estimate: at(one).stressed_capital })),
  ];
  const unit = unitFor([capital.value], currency);
  const others = (book) => [book.expected_loss, at(book).var, at(book).es].map((one) => estimateCell(one, unit));
  const rows = cases.map((one, place) => [
    [one.name, " ", note(caseInWords(job.request.cases[place]))],
    estimateCell(at(one).stressed_capital, unit),
    moveCell(at(one.change).var, unit),
    capital.value > 0 ? signed(share(at(one.change).var.value / capital.value)) : "",
    ...others(one),
    unit.text(one.exposure),
  ]);
  rows.unshift(["Base", estimateCell(capital, unit), "", "", ...others(base), unit.text(base.exposure)]);
  const named = (...measures) => measures.map((measure) => MEASURES[measure]);
  const columns = [
    "Case",
    MEASURES.stressed_capital,
    "Change",
    "Of base",
    ...named("expected_loss", "var", "es", "ead"),
  ];
  fill(byId("cases-table"), figureTable("The cases", columns, rows, { caption: unit.sentence }));
  return amountBars(byId("cases-chart"), `Stressed capital at ${percent(confidence)} in each case`, bars, unit);
}

export async function showStress(job, reveal) {
  const [result, runs] = await Promise.all([
    get(`/stresses/${job.id}`),
    runsLike(job.request, { status: "succeeded", created_before: job.created_at }),
  ]);
  const run = runs.find((one) => one.request.series) ?? runs[0];
  if (run) {
    showRun(run.id, { current: "stress", chosen: { stress: job.id } });
    offerRerun(`/jobs/${run.id}/stress?cases=${job.id}`);
  }
  const { lead } = job;
  const worst = result.cases.find((one) => one.name === lead.case);
  const [level, change] = [worst, worst.change].map((figures) => levelOf(figures, lead.confidence));
  showHeadline({
    label: `Stressed capital at ${percent(lead.confidence)}`,
    amount: lead.amount,
    currency: result.currency,
    lines: [
      `${result.cases.length > 1 ? `Worst of ${result.cases.length} cases` : "Case"}: ${worst.name}`,
      `Change from the base book: ${changeInWords(change.var.value, lead.earlier.value)}`,
    ],
    tiles: [
      estimateTile("Base capital", lead.earlier),
      estimateTile("Base expected loss", result.base.expected_loss),
      estimateTile("Stressed shortfall", level.es),
      estimateTile("Stressed expected loss", worst.expected_loss),
    ],
    warnings: job.warnings,
  });
  offerLevels(byId("stress-level"), job.request.confidence);
  byId("stress-level").addEventListener("change", () => attempt(problemBox, () => drawCases(job, result)));
  reveal();
  await drawCases(job, result);
}
