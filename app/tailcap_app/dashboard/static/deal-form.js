// The form of a deal. Its boxes are the columns of the book that it would join.
import { get } from "./api.js";
import { byId, element, fill } from "./dom.js";
import { isTag, parseAmount, parseNumber, parsePercent, scaleOf } from "./format.js";

// Each column's label, and an example.
const NUMBERS = {
  ead: ["Exposure", "such as 5m"],
  lgd: ["LGD", "0.45 or 45%"],
  pd: ["PD", "0.01 or 1%"],
  r2: ["r2", "such as 0.2"],
  lgd_sd: ["LGD deviation", "0"],
  maturity: ["Maturity, years", "such as 5"],
  coupon: ["Coupon", "0.05 or 5%"],
  count: ["Loans in the pool", "1"],
};
const WEIGHT = "w_";
const OF_THE_LOAN = ["ead", "lgd", "lgd_sd", "maturity", "coupon", "guarantor", "guarantor_lgd"]; // the rest is taken from a known obligor

const boxes = new Map(); // by column

function addBox(column, label, control, parse) {
  boxes.set(column, { label, control, parse });
  byId("terms").append(element("label", {}, `${label} `, control));
}

function addNumber(column, [label, placeholder]) {
  addBox(column, label, element("input", { placeholder }), column === "ead" ? parseAmount : parseNumber);
}

function addTag(tag, values) {
  const id = `values-${boxes.size}`;
  const input = element("input");
  input.setAttribute("list", id);
  const label = tag[0].toUpperCase() + tag.slice(1);
  addBox(tag, label, input, String);
  byId("deal").append(element("datalist", { id }, ...(values ?? []).map((value) => new Option("", value))));
}

export function buildDealForm({ columns, tags }, model) {
  addNumber("ead", NUMBERS.ead);
  addNumber("lgd", NUMBERS.lgd);
  if (columns.includes("rating")) {
    const options = ["", ...new Set([...scaleOf(model), ...(tags.rating ?? [])])].map(
      (rating) => new Option(rating, rating),
    );
    addBox("rating", "Rating", fill(element("select"), ...options), String);
  }
  for (const [column, words] of Object.entries(NUMBERS)) {
    if (!boxes.has(column) && columns.includes(column)) addNumber(column, words);
  }
  if (columns.includes("guarantor")) {
    addBox("guarantor", "Guarantor", element("input", { placeholder: "none" }), String);
    addNumber("guarantor_lgd", ["Guarantor’s LGD", "its own"]);
  }
  for (const [tag, values] of Object.entries(tags)) {
    if (isTag(tag) && !boxes.has(tag) && tag !== "instrument") addTag(tag, values);
  }
  for (const column of columns.filter((name) => name.startsWith(WEIGHT))) {
    addNumber(column, [`Weight on ${column.slice(WEIGHT.length)}`, "0"]);
  }
}

let lookedUp = "";

/** If the obligor that was typed is in the book, fill in what a deal with it must agree on. */
export async function recogniseObligor(portfolioId, isLatest) {
  const obligor = byId("obligor").value.trim();
  if (obligor === lookedUp) return;
  const { items } = obligor
    ? await get(`/portfolios/${portfolioId}/positions`, { obligor, page_size: 1 })
    : { items: [] };
  if (!isLatest()) return;
  lookedUp = obligor;
  byId("obligor-note").textContent = items.length
    ? `${obligor} is in the book, so the deal defaults with its other loans. Its details are filled in.`
    : obligor && `The book has no obligor ${obligor}, so this is a new name.`;
  for (const [column, { control }] of items.length ? boxes : []) {
    if (!OF_THE_LOAN.includes(column)) control.value = items[0][column] ?? "";
  }
}

const isFilled = (column) => Boolean(boxes.get(column)?.control.value.trim());

/** The labels of what must be typed before there is anything to ask. */
export function stillMissing() {
  const needs = [["ead"], ["lgd"], ["rating", "pd"].filter((column) => boxes.has(column))];
  const unmet = needs.filter((columns) => columns.length && !columns.some(isFilled));
  return unmet.map((columns) => columns.map((column) => boxes.get(column).label).join(" or "));
}

export function readDeal() {
  const typed = [...boxes]
    .filter(([column]) => isFilled(column))
    .map(([column, { label, control, parse }]) => [column, parse(control.value.trim(), label)]);
  const obligor = byId("obligor").value.trim();
  const rates = [...byId("pricing").querySelectorAll("input")]
    .filter((input) => input.value.trim())
    .map(({ name, value, labels }) => [name, parsePercent(value, labels[0].textContent.split(",")[0])]);
  return {
    positions: [{ ...Object.fromEntries(typed), ...(obligor && { obligor }) }],
    confidence: Number(byId("level").value),
    pricing: Object.fromEntries(rates),
  };
}
