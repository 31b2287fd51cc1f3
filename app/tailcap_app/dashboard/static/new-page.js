// The page that starts a calculation. With ?job=ID it starts from that job's request.
import { get, post, ROOT } from "./api.js";
import { attempt, byId, onSubmit } from "./dom.js";
import { readModel, setModel, startModelStep, suitModelTo } from "./model-step.js";
import { startPortfolioStep } from "./portfolio-step.js";
import { readQuestion, setQuestion } from "./question-step.js";

let portfolio = null;

async function takePortfolio(chosen) {
  portfolio = chosen;
  if (chosen) await attempt(byId("model-problem"), () => suitModelTo(chosen));
  byId("after-upload").disabled = !portfolio;
}

onSubmit(byId("job-form"), byId("job-problem"), async () => {
  const job = await post("/jobs", { portfolio_id: portfolio.id, model: readModel(), ...readQuestion() });
  location.assign(`${ROOT}/jobs/${job.id}`);
});

attempt(byId("page-problem"), async () => {
  const [choosePortfolio] = await Promise.all([startPortfolioStep(takePortfolio), startModelStep()]);
  const earlier = new URLSearchParams(location.search).get("job");
  if (!earlier) return;
  const { request } = await get(`/jobs/${encodeURIComponent(earlier)}`);
  await choosePortfolio(request.portfolio_id);
  setModel(request.model);
  setQuestion(request);
});
