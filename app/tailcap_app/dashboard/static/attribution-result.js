// An attribution's result: the move as a waterfall, and by group.
import { get, ROOT } from "./api.js";
import { amountBars, waterfall } from "./charts.js";
import { attempt, byId, element, fill } from "./dom.js";
import { count, day, groupName, margin, percent, signed, spoken, spokenRange, unitFor } from "./format.js";
import { changeInWords, MEASURES, showHeadline, tile, titleOf } from "./headline.js";
import { problemBox, showRun } from "./job-frame.js";
import { estimateCell, figureTable, moveCell } from "./tables.js";

const FIGURES = ["economic_capital", "var", "es", "expected_loss"];
const STEPS = {
  removed: "Removed",
  exposure: "Exposure",
  pd: "PD and rating",
  lgd: "LGD",
  other: "Other terms",
  added: "Added",
  model: "Model",
};
const GROUPS_DRAWN = 15;

function drawSteps(result, [earlier, later], measure) {
  const steps = [
    { name: earlier.label, job: earlier, estimate: result.from[measure] },
    ...result.steps.map((step) => ({ name: STEPS[step.step], positions: step.positions, estimate: step[measure] })),
    { name: "Noise", shade: "exposure", estimate: result.noise[measure] },
    { name: later.label, job: later, estimate: result.to[measure] },
  ];
  const unit = unitFor(
    steps.map((step) => step.estimate.value),
    result.currency,
  );
  const rows = steps.map(({ name, job, positions, estimate }) => [
    job ? element("a", { href: `${ROOT}/jobs/${job.id}` }, name) : name,
    (job ? estimateCell : moveCell)(estimate, unit),
    positions === undefined ? "" : count(positions),
  ]);
  const columns = ["Step", MEASURES[measure], "Positions changed"];
  const caption = `${unit.sentence} Other terms are r2, factor weights, guarantees and maturities.`;
  fill(
    byId("steps-table"),
    figureTable("The move by step", columns, rows.slice(0, -1), { caption, total: rows.at(-1) }),
  );
  const name = `Waterfall of ${MEASURES[measure].toLowerCase()} from ${earlier.label} to ${later.label}`;
  return waterfall(byId("steps-chart"), name, steps, unit);
}

function drawGroups({ by, groups, from, to, currency }, measure) {
  byId("by-group").firstElementChild.textContent = `By ${by}`;
  const size = (group) => (group.key === null ? -1 : Math.abs(group[measure].value));
  const sorted = groups.toSorted((a, b) => size(b) - size(a));
  const bars = sorted.slice(0, GROUPS_DRAWN).map((group) => ({ name: groupName(group.key), estimate: group[measure] }));
  const unit = unitFor([bars[0].estimate.value], currency);
  const move = (amount) => signed(unit.text(amount));
  const rows = sorted.map((group) => [groupName(group.key), moveCell(group[measure], unit), move(group.exposure)]);
  const exposure = groups.reduce((sum, group) => sum + group.exposure, 0);
  const total = ["Total", move(to[measure].value - from[measure].value), move(exposure)];
  const caption = `${unit.sentence} ${groups.length > bars.length ? `The chart has the ${bars.length} largest.` : ""}`;
  const table = figureTable(`The move by ${by}`, [by, MEASURES[measure], "Exposure"], rows, { caption, total });
  fill(byId("groups-table"), table);
  const name = `The move in ${MEASURES[measure].toLowerCase()}, by ${by}`;
  return amountBars(byId("groups-chart"), name, bars, unit, { areMoves: true });
}

/** The two jobs, each with a `label` that tells it from the other. */
async function sidesOf({ from_job: from, to_job: to }) {
  const sides = await Promise.all([from, to].map((id) => get(`/jobs/${id}/headline`)));
  const choices = [
    sides.map((side) => side.as_of && day(side.as_of)),
    sides.map(titleOf),
    ["Earlier run", "Later run"],
  ];
  const labels = choices.find(([one, other]) => one && other && one !== other);
  return sides.map((side, place) => ({ ...side, label: labels[place] }));
}

export async function showAttribution(job, reveal) {
  const [result, sides] = await Promise.all([get(`/attributions/${job.id}`), sidesOf(job.request)]);
  showRun(sides[1].id, { current: "move", chosen: { attribution: job.id } });
  const [from, to] = [result.from, result.to].map((side) => side.economic_capital);
  const stepTile = (title, sign) => {
    const size = (step) => sign * step.economic_capital.value;
    const [step] = result.steps.filter((one) => size(one) > 0).sort((a, b) => size(b) - size(a));
    return step ? tile(title, signed(spoken(step.economic_capital.value)), STEPS[step.step]) : tile(title, "None");
  };
  const [noise, unit] = [result.noise.economic_capital, unitFor([from.value, to.value])];
  // A doubt about either job's figure is a doubt about the move.
  const inherited = sides.flatMap(({ label, warnings }) =>
    warnings.map((warning) => ({ ...warning, detail: `${label}: ${warning.detail}` })),
  );
  showHeadline({
    label: `Economic capital at ${percent(result.confidence)}`,
    amount: to,
    currency: result.currency,
    lines: [`${changeInWords(to.value - from.value, from.value)} from ${sides[0].label}`],
    tiles: [
      tile("Earlier capital", spoken(from.value), spokenRange(from)),
      tile("Noise", `${signed(unit.text(noise.value))} ${unit.name}`, `± ${unit.error(margin(noise))} ${unit.name}`),
      stepTile("Largest rise", 1),
      stepTile("Largest fall", -1),
    ],
    warnings: [...job.warnings, ...inherited],
  });
  fill(byId("measure"), ...FIGURES.map((measure) => new Option(MEASURES[measure], measure)));
  byId("by-group").hidden = !result.by;
  reveal();
  const draw = async () => {
    await drawSteps(result, sides, byId("measure").value);
    if (result.by) await drawGroups(result, byId("measure").value);
  };
  byId("measure").addEventListener("change", () => attempt(problemBox, draw));
  await draw();
}
