// The last step of a calculation: all of the request but its portfolio and its model.
import { get } from "./api.js";
import { AMOUNT, inWords, isEmpty, leniently, listCautions, put, say, take } from "./boxes.js";
import { byId, setChoices } from "./dom.js";
import { day, inPercent, parseObject, parsePercent, prettyJson } from "./format.js";
import { readLimits, setLimits, suitLimitsToBook } from "./limits-form.js";
import { DATE_IN_NAME } from "./portfolio-step.js";

const form = byId("job-form");
const SWITCHES = ["contributions", "drivers", "quotes"];
const WITH_CONTROLS = [
  ...["portfolio_id", "model", "model_id", "name", "series", "confidence", "precision", ...SWITCHES],
  ...["limits", "thresholds", "method", "seed", "max_seconds"],
];
const AMOUNTS = {
  write: (amounts) => amounts.map(AMOUNT.write).join("; "),
  parse: (text, label) =>
    text
      .split(/\s*;\s*|,\s+/)
      .filter(Boolean)
      .map((amount) => AMOUNT.parse(amount, label)),
};
const levelBoxes = [...byId("levels").querySelectorAll("[type=checkbox]")];
const series = byId("series");
let earlier = {}; // the request that the form started from
let portfolio = null;
let seriesNames = [];
let isSeriesChosen = false;

function moreFields() {
  const text = byId("more-json").value.trim();
  const more = text ? parseObject(text, "“More fields of the request”") : {};
  const twice = Object.keys(more).filter((field) => field !== "method" && WITH_CONTROLS.includes(field));
  if (twice.length) throw new Error(`Set ${inWords(twice)} in the form, and not under “More fields of the request”.`);
  return more;
}

function readLevels() {
  const typed = byId("other-levels").value.split(/[;\s]+|,\s+/);
  const texts = [...levelBoxes.filter((box) => box.checked).map((box) => box.value), ...typed.filter(Boolean)];
  if (!texts.length) throw new Error("Choose at least one confidence level.");
  const levels = new Set(texts.map((level) => parsePercent(level, "Other levels")));
  const isAsBefore = earlier.confidence?.length === levels.size && earlier.confidence.every((old) => levels.has(old));
  return isAsBefore ? earlier.confidence : [...levels].sort((a, b) => a - b);
}

export function readQuestion() {
  const number = (id) => (byId(id).value ? Number(byId(id).value) : undefined);
  const name = byId("method").value;
  return {
    name: byId("job-name").value.trim() || undefined,
    series: series.value.trim() || undefined,
    confidence: readLevels(),
    precision: parsePercent(byId("precision").value, "Precision"),
    ...Object.fromEntries(SWITCHES.map((id) => [id, byId(id).checked && !byId(id).disabled])),
    limits: readLimits(),
    thresholds: take(byId("thresholds"), AMOUNTS, "Losses to look into") ?? [],
    method: earlier.method?.name === name ? earlier.method : { name },
    seed: number("seed"),
    max_seconds: number("max-seconds"),
    ...moreFields(),
  };
}

function refresh() {
  const more = leniently(moreFields, {});
  byId("quotes").disabled = Boolean(more.changes);
  say(byId("no-quotes"), more.changes ? "Quotes cannot be kept for a what-if, so this job will have none." : "");

  const cautions = [];
  if (!isEmpty(more)) {
    const fields = Object.keys(more).map((field) => `\`${field}\``);
    cautions.push(`The request also has ${inWords(fields)}, under “More fields of the request”.`);
  }
  const { name, ...parameters } = earlier.method ?? {};
  const set = Object.entries(parameters).filter(([, value]) => value !== null);
  if (set.length) {
    const words = inWords(set.map(([parameter, value]) => `${parameter} ${JSON.stringify(value)}`));
    const isKept = name === byId("method").value;
    cautions.push(isKept ? `The method keeps its ${words}.` : `Not carried over from the method ${name}: ${words}.`);
  }
  listCautions(byId("question-cautions"), cautions);
}

/** A series has one figure for each day, so say when this job will take another's place. */
async function describeSeries() {
  const name = series.value.trim();
  const date = portfolio?.as_of ?? portfolio?.created_at.slice(0, 10);
  let words = "Give each quarter the same name, to see capital over time.";
  if (seriesNames.includes(name) && date) {
    const { points } = await get(`/series/${encodeURIComponent(name)}`);
    words = points.some((point) => point.as_of === date)
      ? `This job will replace the series’ figure for ${day(date)}. Empty the box to keep that.`
      : `Adds ${day(date)} to the series.`;
  } else if (name && date) words = `Starts a series at ${day(date)}.`;
  if (name === series.value.trim()) say(byId("series-note"), words);
}

/** Show the request of an earlier job. What the form has no control for goes into the JSON box. */
export function setQuestion(request) {
  [earlier, isSeriesChosen] = [request, true];
  const levels = request.confidence.map((level) => String(inPercent(level)));
  for (const box of levelBoxes) box.checked = levels.includes(box.value);
  byId("other-levels").value = levels.filter((level) => !levelBoxes.some((box) => box.value === level)).join(" ");
  byId("job-name").value = request.name ?? "";
  series.value = request.series ?? "";
  byId("precision").value = inPercent(request.precision);
  for (const id of SWITCHES) byId(id).checked = Boolean(request[id]);
  setLimits(request.limits ?? []);
  put(byId("thresholds"), request.thresholds, AMOUNTS);
  byId("method").value = request.method.name;
  byId("seed").value = request.seed;
  byId("max-seconds").value = request.max_seconds ?? "";

  const rest = Object.entries(request).filter(([field, value]) => !WITH_CONTROLS.includes(field) && !isEmpty(value));
  byId("more-json").value = rest.length ? prettyJson(Object.fromEntries(rest)) : "";
  byId("more").open = rest.length > 0 || request.thresholds.length > 0 || request.method.name !== "auto";
  refresh();
}

/** A dated book is one of a run of them, so its name without the date is offered for the series. */
export function suitQuestionTo(chosen) {
  portfolio = chosen;
  suitLimitsToBook();
  const bare = (chosen.name ?? "").replace(/\.(csv|txt|xlsx|parquet|json)$/i, "").replace(DATE_IN_NAME, "");
  if (!isSeriesChosen) series.value = chosen.as_of ? bare.replace(/^[-_,\s]+|[-_,\s]+$/g, "") : "";
  return describeSeries();
}

export async function startQuestionStep() {
  form.addEventListener("input", refresh);
  series.addEventListener("input", () => {
    isSeriesChosen = true;
    describeSeries().catch(() => say(byId("series-note"), ""));
  });
  seriesNames = (await get("/series", { page_size: 1000 })).items.map(({ name }) => name);
  setChoices(byId("all-series"), seriesNames);
}
