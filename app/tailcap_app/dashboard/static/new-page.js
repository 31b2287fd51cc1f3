// The page that starts a calculation. With ?job=ID it starts from that job's request, with ?portfolio=ID from that
// upload, and with ?series=NAME it waits for the next file of that series.
import { get, post, ROOT } from "./api.js";
import { surveyBook } from "./book-survey.js";
import { attempt, byId, onSubmit } from "./dom.js";
import { day } from "./format.js";
import { readModel, setModel, startModelStep, suitModelToBook } from "./model-step.js";
import { choosePortfolio, expectFileLike, startPortfolioStep } from "./portfolio-step.js";
import { readQuestion, setQuestion, startQuestionStep, suitQuestionTo } from "./question-step.js";

let portfolio = null;

async function takePortfolio(chosen) {
  if (chosen) {
    await surveyBook(chosen);
    suitModelToBook();
    await suitQuestionTo(chosen);
  }
  portfolio = chosen;
  byId("after-upload").disabled = !portfolio;
}

async function showRequest(request) {
  setModel(request.model, request.model_id && (await get(`/models/${request.model_id}`)));
  setQuestion(request);
}

async function rerun(jobId) {
  const { kind, request } = await get(`/jobs/${encodeURIComponent(jobId)}`);
  if (kind !== "capital") throw new Error(`This page calculates capital, and that job is of the kind ${kind}.`);
  byId("purpose").textContent = "Everything is as in the earlier job. Whatever you do not change stays as it was.";
  await showRequest(request);
  await choosePortfolio(request.portfolio_id);
}

async function continueSeries(name) {
  const latest = (await get(`/series/${encodeURIComponent(name)}`)).points.at(-1);
  const { request } = await get(`/jobs/${latest.job_id}`);
  // A name and a sampling plan belong to their own day. The seed stays, so that the two days share their luck.
  await showRequest({ ...request, name: null, fit_id: null });
  await expectFileLike(request.portfolio_id);
  byId("purpose").textContent =
    `The next figure of “${name}”. Choose the new file: the mapping, model and limits are those of ${day(latest.as_of)}.`;
}

onSubmit(byId("job-form"), byId("job-problem"), async () => {
  const job = await post("/jobs", { portfolio_id: portfolio.id, ...readModel(), ...readQuestion() });
  location.assign(`${ROOT}/jobs/${job.id}`);
});

attempt(byId("page-problem"), async () => {
  await Promise.all([startPortfolioStep(takePortfolio), startModelStep(), startQuestionStep()]);
  const query = new URLSearchParams(location.search);
  if (query.has("job")) await rerun(query.get("job"));
  else if (query.has("portfolio")) await choosePortfolio(query.get("portfolio"));
  else if (query.has("series")) await continueSeries(query.get("series"));
});
