// Numbers and times, to text and back.

export const count = (value) => value.toLocaleString("en-US");
export const inPercent = (fraction) => Number((fraction * 100).toPrecision(12));
export const percent = (fraction) => `${inPercent(fraction)}%`;
export const moment = (time) => new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
export const day = (date) => new Date(date).toLocaleDateString("en-GB", { dateStyle: "medium", timeZone: "UTC" });
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const joined = (...parts) => parts.filter(Boolean).join(" · ");

export const fixed = (value, decimals) =>
  value.toLocaleString("en-US", {
    minimumFractionDigits: decimals,
    maximumFractionDigits: decimals,
    signDisplay: "negative",
  });
export const rounded = (value, digits) => value.toLocaleString("en-US", { maximumSignificantDigits: digits });
export const share = (fraction, decimals = 1) => `${fixed(100 * fraction, decimals)}%`;
export const chance = (probability) => `${rounded(100 * probability, 3)}%`;
/** A change, with a plus if it shows as more than zero. */
export const signed = (text) => (/^[^-]*[1-9]/.test(text) ? `+${text}` : text);

const MAGNITUDES = [
  [1e12, " trillion"],
  [1e9, " billion"],
  [1e6, " million"],
];
const decimalsFor = (value, digits) =>
  value ? Math.min(Math.max(digits - 1 - Math.floor(Math.log10(Math.abs(value))), 0), 12) : 0;
const magnitudeOf = (amount) => MAGNITUDES.find(([size]) => Math.abs(amount) >= size) ?? [1, ""];

/** An amount as one would say it, and as the report does: 14.19 million. */
export function spoken(amount, digits = 4) {
  const [size, word] = magnitudeOf(amount);
  return fixed(amount / size, decimalsFor(amount / size, digits)) + word;
}

export const money = (amount, currency) => `${currency ?? ""} ${spoken(amount)}`.trim();

/** Both ends of an estimate's interval, with enough digits to tell them apart. */
export function spokenRange({ low, high }) {
  const digits = [4, 5, 6, 7, 8, 9].find((digits) => spoken(low, digits) !== spoken(high, digits));
  if (!digits) return "exact";
  const [[, word], [, highWord]] = [low, high].map(magnitudeOf);
  return `${spoken(low, digits).replace(word === highWord ? word : "", "")} to ${spoken(high, digits)}`;
}

/** How far an estimate's interval reaches on its longer side. */
export const margin = ({ value, low, high }) => Math.max(value - low, high - value);

const ERRORS_IN_95 = 2; // Student's t for the replicates behind a standard error, as in the limits' intervals
export const around = (value, error) => ({
  value,
  low: value - ERRORS_IN_95 * error,
  high: value + ERRORS_IN_95 * error,
});

/** One unit for amounts that stand together, in which a typical one of them shows four digits. */
export function unitFor(amounts, currency) {
  const sizes = amounts.map(Math.abs).filter(Boolean);
  const typical = sizes.sort((a, b) => a - b)[sizes.length >> 1] ?? 0;
  const [size, word] = magnitudeOf(typical);
  const name = `${currency ?? ""}${word}`.trim();
  return {
    size,
    name,
    sentence: name && `Amounts in ${currency ? name : `${name}s`}.`,
    text: (amount) => fixed(amount / size, decimalsFor(typical / size, 4)),
    error: (amount) => rounded(amount / size, 2),
  };
}

export const groupName = (key) => (key === null ? "All others" : key || "(none)");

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

/** A percentage as typed in a box that is labelled so, with or without its sign: 2.5 is 0.025. */
export function parsePercent(text, label) {
  const digits = text.replace(/\s*%\s*$/, "");
  if (!digits.trim() || !Number.isFinite(Number(digits))) {
    throw new Error(`${label}: “${text}” is not a number. Write it like 2.5.`);
  }
  return parseNumber(`${digits}%`, label);
}

const SUFFIXES = { "": 1, k: 1e3, m: 1e6, million: 1e6, bn: 1e9, billion: 1e9 };

/** An amount as typed: 5000000, 5,000,000 or 5m. A comma that may be a decimal one is refused. */
export function parseAmount(text, label) {
  const [, digits, suffix] =
    text.trim().match(/^(-?(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d*)?(?:e[+-]?\d+)?)\s*([a-z]*)$/i) ?? [];
  const value = digits ? Number(digits.replaceAll(",", "")) * SUFFIXES[suffix.toLowerCase()] : NaN;
  if (!Number.isFinite(value))
    throw new Error(`${label}: “${text}” is not an amount. Write it like 2,500,000 or 2.5m.`);
  return Number(value.toPrecision(15));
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

export const isTag = (grouping) => grouping !== "obligor" && grouping !== "position";
/** A tag makes a better first view than single names do. */
export const tagsFirst = (groupings) => [...groupings.filter(isTag), "obligor", "position"];

/** Whether two values that the service wrote are the same. It writes fields in one order. */
export const isSame = (one, other) => JSON.stringify(one) === JSON.stringify(other);

/** A model's ratings, from best to worst. */
export const scaleOf = ({ ratings, pd_by_rating: pds = {} }) =>
  ratings ?? Object.keys(pds).sort((a, b) => pds[a] - pds[b]);

/** Compares two ratings by a model's scale. Any that is not on it comes last. */
export function byCredit(model) {
  const scale = scaleOf(model);
  const place = (rating) => (scale.includes(rating) ? scale.indexOf(rating) : scale.length);
  return (one, other) => place(one) - place(other);
}
