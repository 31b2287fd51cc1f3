// A series, or one uploaded book: its latest run, capital over time, its limits and the ways on.
import { get, ROOT, withQuery } from "./api.js";
import { overTime } from "./charts.js";
import { attempt, byId, element, fill, note } from "./dom.js";
import { offerPack } from "./downloads.js";
import { counted, day, joined, moment, money, percent, portfolioName, share, signed, unitFor } from "./format.js";
import { levelOf, MEASURES, modelOf, offerLevels, showCapital, titleOf } from "./headline.js";
import { ALL_KINDS, jobList } from "./job-list.js";
import { showLimits } from "./limits.js";
import { estimateCell, figureTable } from "./tables.js";

const problemBox = byId("page-problem");
const link = (path, ...text) => element("a", { href: ROOT + path }, ...text);
const way = (path, title, words) => link(path, element("strong", {}, title), " ", note(words));
const seriesPoints = async (name) => (await get(`/series/${encodeURIComponent(name)}`)).points;

function showHeading(kicker, title, subtitle) {
  document.title = `${title} · tailcap`;
  [byId("kicker").textContent, byId("title").textContent, byId("subtitle").textContent] = [kicker, title, subtitle];
}

async function showLatest(job) {
  const [path, result] = [`/jobs/${job.id}`, await get(`/jobs/${job.id}/result`)];
  showCapital(job, result);
  showLimits(result.limits ?? [], result.currency);
  offerPack(job.id);
  const about = joined(job.as_of && `as of ${day(job.as_of)}`, modelOf(job), `calculated ${moment(job.finished_at)}`);
  fill(
    byId("latest-run"),
    `Latest run${job.series ? " in the series" : ""}: `,
    link(path, titleOf(job)),
    ` · ${about}`,
  );
  byId("latest").hidden = false;
  fill(
    byId("ways-on"),
    job.series
      ? way(withQuery("/", { series: job.series }), "Next quarter", "A new book, on this model and these limits")
      : way(`/?job=${job.id}`, "Edit and rerun", "The same book, with other assumptions"),
    !job.is_what_if && way(`${path}/move`, "Explain the move", "From an earlier run to this one"),
    !job.is_what_if && way(`${path}/stress`, "Stress", "Named cases, side by side"),
    !job.is_what_if && way(`${path}/quote`, "Quote a deal", "Its capital, RAROC and limits"),
    way(`${path}/contributions`, "Contributions", "Who uses the capital"),
  );
}

function drawHistory(points) {
  const [confidence, { currency }] = [Number(byId("level").value), points.at(-1)];
  const whyNot = (point) => {
    const level = levelOf(point, confidence);
    if (!level) return `not at ${percent(confidence)}`;
    if (level.stressed_capital) return "a what-if";
    return point.currency && currency && point.currency !== currency ? `in ${point.currency}` : null;
  };
  const figures = points.map((point) => (whyNot(point) ? null : { ...point, ...levelOf(point, confidence) }));
  const unit = unitFor(
    figures.map((one) => one?.economic_capital.value),
    currency,
  );
  const rows = points.map((point, place) => {
    const warned = point.warnings.length > 0 && note(counted(point.warnings.length, "warning"));
    const name = [link(`/jobs/${point.job_id}`, day(point.as_of)), " ", warned];
    const [now, before] = [figures[place], figures[place - 1]?.economic_capital.value];
    if (!now) return [name, note(whyNot(point)), "", "", "", "", ""];
    const capital = now.economic_capital.value;
    return [
      name,
      estimateCell(now.economic_capital, unit),
      before > 0 ? signed(share(capital / before - 1)) : "",
      estimateCell(now.es, unit),
      estimateCell(now.expected_loss, unit),
      unit.text(now.exposure),
      now.exposure > 0 ? share(capital / now.exposure, 2) : "",
    ];
  });
  const { economic_capital: capital, es, expected_loss: loss, ead } = MEASURES;
  const columns = ["As of", capital, "Change", es, loss, ead, "Capital / exposure"];
  const caption = `${unit.sentence} Whiskers and ± are 95% intervals.`;
  fill(byId("history-table"), figureTable("Capital by date", columns, rows.toReversed(), { caption }));
  const shades = { economic_capital: "capital", es: "mark", expected_loss: "exposure" };
  const lines = Object.entries(shades).map(([measure, shade]) => ({
    name: MEASURES[measure],
    shade,
    estimates: figures.map((one) => one?.[measure]),
  }));
  const days = points.map((point) => point.as_of);
  byId("history-chart").hidden = days.length < 2;
  if (days.length > 1)
    return overTime(byId("history-chart"), `Capital at ${percent(confidence)} over time`, days, lines, unit);
}

function showHistory(points) {
  offerLevels(
    byId("level"),
    points.at(-1).levels.map((level) => level.confidence),
  );
  byId("level").addEventListener("change", () => attempt(problemBox, () => drawHistory(points)));
  byId("history").hidden = false;
  return drawHistory(points);
}

async function showJobs(title, portfolioId) {
  byId("runs").firstElementChild.textContent = title;
  await jobList().show({ kind: ALL_KINDS, portfolio_id: portfolioId });
  byId("runs").hidden = false;
}

async function showSeries(name) {
  const points = await seriesPoints(name);
  const [first, last] = [points[0], points.at(-1)];
  const dates = points.length > 1 ? `${counted(points.length, "date")}, from ${day(first.as_of)} to` : "As of";
  showHeading("Series", name, `${dates} ${day(last.as_of)}`);
  await showLatest(await get(`/jobs/${last.job_id}/headline`));
  await showHistory(points);
  await showJobs("Jobs on the latest book", last.portfolio_id);
}

async function showBook(id) {
  const book = await get(`/portfolios/${id}`);
  const size = [counted(book.positions, "position"), `exposure ${money(book.exposure, book.currency)}`];
  showHeading("Book", portfolioName(book), joined(book.as_of && `As of ${day(book.as_of)}`, ...size));
  const { items: runs } = await get("/headlines", { portfolio_id: id, status: "succeeded" });
  const own = runs.filter((run) => !run.is_what_if);
  const latest = own.find((run) => run.series) ?? own[0] ?? runs[0];
  if (latest) await showLatest(latest);
  else fill(byId("ways-on"), way(withQuery("/", { portfolio: id }), "Calculate", "Choose a model, and find its capital"));
  const series = runs.find((run) => run.series)?.series;
  if (series) {
    byId("subtitle").append(" · in the series ", link(withQuery("/series", { name: series }), series));
    await showHistory(await seriesPoints(series));
  }
  await showJobs("Jobs on this book", id);
}

attempt(problemBox, () => {
  const name = new URLSearchParams(location.search).get("name");
  if (!location.pathname.endsWith("/series")) return showBook(location.pathname.split("/").at(-1));
  return name ? showSeries(name) : location.replace(`${ROOT}/books`);
});
