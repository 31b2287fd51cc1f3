// Watching a job converge.
import { events, isUnfinished } from "./api.js";
import { convergence } from "./charts.js";
import { byId } from "./dom.js";
import { count, margin, percent, spoken } from "./format.js";
import { tile } from "./headline.js";

const RETRY_MS = 2000;
const STAGES = {
  queued: [
    "Waiting for a worker",
    "A worker that starts for the first time compiles its kernels, which takes about a minute.",
  ],
  fitting: ["Finding where the losses are", "The sampling is being aimed at the tail."],
  simulating: ["Simulating", "You can leave this page: the job goes on, and you will find it under Jobs."],
  allocating: ["Working out the contributions", "Each position’s part in the figures takes a second pass."],
  done: ["Finishing", ""],
  succeeded: ["Loading the result", ""],
  cancelled: ["Cancelled", "The job was stopped before it had a result."],
  failed: ["Failed", "The job ended without a result."],
};

const running = (title, estimate) => tile(title, spoken(estimate.value), `± ${spoken(margin(estimate), 2)}, at 95%`);

function show(job, trace) {
  const { stage, fraction, scenarios, estimate } = job.progress;
  byId("progress").hidden = false;
  [byId("stage").textContent, byId("stage-note").textContent] = STAGES[isUnfinished(job) ? stage : job.status];
  byId("scenarios").textContent = scenarios ? `${count(scenarios)} scenarios` : "";
  byId("fraction").hidden = !isUnfinished(job);
  if (fraction) byId("fraction").value = fraction;
  else byId("fraction").removeAttribute("value");
  if (job.status === "succeeded" || !estimate || estimate.scenarios <= trace.at(-1)?.scenarios) return;

  trace.push(estimate);
  byId("so-far").hidden = false;
  byId("running-estimate").replaceChildren(
    running(`Value at risk at ${percent(estimate.confidence)}, so far`, estimate.var),
    running("Expected shortfall, so far", estimate.es),
  );
  convergence(byId("live-chart"), trace);
}

/** Show the job until it ends, and return it as it ended. */
export async function follow(job) {
  const trace = [];
  byId("so-far").hidden = true;
  show(job, trace);
  while (isUnfinished(job)) {
    try {
      for await (const update of events(`/jobs/${job.id}/events?view=status`)) {
        if (!update.progress) throw update; // a problem document
        show((job = { ...job, ...update }), trace);
      }
    } catch (problem) {
      // A job outlives a restart of the service, so only a refusal ends the watch.
      if (problem.status < 500) throw problem;
      byId("stage-note").textContent = "The service cannot be reached. The job is safe; trying again…";
    }
    if (isUnfinished(job)) await new Promise((resume) => setTimeout(resume, RETRY_MS));
  }
  return job;
}
