// Runs of one book that differ only in what they were asked to keep.
import { get, isUnfinished, post, ROOT } from "./api.js";
import { byId, hide, onPress } from "./dom.js";
import { isSame } from "./format.js";
import { showWarnings, titleOf } from "./headline.js";
import { problemBox, watch } from "./job-frame.js";

const NAME_LENGTH = 200;
// The fields of a request that decide its capital.
const BASIS = [
  ...["portfolio_id", "model", "model_id", "fit_id", "confidence", "method", "changes"],
  ...["precision", "scenarios", "max_scenarios", "max_seconds", "seed"],
];

export const basisOf = (request) => Object.fromEntries(BASIS.map((field) => [field, request[field]]));

/** The recent capital jobs on the same basis as a request, newest first. */
export async function runsLike(request, filters) {
  const { items } = await get("/jobs", { portfolio_id: request.portfolio_id, ...filters });
  return items.filter((run) => isSame(basisOf(run.request), basisOf(request)));
}

/** Run a job again with `more` asked, outside its series. Gives the new job, or null if it was cancelled. */
export async function runAgain(job, purpose, more) {
  const suffix = `, for ${purpose}`;
  const name = [...titleOf(job)].slice(0, NAME_LENGTH - suffix.length).join("") + suffix;
  const run = await post("/jobs", { ...job.request, series: null, callback_url: null, name, ...more });
  return (await watch(run)) ? run : null;
}

/** Say which run the page's figures are from, and give its warnings. */
export async function showSource(job, run) {
  byId("companion").hidden = run.id === job.id;
  byId("companion").querySelector("a").href = `${ROOT}/jobs/${run.id}`;
  showWarnings((await get(`/jobs/${run.id}/headline`)).warnings);
}

/**
 * `show` a run that has `flag`: the job itself, a later one like it, or else a new one if the user asks for that.
 * `isWanted` may prefer a later run even to a job that has the flag.
 */
export async function withFlag(job, flag, show, isWanted = () => false) {
  const start = async (run) => {
    hide(byId("offer"), byId("title"));
    await showSource(job, run);
    byId("content").hidden = false;
    await show(run);
  };
  const alike = await runsLike(job.request, { status: ["queued", "running", "succeeded"] });
  const able = alike.filter(({ request }) => request[flag] && isSame(request.limits, job.request.limits));
  const found = able.find(isWanted) ?? (job.request[flag] ? job : able[0]);
  if (found && (!isUnfinished(found) || (await watch(found)))) return start(found);
  byId("offer").hidden = false;
  onPress(byId("offer").querySelector("button"), problemBox, async () => {
    const run = await runAgain(job, flag, { [flag]: true });
    if (run) await start(run);
  });
}
