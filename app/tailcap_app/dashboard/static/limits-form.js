// The limits of a request, as rows of a form.
import { book } from "./book-survey.js";
import { AMOUNT, PERCENT, echo, offerNames, put, take, takeRequired } from "./boxes.js";
import { conditionsIn } from "./conditions.js";
import { byId, copyOf } from "./dom.js";
import { Parts } from "./form-parts.js";
import { parsePercent } from "./format.js";

const LEVEL = { ...PERCENT, parse: parsePercent };
const GROUPINGS = { none: "All positions together", title: (name) => `Each ${name}` };

const tags = () => Object.fromEntries([...book.tags, "obligor", "id"].map((tag) => [tag, book.everyValueOf(tag)]));

function limit({ name = "", measure = "ead", by, where, max, confidence } = { by: "obligor" }) {
  const box = copyOf("limit");
  const term = (field) => box.querySelector(`[data-term=${field}]`);
  const isOnTail = () => ["es", "allocated_capital"].includes(term("measure").value);
  const suitToMeasure = () => (term("confidence").closest("label").hidden = !isOnTail());
  const offerGroupings = (chosen) =>
    offerNames(term("by"), ["obligor", "position", ...book.tags], { ...GROUPINGS, chosen });
  const conditions = conditionsIn(box, tags, where, { first: "Only where" });
  term("name").value = name;
  term("measure").value = measure;
  term("measure").addEventListener("change", suitToMeasure);
  suitToMeasure();
  offerGroupings(by ?? "");
  put(term("max"), max, AMOUNT);
  echo(term("max"), AMOUNT);
  put(term("confidence"), confidence, LEVEL);

  const read = () => {
    const title = term("name").value.trim();
    return {
      name: title,
      measure: term("measure").value,
      by: term("by").value || null,
      where: conditions.read(`The limit “${title}”`),
      max: takeRequired(term("max"), AMOUNT, `The amount of the limit “${title}”`),
      confidence: isOnTail() ? take(term("confidence"), LEVEL, `The level of the limit “${title}”`) : null,
    };
  };
  const suitToBook = () => {
    offerGroupings(term("by").value);
    conditions.suitToTags();
  };
  return { box, read, suitToBook };
}

const limits = new Parts(byId("limits").querySelector(".rows"), byId("limits").querySelector(".add"), "Limit", limit);

export const readLimits = () => limits.read();

export const suitLimitsToBook = () => limits.items.forEach((item) => item.suitToBook());

export function setLimits(given) {
  for (const item of limits.items) limits.remove(item);
  for (const one of given) limits.add(one);
}
