// The charts, drawn by plotly. Each has a name for a screen reader, and its figures stand in a table too.
import { element } from "./dom.js";
import { chance, count, day, percent, signed, spoken, unitFor } from "./format.js";
import { estimateCell, figureTable } from "./tables.js";

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const DECADES_BEYOND_LEVEL = 2;
const LABEL_LENGTH = 22;
const DIGIT_PIXELS = 7;
const MOST_NAMED_DAYS = 12;

/** Plotly reads tags such as <a> and <b> in any label, so every name from a user's file passes through here. */
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** Fold a chart's figures away under it, in the place of any that it had. */
function offerTable(box, name, columns, rows, caption) {
  if (!box.nextElementSibling?.matches(".chart-figures")) {
    const summary = element("summary", {}, "Figures as a table");
    box.after(element("details", { className: "chart-figures" }, summary, element("div")));
  }
  const [summary, place] = box.nextElementSibling.children;
  summary.ariaLabel = `Figures as a table: ${name}`;
  place.replaceChildren(figureTable(name, columns, rows, { caption }));
}

function draw(box, name, traces, { xaxis, yaxis, yaxis2, ...layout }) {
  Object.assign(box, { role: "img", ariaLabel: name });
  const axis = {
    gridcolor: colour("rule"),
    zeroline: false,
    automargin: true,
    fixedrange: true,
    exponentformat: "B",
    ticklabelstandoff: 5,
  };
  const look = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("muted") },
    margin: { l: 10, r: 10, t: 10, b: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    hoverlabel: { bgcolor: "#fff", bordercolor: colour("rule"), font: { color: colour("ink") } },
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, ...yaxis },
    yaxis2: { ...axis, ...yaxis2 },
  };
  return Plotly.react(box, traces, { ...look, ...layout }, { displayModeBar: false, responsive: true });
}

/** A line through estimates, on top of the band of their intervals. */
function banded(x, estimates, { shade, floor = -Infinity, ...line }) {
  const y = (field) => estimates.map((estimate) => Math.max(estimate[field], floor));
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false };
  return [
    { ...edge, y: y("low") },
    { ...edge, y: y("high"), fill: "tonexty", fillcolor: `${colour(shade)}38` },
    { x, y: y("value"), mode: "lines", line: { color: colour(shade), width: 2 }, ...line },
  ];
}

export function lossCurve(box, points, result, level) {
  const decades = Math.ceil(-Math.log10(1 - level.confidence) - 1e-6) + DECADES_BEYOND_LEVEL;
  const shown = points.slice(0, points.filter((point) => point.probability.value >= 10 ** -decades).length + 1);
  const traces = banded(
    shown.map((point) => point.loss),
    shown.map((point) => point.probability),
    {
      shade: "capital",
      floor: 10 ** -(decades + 1),
      showlegend: false,
      hovertemplate: "Loss above %{x:,.6~r}<br>Chance %{y:.3~p}<extra></extra>",
    },
  );
  const marks = [
    { x: result.expected_loss.value, text: "Expected loss", y: 0.02, xanchor: "left" },
    { x: level.var.value, text: `VaR ${percent(level.confidence)}`, y: 0.98, xanchor: "right" },
    { x: level.es.value, text: `ES ${percent(level.confidence)}`, y: 0.9, xanchor: "left" },
  ];
  const odds = Array.from({ length: decades + 1 }, (_, decade) => 10 ** decade);
  const line = { color: colour("mark"), width: 1, dash: "4px,3px" };
  const font = { color: colour("mark"), weight: 600 };
  const name = `Loss curve, with value at risk at ${percent(level.confidence)} of ${spoken(level.var.value)}`;
  offerTable(
    box,
    "Loss curve",
    ["Loss above", "Chance", "95% from", "95% to"],
    shown.map(({ loss, probability: { value, low, high } }) => [spoken(loss), ...[value, low, high].map(chance)]),
  );
  return draw(box, name, traces, {
    xaxis: { title: { text: result.currency ? `Loss (${asText(result.currency)})` : "Loss" } },
    yaxis: {
      type: "log",
      range: [-decades, 0.1],
      tickvals: odds.map((one) => 1 / one),
      ticktext: odds.map(
        (one) => `1 in ${one.toLocaleString("en-US", { notation: one < 1e6 ? "standard" : "compact" })}`,
      ),
    },
    shapes: marks.map(({ x }) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line })),
    annotations: marks.map((mark) => ({ ...mark, yref: "paper", showarrow: false, font })),
  });
}

