// The figure that a page leads with, and the warnings that belong beside it.
import { byId, element, fill, withCode } from "./dom.js";
import { counted, modelName, percent, share, signed, spoken, spokenRange } from "./format.js";

export const MEASURES = {
  economic_capital: "Economic capital",
  stressed_capital: "Stressed capital",
  allocated_capital: "Allocated capital",
  var: "Value at risk",
  es: "Expected shortfall",
  expected_loss: "Expected loss",
  ead: "Exposure",
};
const KINDS = { capital: "Capital", stress: "Stress", attribution: "Attribution" };

// These three take what /v1/headlines says of a job.
export const titleOf = (job) => job.name ?? job.portfolio_name ?? job.series ?? "Unnamed portfolio";
export const kindOf = (job) => (job.is_what_if ? "What-if" : KINDS[job.kind]);
export function modelOf(job) {
  const type = job.model_type && modelName({ type: job.model_type });
  return job.model_name ? `${job.model_name} (${type})` : type;
}

export const levelOf = (figures, confidence) => figures.levels.find((level) => level.confidence === confidence);

/** Offer these levels, the highest first, and hide the choice if there is none. */
export function offerLevels(list, confidences) {
  list.replaceChildren(...confidences.toSorted((a, b) => b - a).map((level) => new Option(percent(level), level)));
  list.closest("label").hidden = confidences.length < 2;
}

export function tile(title, figure, remark) {
  const under = remark ? element("dd", { className: "note" }, remark) : null;
  return element("div", {}, element("dt", {}, title), element("dd", {}, figure), under);
}

export const estimateTile = (title, estimate) => tile(title, spoken(estimate.value), spokenRange(estimate));

/** A change with its size beside what it started from. */
export function changeInWords(change, from) {
  return signed(spoken(change)) + (from > 0 ? ` (${signed(share(change / from))})` : "");
}

export function showWarnings(warnings) {
  byId("warnings").hidden = !warnings.length;
  const item = ({ code, detail }) => element("li", {}, ...withCode(detail), " ", element("code", {}, code));
  fill(byId("warnings").querySelector("ul"), ...warnings.map(item));
}

export function showHeadline({ label, amount, currency, lines = [], tiles, warnings, breached = [] }) {
  const caution = (href, text) => element("p", {}, element("a", { className: "caution", href }, text));
  const range = spokenRange(amount);
  const paragraphs = [
    element("p", { className: "label" }, label),
    element("p", { className: "amount" }, currency && element("span", {}, `${currency} `), spoken(amount.value)),
    element("p", {}, range === "exact" ? "95% interval of no width" : `95% interval: ${range}`),
    ...lines.map((line) => element("p", {}, line)),
    warnings.length > 0 && caution("#warnings", `${counted(warnings.length, "warning")}: read before use`),
    breached.length > 0 && caution("#limit-use", `${counted(breached.length, "limit")} breached`),
  ];
  const lead = element("div", { className: "lead" }, ...paragraphs.flatMap((paragraph) => [paragraph, " "]));
  fill(byId("headline"), lead, element("dl", { className: "tiles" }, ...tiles));
  showWarnings(warnings);
}

/** The headline of a capital job, from what /headline and /result say. */
export function showCapital({ lead, warnings, breached }, result) {
  const level = levelOf(result, lead.confidence);
  const change = result.change && levelOf(result.change, lead.confidence);
  const move = change && (level.stressed_capital ? change.var : change.economic_capital);
  const isLong = result.exposure > 0;
  showHeadline({
    label: `${MEASURES[lead.measure]} at ${percent(lead.confidence)}${change ? ", with the changes" : ""}`,
    amount: lead.amount,
    currency: result.currency,
    lines: [
      move && `Change from the base book: ${changeInWords(move.value, lead.earlier.value)}`,
      !result.run.converged && "The run stopped short of the precision asked.",
    ].filter(Boolean),
    tiles: [
      estimateTile(MEASURES.var, level.var),
      estimateTile(MEASURES.es, level.es),
      estimateTile(MEASURES.expected_loss, result.expected_loss),
      tile(
        isLong ? "Exposure" : "Net exposure",
        spoken(result.exposure),
        isLong && `capital is ${share(lead.amount.value / result.exposure, 2)} of it`,
      ),
    ],
    warnings,
    breached,
  });
}
