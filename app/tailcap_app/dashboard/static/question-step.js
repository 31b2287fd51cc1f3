// The last step of a calculation: all of the request but its portfolio and its model.
import { byId } from "./dom.js";
import { inPercent, parseNumber, parseObject, prettyJson } from "./format.js";

const boxes = [...byId("levels").querySelectorAll("[type=checkbox]")];
const fromPercent = (text, label) => parseNumber(text.endsWith("%") ? text : `${text}%`, label);

export function readQuestion() {
  const typed = byId("other-levels")
    .value.split(/[;\s]+|,\s+/)
    .filter(Boolean);
  const levels = [...boxes.filter((box) => box.checked).map((box) => box.value), ...typed];
  if (!levels.length) throw new Error("Choose at least one confidence level.");
  const more = byId("more-json").value.trim();
  const optional = { seed: byId("seed").value, max_seconds: byId("max-seconds").value };
  return {
    confidence: [...new Set(levels.map((level) => fromPercent(level, "Other levels")))].sort((a, b) => a - b),
    precision: fromPercent(byId("precision").value, "Precision"),
    method: { name: byId("method").value },
    contributions: byId("contributions").checked,
    ...Object.fromEntries(
      Object.entries(optional)
        .filter(([, text]) => text)
        .map(([name, text]) => [name, Number(text)]),
    ),
    ...(more && parseObject(more, "“More fields of the request”")),
  };
}

/** Show the request of an earlier job. What the form has no control for goes into the JSON box. */
export function setQuestion(request) {
  const levels = request.confidence.map((level) => String(inPercent(level)));
  for (const box of boxes) box.checked = levels.includes(box.value);
  byId("other-levels").value = levels.filter((level) => !boxes.some((box) => box.value === level)).join(" ");
  byId("precision").value = inPercent(request.precision);
  byId("method").value = request.method.name;
  byId("contributions").checked = request.contributions;
  byId("seed").value = request.seed;
  byId("max-seconds").value = request.max_seconds ?? "";

  const hasParameters = Object.values(request.method).filter((value) => value !== null).length > 1;
  const inForm = [
    "portfolio_id",
    "model",
    "model_id",
    "confidence",
    "precision",
    "contributions",
    "seed",
    "max_seconds",
  ];
  if (!hasParameters) inForm.push("method");
  const used = Object.entries(request).filter(
    ([name, value]) => !inForm.includes(name) && value !== null && value.length !== 0,
  );
  byId("more-json").value = used.length ? prettyJson(Object.fromEntries(used)) : "";
  byId("more").open = used.length > 0;
}
