// What the steps of a new calculation do with their boxes and lists.
import { byId, element, withCode } from "./dom.js";
import { parseAmount, parseNumber } from "./format.js";

const SHOWN_DIGITS = 6;
const rounded = (value) => Number(value.toPrecision(SHOWN_DIGITS));

// The ways of writing a value in a box.
export const TEXT = { write: String, parse: (text) => text };
export const NUMBER = { write: (value) => String(rounded(value)), parse: parseNumber };
export const PERCENT = { write: (value) => `${rounded(value * 100)}%`, parse: parseNumber };
export const AMOUNT = {
  write: (value) => value.toLocaleString("en-US", { maximumSignificantDigits: 15 }),
  parse: parseAmount,
};

// A box shows a few digits, and gives back every digit of its value for as long as its text is left alone.
const held = new WeakMap();

export function put(box, value, form) {
  const isGiven = (value ?? null) !== null;
  box.value = isGiven ? form.write(value) : "";
  held.set(box, { text: box.value, value: isGiven ? value : undefined });
}

/** The value of a box, or undefined if it is empty. */
export function take(box, form, label) {
  if (held.get(box)?.text === box.value) return held.get(box).value;
  return box.value.trim() ? form.parse(box.value.trim(), label) : undefined;
}

export function takeRequired(box, form, label) {
  const value = take(box, form, label);
  if (value === undefined) throw new Error(`${label} is needed.`);
  return value;
}

/** The value of `read`, or `fallback` while what is typed makes no sense. Submitting says what is wrong. */
export function leniently(read, fallback) {
  try {
    return read();
  } catch {
    return fallback;
  }
}

/** Write what is typed back in the box's own form, so that a PD of 0.5 is seen to be 50%. */
export function echo(box, form) {
  box.addEventListener("change", () => leniently(() => put(box, take(box, form, ""), form)));
}

/** Offer these names after an empty choice. The chosen one stays even if it is not among them. */
export function offerNames(select, names, { chosen = select.value, none = "(none)", title = (name) => name } = {}) {
  const all = [...new Set([...names, ...(chosen ? [chosen] : [])])];
  select.replaceChildren(new Option(none, ""), ...all.map((name) => new Option(title(name), name)));
  select.value = chosen ?? "";
}

export function listCautions(list, texts) {
  // A screen reader reads the list out whenever it is written.
  if (list.dataset.said === texts.join()) return;
  list.dataset.said = texts.join();
  list.replaceChildren(...texts.map((text) => element("li", {}, ...withCode(text))));
}

export function say(place, text) {
  if (place.textContent !== text) place.textContent = text;
}

/** Show each element with data-when="ID A B" only while the list with that id has one of those values. */
export function showWhatApplies() {
  for (const part of document.querySelectorAll("[data-when]")) {
    const [id, ...values] = part.dataset.when.split(" ");
    part.hidden = !values.includes(byId(id).value);
  }
}

/** Call `action` with each file that is chosen or dropped. */
export function onFile(input, action) {
  input.addEventListener("change", () => {
    const [file] = input.files;
    input.value = ""; // or else a mended file of the same name would count as no change
    if (file) action(file);
  });
}

/** Open the options if a problem names one of them. */
export function openIfAskedFor(options, problem) {
  const said = JSON.stringify(problem);
  if ([...options.querySelectorAll("[name]")].some(({ name }) => said.includes(`\`${name}\``))) options.open = true;
}

export const fold = (name) => name.trim().toLowerCase();
export const inWords = (items) => new Intl.ListFormat("en-GB").format(items);
export const isEmpty = (value) => (value ?? null) === null || (typeof value === "object" && !Object.keys(value).length);
