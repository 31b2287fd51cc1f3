// A capital job's result.
import { get, turns } from "./api.js";
import { convergence, lossCurve, shareBars, tabledBars } from "./charts.js";
import { attempt, byId, setChoices } from "./dom.js";
import { offerDownloads } from "./downloads.js";
import { around, byCredit, count, groupName, share, tagsFirst, unitFor } from "./format.js";
import { levelOf, offerLevels, showCapital } from "./headline.js";
import { problemBox } from "./job-frame.js";
import { showLimits } from "./limits.js";

const LARGEST = 12;

const [namesTurn, sharesTurn] = [turns(), turns()];
const largest = (job, by, level) =>
  get(`/jobs/${job.id}/contributions`, { by, confidence: level.confidence, page_size: LARGEST });

async function showNames(job, level) {
  const isLatest = namesTurn();
  const page = await largest(job, "obligor", level);
  if (!isLatest()) return;
  if (!byId("tag").length) setChoices(byId("tag"), tagsFirst(page.groupings));
  const values = page.items.map((item) => item.es);
  const part = share(values.reduce((sum, value) => sum + value, 0) / level.es.value);
  byId("names-note").textContent =
    page.next_page_token && level.es.value > 0
      ? `These ${LARGEST} of ${count(page.total)} obligors make up ${part} of expected shortfall.`
      : "Contributions to expected shortfall.";
  const bars = page.items.map((item) => ({ name: groupName(item.key), estimate: around(item.es, item.es_std_error) }));
  const name = "The largest contributions to expected shortfall";
  await tabledBars(byId("names-chart"), name, bars, unitFor(values, job.currency), ["Obligor", "Expected shortfall"]);
}

async function showShares(job, result, level) {
  const [by, isLatest] = [byId("tag").value, sharesTurn()];
  const page = await largest(job, by, level);
  if (!isLatest()) return;
  if (by === "rating") {
    const compare = byCredit(job.request.model);
    page.items.sort((one, other) => compare(one.key, other.key));
  }
  const measures = [
    ["capital", "economic_capital", level.economic_capital.value],
    ["exposure", "ead", result.exposure],
  ];
  const notes = page.next_page_token ? [`The ${LARGEST} largest of ${count(page.total)}.`] : [];
  const series = [];
  for (const [shade, field, total] of measures) {
    const values = page.items.map((item) => item[field] / total);
    if (total > 0) series.push({ name: `Share of ${shade}`, shade, values });
    else notes.push(`Total ${shade} is not above zero, so it has no shares.`);
  }
  byId("shares-note").textContent = notes.join(" ");
  const names = page.items.map((item) => groupName(item.key));
  await shareBars(byId("shares-chart"), `Shares of capital and of exposure, by ${by}`, by, names, series);
}

/** `reveal` shows the page's section, which must have its width before a chart is drawn. */
export async function showResult(job, reveal) {
  const [result, { points }] = await Promise.all([get(`/jobs/${job.id}/result`), get(`/jobs/${job.id}/distribution`)]);
  showCapital(job, result);
  showLimits(result.limits ?? [], result.currency);
  offerLevels(byId("level"), job.request.confidence);
  const level = () => levelOf(result, Number(byId("level").value));
  const chosen = () => ({ by: byId("tag").value, confidence: level().confidence });
  offerDownloads(job.id, "contributions", "contributions", chosen);
  byId("allocation").hidden = !job.request.contributions;
  byId("convergence").hidden = result.run.convergence.length < 2;
  reveal();

  const drawLevel = async () => {
    await lossCurve(byId("curve-chart"), points, result, level());
    if (!job.request.contributions) return;
    await showNames(job, level());
    await showShares(job, result, level());
  };
  byId("level").addEventListener("change", () => attempt(problemBox, drawLevel));
  byId("tag").addEventListener("change", () => attempt(problemBox, () => showShares(job, result, level())));
  await drawLevel();
  if (!byId("convergence").hidden) await convergence(byId("convergence-chart"), result.run.convergence);
}
