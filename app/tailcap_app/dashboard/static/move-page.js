// The form that asks why capital moved from an earlier run to this one.
import { get, post, ROOT } from "./api.js";
import { byId, element, fill, onSubmit } from "./dom.js";
import { day, joined, moment, money, tagsFirst } from "./format.js";
import { titleOf } from "./headline.js";
import { openJob } from "./job-frame.js";
import { jobList } from "./job-list.js";

const NAME_LENGTH = 200;

/** The runs to offer, in groups. The first of all is the likeliest: the series' date before this one. */
async function earlierRuns(job) {
  const { points } = job.series ? await get(`/series/${encodeURIComponent(job.series)}`) : { points: [] };
  const own = points.find((point) => point.job_id === job.id)?.as_of ?? job.as_of ?? "";
  const filed = points
    .filter((point) => point.as_of < own && !point.levels[0].stressed_capital)
    .map((point) => ({ id: point.job_id, as_of: point.as_of, text: joined(day(point.as_of), point.job_name) }))
    .reverse();
  const { items } = await get("/headlines", { status: "succeeded" });
  const rank = (run) => (run.portfolio_id === job.portfolio_id ? 2 : Number(run.id > job.id));
  const others = items
    .filter((run) => !run.is_what_if && ![job, ...filed].some(({ id }) => id === run.id))
    .sort((a, b) => rank(a) - rank(b))
    .map((run) => {
      const when = run.as_of ? day(run.as_of) : moment(run.created_at);
      return { ...run, text: joined(titleOf(run), when, money(run.lead.amount.value, run.currency)) };
    });
  return [
    ["Earlier in this series", filed],
    ["Recent runs", others],
  ].filter(([, runs]) => runs.length);
}

openJob(async (job) => {
  const [groups, book] = await Promise.all([
    earlierRuns(job),
    get(`/portfolios/${job.portfolio_id}`),
    jobList().show({ kind: "attribution", portfolio_id: job.portfolio_id }),
  ]);
  const options = (runs) => runs.map((run) => new Option(run.text, run.id));
  fill(byId("earlier"), ...groups.map(([label, runs]) => element("optgroup", { label }, ...options(runs))));
  const groupings = tagsFirst(book.groupings);
  fill(byId("by"), ...groupings.map((name) => new Option(name, name)), new Option("nothing", ""));
  if (groupings.includes("sector")) byId("by").value = "sector";
  byId("no-earlier").hidden = groups.length > 0;
  byId("content").hidden = false;

  onSubmit(byId("move-form"), byId("form-problem"), async () => {
    const earlier = groups.flatMap(([, runs]) => runs).find((run) => run.id === byId("earlier").value);
    const since = earlier.as_of && earlier.as_of !== job.as_of ? day(earlier.as_of) : titleOf(earlier);
    const name = [...`${job.series ?? titleOf(job)}: move from ${since}`].slice(0, NAME_LENGTH).join("");
    const request = { name, from_job: earlier.id, to_job: job.id, by: byId("by").value || null };
    location.assign(`${ROOT}/jobs/${(await post("/attributions", request)).id}`);
  });
});
