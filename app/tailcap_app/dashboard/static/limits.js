// Limits, with their use and their breaches.
import { byId, element, note } from "./dom.js";
import { count, groupName, joined, percent, share, unitFor } from "./format.js";
import { MEASURES } from "./headline.js";
import { estimateCell, figureTable } from "./tables.js";

const BREACHES_SHOWN = 10; // of each limit; the workbook has them all

function verdict({ amount }, limit) {
  const isClose = amount.low < limit.max && limit.max < amount.high;
  const [look, word] = limit.breached ? ["failed", "Breached"] : ["succeeded", "Within"];
  return element("span", { className: `status ${isClose ? "warned" : look}` }, word, isClose && ", too close to call");
}

function gauge({ use }, limit) {
  const bar = element("span", { className: `gauge${limit.breached ? " over" : ""}` });
  bar.style.setProperty("--use", Math.min(Math.max(use ?? Number(limit.breached), 0), 1));
  return bar;
}

/** The limits of a result or, with what each held `before`, of a quote. */
export function showLimits(limits, currency) {
  const section = byId("limit-use");
  section.hidden = !limits.length;
  if (section.hidden) return;
  const unit = unitFor(
    limits.map((limit) => limit.max),
    currency,
  );
  const isQuote = "before" in limits[0];
  const row = (limit, group) => {
    const measure = MEASURES[limit.measure] + (limit.confidence ? ` at ${percent(limit.confidence)}` : "");
    return [
      [limit.name, note(joined(group.key !== null && `${limit.by} ${groupName(group.key)}`, measure))],
      [group.use === null ? "" : share(group.use), gauge(group, limit)],
      verdict(group, limit),
      ...(isQuote ? [unit.text(limit.before)] : []),
      estimateCell(group.amount, unit),
      unit.text(limit.max),
    ];
  };
  const rows = limits
    .toSorted((a, b) => b.breached - a.breached)
    .flatMap((limit) => {
      const groups = limit.breaches?.length ? limit.breaches : [limit];
      const more = groups.length - BREACHES_SHOWN;
      const rest = more > 0 ? [[[limit.name, note(`and ${count(more)} smaller breaches`)], "", "", "", ""]] : [];
      return [...groups.slice(0, BREACHES_SHOWN).map((group) => row(limit, group)), ...rest];
    });
  const columns = ["Limit", "Use", "Status", ...(isQuote ? ["Before", "After"] : ["Amount"]), "Maximum"];
  const caption = `${unit.sentence} ${isQuote ? "" : "A limit that holds shows the group that uses most of it."}`;
  section.lastElementChild.replaceChildren(figureTable("Use of limits", columns, rows, { caption }));
}