export function convergence(box, trace) {
  const scenarios = trace.map((point) => point.scenarios);
  const series = (field, name, shade, yaxis) => {
    const hovertemplate = "%{y:,.6~r} after %{x:,} scenarios";
    const line = { name, shade, mode: "lines+markers", hovertemplate };
    return banded(
      scenarios,
      trace.map((point) => point[field]),
      line,
    ).map((part) => ({ ...part, yaxis }));
  };
  const name = "Value at risk and expected shortfall as the scenarios add up";
  const unit = unitFor([trace.at(-1).var.value]);
  const rows = trace.map((point) => [
    count(point.scenarios),
    estimateCell(point.var, unit),
    estimateCell(point.es, unit),
  ]);
  offerTable(box, name, ["Scenarios", "Value at risk", "Expected shortfall"], rows, unit.sentence);
  // An axis each, since the bands are far narrower than the gap between the two figures.
  return draw(
    box,
    name,
    [...series("var", "Value at risk", "capital", "y"), ...series("es", "Expected shortfall", "mark", "y2")],
    {
      xaxis: { title: { text: "Scenarios" }, rangemode: "tozero" },
      yaxis: { domain: [0, 0.46] },
      yaxis2: { domain: [0.54, 1] },
    },
  );
}

const short = (name) => ([...name].length > LABEL_LENGTH ? `${[...name].slice(0, LABEL_LENGTH - 1).join("")}…` : name);

function whiskers(estimates) {
  return {
    visible: estimates.some(({ low, high }) => high > low),
    array: estimates.map(({ value, high }) => high - value),
    arrayminus: estimates.map(({ value, low }) => value - low),
    color: colour("ink"),
    thickness: 1,
    width: 3,
  };
}

/** The layout of bars that lie beside their names, with a figure for each in the right margin. */
function besideNames(box, names, { figures = [], xaxis, ...layout }) {
  // A few bars get a lower chart, or they would be slabs.
  box.style.height = `${70 + Math.max(Math.min(names.length * 44, 336), names.length * 26)}px`;
  const beside = { xref: "paper", x: 1, xanchor: "left", xshift: 4, showarrow: false, font: { color: colour("ink") } };
  const widest = Math.max(0, ...figures.map((text) => text.length));
  return {
    height: box.clientHeight,
    margin: { l: 10, r: 14 + DIGIT_PIXELS * widest, t: 10, b: 10 },
    bargap: 0.3,
    showlegend: false,
    annotations: figures.map((text, y) => ({ ...beside, y, text })),
    xaxis: { zeroline: true, zerolinecolor: colour("muted"), tickangle: 0, ...xaxis },
    yaxis: {
      range: [names.length - 0.5, -0.5],
      showgrid: false,
      tickvals: names.map((_, place) => place),
      ticktext: names.map((name) => asText(short(name))),
    },
    ...layout,
  };
}

/** `shades` and `texts`, which shows on hovering, have an entry for each name. */
function barTrace(names, { values, shades, texts, ...more }) {
  return {
    type: "bar",
    orientation: "h",
    x: values,
    y: names.map((_, place) => place),
    marker: { color: shades.map(colour) },
    customdata: names.map((name, place) => asText(`${name}: ${texts[place]}`)),
    hovertemplate: "%{customdata}<extra></extra>",
    ...more,
  };
}

const inUnit = (unit) => ({ title: { text: asText(unit.name) } });
const scaled = ({ value, low, high }, { size }) => ({ value: value / size, low: low / size, high: high / size });

/** A bar with whiskers for each `{ name, estimate, shade }`. The page shows the same figures in a table. */
export function amountBars(box, name, bars, unit, { areMoves = false } = {}) {
  const names = bars.map((bar) => bar.name);
  const estimates = bars.map((bar) => scaled(bar.estimate, unit));
  const texts = bars.map((bar) => (areMoves ? signed : String)(unit.text(bar.estimate.value)));
  const shades = bars.map((bar) => bar.shade ?? (areMoves ? moveShade(bar.estimate) : "capital"));
  const trace = barTrace(names, { values: estimates.map(({ value }) => value), shades, texts });
  const layout = besideNames(box, names, { figures: texts, xaxis: inUnit(unit) });
  return draw(box, name, [{ ...trace, error_x: whiskers(estimates) }], layout);
}

