// One job: its progress while it runs, and then its result.
import { get, isUnfinished, post, ROOT } from "./api.js";
import { attempt, byId } from "./dom.js";
import { modelName, moment, portfolioName } from "./format.js";
import { follow } from "./progress.js";
import { offerDownloads, showResult } from "./result.js";

const problemBox = byId("page-problem");

attempt(problemBox, async () => {
  const path = location.pathname.slice(location.pathname.lastIndexOf("/jobs/")); // the same as the job's under /v1
  let job = await get(path);
  const isCapital = job.kind === "capital";
  const name = job.name ?? portfolioName(await get(`/portfolios/${job.portfolio_id}`));
  document.title = `${name} · tailcap`;
  byId("portfolio-name").textContent = name;
  byId("submitted").textContent =
    `${isCapital ? modelName(job.request.model) : job.kind} · submitted ${moment(job.created_at)} by ${job.created_by}`;

  const cancel = byId("cancel");
  cancel.addEventListener("click", () => attempt(problemBox, () => post(`${path}/cancel`), cancel));
  cancel.hidden = !isUnfinished(job);
  job = await follow(job);
  cancel.hidden = true;
  Object.assign(byId("again"), { href: `${ROOT}/?job=${job.id}`, hidden: !isCapital });
  if (job.status === "failed") throw job.error;
  if (job.status !== "succeeded") return;
  if (isCapital) return showResult(job);
  byId("progress").hidden = true;
  offerDownloads(job);
});
