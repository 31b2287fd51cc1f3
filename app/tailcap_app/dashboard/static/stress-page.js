// The form that stresses a run. With ?cases=ID it starts from that stress's cases.
import { get, getAll, post, ROOT } from "./api.js";
import { byId, fill, onPress, onSubmit } from "./dom.js";
import { Parts } from "./form-parts.js";
import { byCredit, day, joined, moment, tagsFirst } from "./format.js";
import { titleOf } from "./headline.js";
import { openJob } from "./job-frame.js";
import { jobList } from "./job-list.js";
import { basisOf } from "./runs.js";
import { stressCase } from "./stress-case.js";

/** Throw a refusal again, with each place in the request named as the form names it. */
function inTheFormsWords(problem) {
  if (!problem.errors?.every(({ pointer }) => pointer?.startsWith("/cases/"))) throw problem;
  const errors = problem.errors.map(({ pointer, detail }) => {
    const [, , number, ...within] = pointer.split("/");
    const boxes = [...byId("shock").content.querySelectorAll("label:has(input)")];
    const label = boxes.find((one) => one.lastElementChild.name === within.at(-1))?.textContent.trim();
    return { pointer: joined(`Case ${Number(number) + 1}`, label), detail };
  });
  throw { detail: "These cases cannot be run as they are.", errors };
}

openJob(async (job) => {
  if (job.is_what_if) throw new Error("A what-if cannot be stressed. Stress a run of the book as it was uploaded.");
  const [{ tags, factors }, models, { items: stresses }] = await Promise.all([
    get(`/jobs/${job.id}/choices`),
    getAll("/models"),
    get("/headlines", { kind: "stress", page_size: 30 }),
    jobList().show({ kind: "stress", portfolio_id: job.portfolio_id }),
  ]);
  tags.rating?.sort(byCredit(job.request.model));
  const inOrder = Object.fromEntries(tagsFirst(Object.keys(tags)).map((tag) => [tag, tags[tag]]));
  const offer = { tags: inOrder, factors, models, model: job.request.model };
  const cases = new Parts(byId("cases"), byId("add-case"), "Case", (given) => stressCase(offer, given));

  const copyCases = async (id) => {
    const { request } = await get(`/jobs/${encodeURIComponent(id)}`);
    for (const blank of cases.items.filter((item) => item.isBlank())) cases.remove(blank);
    byId("stress-name").value ||= request.name ?? "";
    return request.cases.map((one) => cases.add(one));
  };
  const text = (one) => joined(titleOf(one), one.as_of ? day(one.as_of) : moment(one.created_at));
  fill(byId("earlier"), ...stresses.map((one) => new Option(text(one), one.id)));
  byId("reuse").hidden = !stresses.length;
  onPress(byId("copy-cases"), byId("form-problem"), async () => {
    const [first] = await copyCases(byId("earlier").value);
    first.box.querySelector("input").focus();
  });

  onSubmit(byId("stress-form"), byId("form-problem"), async () => {
    if (!cases.items.length) throw new Error("Add at least one case.");
    const asked = cases.read();
    const name = byId("stress-name").value.trim() || (asked.length === 1 ? asked[0].name : null);
    const request = { ...basisOf(job.request), thresholds: job.request.thresholds, name, cases: asked };
    location.assign(`${ROOT}/jobs/${(await post("/stresses", request).catch(inTheFormsWords)).id}`);
  });

  const earlier = new URLSearchParams(location.search).get("cases");
  cases.add();
  byId("content").hidden = false;
  if (earlier) await copyCases(earlier);
});
