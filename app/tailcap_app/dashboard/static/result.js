// A job's result. Its words and tables are the capital report's own, so the two cannot disagree; the charts are live.
import { call, download, get } from "./api.js";
import { bars, convergence, lossCurve } from "./charts.js";
import { attempt, byId, setChoices } from "./dom.js";
import { count, percent } from "./format.js";

const LARGEST = 12;
const AMOUNTS = { tick: "", hover: ",.5~r" };
const SHARES = { tick: ".3~p", hover: ".2%" };

const problemBox = byId("page-problem");

function takeSections(html) {
  const report = new DOMParser().parseFromString(html, "text/html");
  for (const place of document.querySelectorAll("[data-report]")) {
    const section = report.getElementById(place.dataset.report);
    if (section) section.classList.add(...place.classList);
    place.replaceWith(section ?? "");
  }
}

export function offerDownloads(job) {
  const offer = (kind, stem, parameters) => {
    for (const button of document.querySelectorAll(`[data-${kind}-format]`)) {
      const format = button.getAttribute(`data-${kind}-format`);
      const save = () =>
        download(`/jobs/${job.id}/${kind}`, { format, ...parameters() }, `${stem}-${job.id}.${format}`);
      button.addEventListener("click", () => attempt(problemBox, save, button));
      button.hidden = false;
    }
  };
  offer("report", "capital-report", () => ({}));
  offer("contributions", "contributions", () => ({ by: byId("tag").value, confidence: byId("level").value }));
}

const largest = (job, by, level) =>
  get(`/jobs/${job.id}/contributions`, { by, confidence: level.confidence, page_size: LARGEST });
const names = (page) => page.items.map((item) => item.key || "(none)");
const column = (page, field, whole = 1) => page.items.map((item) => item[field] / whole);

async function showNames(job, level) {
  const page = await largest(job, "obligor", level);
  const values = column(page, "es");
  const series = {
    name: "Contribution to expected shortfall",
    shade: "capital",
    values,
    errors: column(page, "es_std_error"),
  };
  const share = values.reduce((sum, value) => sum + value, 0) / level.es.value;
  const weight = `These ${LARGEST} of ${count(page.total)} obligors make up ${(100 * share).toFixed(1)}% of expected shortfall.`;
  byId("names-note").textContent = page.next_page_token && level.es.value > 0 ? weight : "";
  await bars(byId("names-chart"), names(page), [series], AMOUNTS);
  return page.groupings;
}

async function showShares(job, result, level) {
  const by = byId("tag").value;
  const page = await largest(job, by, level);
  if (by !== byId("tag").value) return;
  const measures = [
    ["capital", "economic_capital", level.economic_capital.value],
    ["exposure", "ead", result.exposure],
  ];
  const notes = page.next_page_token ? [`The ${LARGEST} largest of ${count(page.total)}.`] : [];
  const series = [];
  for (const [shade, field, total] of measures) {
    if (total > 0) series.push({ name: `Share of ${shade}`, shade, values: column(page, field, total) });
    else notes.push(`Total ${shade} is not above zero, so it has no shares.`);
  }
  byId("shares-note").textContent = notes.join(" ");
  await bars(byId("shares-chart"), names(page), series, SHARES);
}

function offerTags(groupings) {
  // A tag makes a better first view than single names do.
  const single = ["obligor", "position"];
  setChoices(byId("tag"), [...groupings.filter((name) => !single.includes(name)), ...single]);
}

export async function showResult(job) {
  const path = `/jobs/${job.id}`;
  const [report, result, { points }] = await Promise.all([
    call(`${path}/report`).then((response) => response.text()),
    get(`${path}/result`),
    get(`${path}/distribution`),
  ]);
  takeSections(report);
  offerDownloads(job);
  const levels = result.levels.toSorted((a, b) => b.confidence - a.confidence);
  byId("level").replaceChildren(...levels.map(({ confidence }) => new Option(percent(confidence), confidence)));
  byId("level-choice").hidden = levels.length < 2;
  byId("allocation").hidden = !job.request.contributions;
  byId("no-allocation").hidden = job.request.contributions;
  byId("convergence").hidden = result.run.convergence.length < 2;
  [byId("progress").hidden, byId("result").hidden] = [true, false];

  const level = () => levels[byId("level").selectedIndex];
  const drawLevel = async () => {
    await lossCurve(byId("curve-chart"), points, result, level());
    if (!job.request.contributions) return;
    const groupings = await showNames(job, level());
    if (!byId("tag").length) offerTags(groupings);
    await showShares(job, result, level());
  };
  byId("level").addEventListener("change", () => attempt(problemBox, drawLevel));
  byId("tag").addEventListener("change", () => attempt(problemBox, () => showShares(job, result, level())));
  await drawLevel();
  if (!byId("convergence").hidden) await convergence(byId("convergence-chart"), result.run.convergence);
}
