// One job of any kind: its progress while it runs, and then its result.
import { call } from "./api.js";
import { showAttribution } from "./attribution-result.js";
import { byId, element, scrollable } from "./dom.js";
import { offerDownloads } from "./downloads.js";
import { openJob } from "./job-frame.js";
import { showResult } from "./result.js";
import { showStress } from "./stress-result.js";

const RESULTS = { capital: showResult, stress: showStress, attribution: showAttribution };
const SHOWN_LIVE = ["headline", "warnings", "curve", "chart", "contributions"];
const UNFOLDED = ["figures", "benchmarks"];

/** Fold the report's other sections into the page, so that the two cannot disagree. */
async function takeReport(job) {
  const html = await (await call(`/jobs/${job.id}/report`)).text();
  for (const section of new DOMParser().parseFromString(html, "text/html").querySelectorAll("main > section")) {
    const heading = section.querySelector("h2");
    if (!heading || SHOWN_LIVE.includes(section.id)) continue;
    heading.remove();
    for (const box of section.querySelectorAll(".scroll")) {
      scrollable(box, (box.closest(".block")?.querySelector("h3") ?? heading).textContent);
    }
    const open = job.kind === "capital" && UNFOLDED.includes(section.id);
    byId("report").append(element("details", { open }, element("summary", {}, heading.textContent), section));
  }
}

openJob(async (job) => {
  offerDownloads(job.id, "report", `${job.kind}-report`);
  await RESULTS[job.kind](job, () => {
    byId("result").hidden = byId(`${job.kind}-result`).hidden = false;
  });
  await takeReport(job);
});
