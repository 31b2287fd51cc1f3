// What the forms need to know of a book, so that they can offer its ratings, factors and segments.
import { get } from "./api.js";

// Only this much of a large book is looked at. The service names any rating or factor that turns out to be missing.
const MOST_POSITIONS = 50_000;
const MOST_CELLS = 600_000;
const PAGE_SIZE = 10_000;
// A column with more values than this holds amounts or names, and not segments.
const MOST_SEGMENTS = 200;
const WEIGHT_PREFIX = "w_";

/** The agencies' order (AAA, AA+, AA, AA-, A, BBB), and else that of letters and numbers. */
export function byRank(first, second) {
  const [a, b] = [first, second].map((rating) => rating.match(/^[a-z]*/i)[0]);
  const notch = (rating) => Number(rating.endsWith("-")) - Number(rating.endsWith("+"));
  return (
    a.slice(0, 1).localeCompare(b.slice(0, 1), "en", { sensitivity: "base" }) ||
    b.length - a.length ||
    notch(first) - notch(second) ||
    first.localeCompare(second, "en", { numeric: true })
  );
}

async function somePositions(portfolio) {
  const path = `/portfolios/${portfolio.id}/positions`;
  const [first] = (await get(path, { page_size: 1 })).items;
  const most = Math.min(MOST_POSITIONS, Math.ceil(MOST_CELLS / Object.keys(first).length));
  const positions = [];
  for (let token = ""; token !== null && positions.length < most;) {
    const page = await get(path, { page_size: Math.min(PAGE_SIZE, most), page_token: token });
    positions.push(...page.items);
    token = page.next_page_token;
  }
  return positions;
}

function survey(groupings, positions, isWhole) {
  const distinct = (rows, name) => [...new Set(rows.map((row) => row[name]).filter(Boolean))];
  const tags = groupings.filter((name) => !["position", "obligor"].includes(name));
  const inOrder = (name) => (name === "rating" ? byRank : (a, b) => a.localeCompare(b, "en", { numeric: true }));
  const segments = new Map(
    tags
      .map((name) => [name, distinct(positions, name)])
      .filter(([, values]) => values.length <= MOST_SEGMENTS)
      .map(([name, values]) => [name, values.sort(inOrder(name))]),
  );
  const lacking = (name) => positions.filter((row) => (row[name] ?? null) === null);
  return {
    tags,
    segmentColumns: [...segments.keys()],
    valuesOf: (column) => segments.get(column.trim().toLowerCase()) ?? [],
    everyValueOf: (column) => (isWhole && segments.get(column)) || null,
    ratingsWithoutPd: distinct(lacking("pd"), "rating").sort(byRank).slice(0, MOST_SEGMENTS),
    hasOwnR2: positions.length > 0 && !lacking("r2").length,
    weightedFactors: Object.keys(positions[0] ?? {})
      .filter((name) => name.startsWith(WEIGHT_PREFIX))
      .map((name) => name.slice(WEIGHT_PREFIX.length)),
  };
}

/** The book that was chosen last. */
export let book = survey([], [], false);

export async function surveyBook(portfolio) {
  const positions = await somePositions(portfolio);
  book = survey(portfolio.groupings, positions, positions.length >= portfolio.positions);
}
