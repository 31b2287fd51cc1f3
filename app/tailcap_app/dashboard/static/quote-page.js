// A deal's quote, as one types.
import { get, post, turns } from "./api.js";
import { buildDealForm, readDeal, recogniseObligor, stillMissing } from "./deal-form.js";
import { afterTyping, byId, fill, showProblem } from "./dom.js";
import { counted, joined, money, percent, share, spoken, unitFor } from "./format.js";
import { MEASURES, offerLevels, showHeadline, tile } from "./headline.js";
import { openJob } from "./job-frame.js";
import { showLimits } from "./limits.js";
import { withFlag } from "./runs.js";
import { figureTable, moveCell } from "./tables.js";

const FIGURES = ["allocated_capital", "economic_capital", "var", "es", "expected_loss"];

function rarocTile({ raroc }, { margin, hurdle }) {
  if (raroc === null) return tile("RAROC", "–", margin === undefined ? "needs a margin" : "it takes no capital");
  const verdict = hurdle !== undefined && `${raroc < hurdle ? "below" : "clears"} the hurdle of ${percent(hurdle)}`;
  return tile("RAROC", share(raroc), verdict);
}

function showQuote(quote, { positions: [{ obligor }], pricing }, currency) {
  const { allocated_capital: capital, break_even_margin: even, exposure, raroc, warnings } = quote;
  const breached = [...new Set(quote.limits.filter((limit) => limit.breached).map((limit) => limit.name))];
  const ofExposure = (amount) => exposure > 0 && `${share(amount / exposure, 2)} of the exposure`;
  showHeadline({
    label: `Allocated capital at ${percent(quote.confidence)}`,
    amount: capital,
    currency,
    tiles: [
      rarocTile(quote, pricing),
      tile("Break-even margin", even === null ? "–" : share(even, 2), pricing.hurdle === undefined && "needs a hurdle"),
      tile("Expected loss", spoken(quote.expected_loss.value), ofExposure(quote.expected_loss.value)),
      tile("Exposure", spoken(exposure), exposure > 0 && `capital is ${share(capital.value / exposure, 2)} of it`),
    ],
    warnings,
    breached,
  });
  // What the form does not name, the service numbers like a row of the book.
  const isUnnamed = ({ by }) => by === "position" || (by === "obligor" && !obligor);
  const limits = quote.limits.map((limit) => (isUnnamed(limit) ? { ...limit, key: "(new)" } : limit));
  showLimits(limits, currency);
  const unit = unitFor([capital.value], currency);
  const rows = FIGURES.map((measure) => [MEASURES[measure], moveCell(quote[measure], unit)]);
  const caption = `${unit.sentence} ± is the 95% interval. Price on allocated capital: value at risk moves in jumps.`;
  fill(byId("added"), figureTable("What the deal adds", ["Measure", "Change"], rows, { caption }));
  return joined(
    `Capital ${money(capital.value, currency)}`,
    raroc !== null && `RAROC ${share(raroc)}`,
    breached.length && `${counted(breached.length, "limit")} breached`,
    warnings.length && counted(warnings.length, "warning"),
  );
}

/** Show one of the three things that can stand beside the form, and say it in a line. */
function settle(shown, verdict) {
  for (const id of ["quote", "no-quote", "quote-problem"]) byId(id).hidden = id !== shown;
  byId("quote").ariaBusy = null;
  byId("verdict").textContent = verdict;
}

async function startQuoting(job, run) {
  buildDealForm(await get(`/jobs/${run.id}/choices`), run.request.model);
  offerLevels(byId("level"), run.request.confidence);
  const turn = turns();

  async function quote() {
    const isLatest = turn();
    try {
      await recogniseObligor(run.portfolio_id, isLatest);
      if (!isLatest()) return;
      const missing = stillMissing();
      if (missing.length) return settle("no-quote", `Still to fill in: ${missing.join(", ")}`);
      const deal = readDeal();
      const answer = await post(`/jobs/${run.id}/quotes`, deal);
      if (isLatest()) settle("quote", showQuote(answer, deal, job.currency));
    } catch (problem) {
      if (!isLatest()) return;
      showProblem(byId("quote-problem"), problem);
      settle("quote-problem", `No quote: ${problem.errors?.[0]?.detail ?? problem.detail ?? problem.message}`);
    }
  }

  const quoteSoon = afterTyping(quote);
  byId("deal").addEventListener("input", () => {
    turn(); // an answer that is on its way is for another deal
    byId("quote").ariaBusy = "true";
    quoteSoon();
  });
  await quote();
}

openJob((job) => withFlag(job, "quotes", (run) => startQuoting(job, run)));
