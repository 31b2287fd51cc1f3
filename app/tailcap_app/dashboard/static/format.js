// Numbers and times, to text and back.

export const count = (value) => value.toLocaleString("en-US");
export const inPercent = (fraction) => Number((fraction * 100).toPrecision(12));
export const percent = (fraction) => `${inPercent(fraction)}%`;
export const moment = (time) => new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });

/** An amount as one would say it: 14.19 million. */
export function spoken(amount) {
  const notation = Math.abs(amount) >= 1e6 ? "compact" : "standard";
  const digits = { minimumSignificantDigits: 4, maximumSignificantDigits: 4 };
  return amount.toLocaleString("en-US", { notation, compactDisplay: "long", ...digits });
}

/** A number as typed: 0.02 or 2%. */
export function parseNumber(text, label) {
  const [, digits, isPercent] = text.trim().match(/^(.*?)\s*(%?)$/s);
  const value = Number(digits);
  if (digits === "" || !Number.isFinite(value)) {
    throw new Error(`${label}: “${text}” is not a number. Write it like 0.02 or 2%.`);
  }
  // Dividing by 100 leaves noise in the last digits: 99.9% would not be 0.999.
  return isPercent ? Number((value / 100).toPrecision(15)) : value;
}

export function parseObject(text, label) {
  let value;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw new Error(`${label} is not valid JSON: ${error.message}`);
  }
  if (value?.constructor !== Object) throw new Error(`${label} must be a JSON object, in curly brackets.`);
  return value;
}

/** Indented JSON with each list of plain values on one line, so that a matrix looks like one. */
export function prettyJson(value) {
  return JSON.stringify(value, null, 2).replace(/\[\n[^[\]{}]*?\n *\]/g, (list) => list.replace(/(,?)\n */g, "$1 "));
}

export const portfolioName = (portfolio) => portfolio.name ?? "Unnamed portfolio";
export const modelName = (model) => JSON.parse(document.body.dataset.models)[model.type];