/** The same, with its table folded away under it. `heads` are the titles of the names and of the amounts. */
export function tabledBars(box, name, bars, unit, heads) {
  const rows = bars.map((bar) => [bar.name, estimateCell(bar.estimate, unit)]);
  offerTable(box, name, heads, rows, unit.sentence);
  return amountBars(box, name, bars, unit);
}

/** Shares side by side. Each series has a `name`, a `shade` and `values`. */
export function shareBars(box, name, by, names, series) {
  const rows = names.map((group, place) => [group, ...series.map(({ values }) => chance(values[place]))]);
  offerTable(box, name, [by, ...series.map((one) => one.name)], rows);
  const traces = series.map(({ name, shade, values }) =>
    barTrace(names, { name, values, shades: names.map(() => shade), texts: values.map(chance) }),
  );
  return draw(box, name, traces, besideNames(box, names, { showlegend: true, xaxis: { tickformat: ".3~p" } }));
}

const moveShade = ({ value }) => (value > 0 ? "mark" : "fall");

/** From the first `{ name, estimate }`, by the moves that follow it, to the last. The page has the table. */
export function waterfall(box, name, steps, unit) {
  const names = steps.map((step) => step.name);
  const estimates = steps.map((step) => scaled(step.estimate, unit));
  const isTotal = (place) => place === 0 || place === steps.length - 1;
  let reached = 0;
  const ends = estimates.map(({ value }, place) => (reached = isTotal(place) ? value : reached + value));
  const reach = estimates.flatMap(({ value, low, high }, place) => [low, high].map((end) => ends[place] + end - value));
  const [least, most] = [Math.min(...reach), Math.max(...reach)];
  const span = most - least || Math.abs(most) || 1;
  // Moves are often a few hundredths of the total, so the axis starts near them.
  const start = least > 0 ? Math.max(least - span / 4, 0) : least - span / 20;
  const texts = steps.map(({ estimate }, place) => (isTotal(place) ? String : signed)(unit.text(estimate.value)));
  const trace = barTrace(names, {
    values: estimates.map(({ value }) => value),
    base: ends.map((_, place) => (isTotal(place) ? 0 : ends[place - 1])),
    shades: steps.map((step, place) => step.shade ?? (isTotal(place) ? "capital" : moveShade(step.estimate))),
    texts,
  });
  const tips = { x: ends, y: trace.y, mode: "markers", marker: { opacity: 0 }, hoverinfo: "skip" };
  const line = { color: colour("muted"), width: 1 };
  const shapes = ends.slice(0, -1).map((x, y) => ({ type: "line", x0: x, x1: x, y0: y + 0.35, y1: y + 0.65, line }));
  const title = { text: asText([unit.name, start > 0 && "axis not from zero"].filter(Boolean).join(", ")) };
  const xaxis = { title, range: [start, most + span / 20] };
  const layout = besideNames(box, names, { figures: texts, xaxis, shapes });
  return draw(box, name, [trace, { ...tips, error_x: whiskers(estimates) }], layout);
}

/** A line with whiskers for each `{ name, shade, estimates }`, by day. An estimate may be missing. */
export function overTime(box, name, days, series, unit) {
  const traces = series.map(({ name, shade, estimates }) => {
    const shown = estimates.map((estimate) => (estimate ? scaled(estimate, unit) : {}));
    return {
      name,
      x: days,
      y: shown.map(({ value }) => value ?? null),
      error_y: whiskers(shown),
      mode: "lines+markers",
      line: { color: colour(shade), width: 2 },
      marker: { size: 7 },
      customdata: estimates.map((estimate, place) => estimate && `${day(days[place])}: ${spoken(estimate.value)}`),
      hovertemplate: `${name}<br>%{customdata}<extra></extra>`,
    };
  });
  const ticks = days.length <= MOST_NAMED_DAYS ? { tickvals: days, ticktext: days.map(day) } : {};
  return draw(box, name, traces, {
    xaxis: { type: "date", ticklabeloverflow: "allow", ...ticks },
    margin: { l: 10, r: 30, t: 10, b: 10 },
    yaxis: { ...inUnit(unit), rangemode: "tozero" },
  });
}
