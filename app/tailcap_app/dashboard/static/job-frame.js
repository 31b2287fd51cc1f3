// What every page of a job has: its heading, its progress while it runs, and tabs to the other pages of its run.
import { get, isUnfinished, post, ROOT, withQuery } from "./api.js";
import { attempt, byId, element, fill, hide } from "./dom.js";
import { offerPack } from "./downloads.js";
import { day, joined, moment } from "./format.js";
import { kindOf, modelOf, titleOf } from "./headline.js";
import { follow } from "./progress.js";

const TABS = { "": "Result", contributions: "Contributions", drivers: "Drivers" };
const NOT_FOR_A_WHAT_IF = { move: "Move", stress: "Stress", quote: "Quote" };

export const problemBox = byId("page-problem");
const [jobId, part = ""] = location.pathname.slice(`${ROOT}/jobs/`.length).split("/");

function showHeading(job) {
  const title = titleOf(job);
  document.title = joined({ ...TABS, ...NOT_FOR_A_WHAT_IF }[part || null], title, "tailcap");
  byId("kicker").textContent = kindOf(job);
  byId("title").textContent = title;
  const link = (path, text) => element("a", { href: ROOT + path }, text);
  const isFiled = job.series && job.status === "succeeded";
  const parts = [
    isFiled && link(withQuery("/series", { name: job.series }), job.series),
    link(`/books/${job.portfolio_id}`, job.as_of ? `Book of ${day(job.as_of)}` : (job.portfolio_name ?? "The book")),
    modelOf(job),
    `submitted ${moment(job.created_at)} by ${job.created_by}`,
  ];
  const shown = parts.filter(Boolean);
  fill(byId("subtitle"), ...shown.flatMap((one, place) => [place > 0 && " · ", one]));
}

/** The tabs and the pack of a capital job. `chosen` is the stress or attribution of it that the page shows. */
export function showRun(runId, { current = part, isWhatIf = false, chosen } = {}) {
  const tabs = Object.entries({ ...TABS, ...(!isWhatIf && NOT_FOR_A_WHAT_IF) }).map(([name, title]) => {
    const ariaCurrent = name === current ? (chosen ? "true" : "page") : null;
    return element("a", { href: `${ROOT}/jobs/${runId}${name && `/${name}`}`, ariaCurrent }, title);
  });
  fill(byId("tabs"), ...tabs).hidden = false;
  offerPack(runId, chosen);
}

export function offerRerun(path) {
  Object.assign(byId("again"), { href: ROOT + path, hidden: false });
}

/** Show a job's progress until it ends. Says whether it succeeded, and throws why it failed. */
export async function watch(job) {
  const cancel = byId("cancel");
  cancel.onclick = () => attempt(problemBox, () => post(`/jobs/${job.id}/cancel`), cancel);
  cancel.hidden = !isUnfinished(job);
  const { status, error } = await follow(job);
  hide(cancel, byId("title"));
  if (status === "failed") throw error;
  if (status === "succeeded") hide(byId("progress"), byId("title"));
  return status === "succeeded";
}

/** Open the page's job and, once it has succeeded, `show` its headline together with its `request`. */
export function openJob(show) {
  attempt(problemBox, async () => {
    const path = `/jobs/${jobId}`;
    let [{ request }, job] = await Promise.all([get(path), get(`${path}/headline`)]);
    if (part && job.kind !== "capital") return location.replace(ROOT + path);
    showHeading(job);
    try {
      if (job.status !== "succeeded") {
        if (!(await watch(job))) return;
        showHeading((job = await get(`${path}/headline`)));
      }
    } finally {
      if (job.kind === "capital") offerRerun(`/?job=${job.id}`);
    }
    if (job.kind === "capital") showRun(job.id, { isWhatIf: job.is_what_if });
    await show({ ...job, request });
  });
}
