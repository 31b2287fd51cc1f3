// The charts, drawn by plotly.
import { percent } from "./format.js";

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const DECADES_BEYOND_LEVEL = 2;
const LABEL_LENGTH = 22;

/** Plotly reads tags such as <a> and <b> in any label, so every name from a user's file passes through here. */
const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function draw(box, traces, { xaxis, yaxis, yaxis2, ...layout }) {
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
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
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
  return draw(box, traces, {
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
  // An axis each, since the bands are far narrower than the gap between the two figures.
  return draw(
    box,
    [...series("var", "Value at risk", "capital", "y"), ...series("es", "Expected shortfall", "mark", "y2")],
    {
      xaxis: { title: { text: "Scenarios" }, rangemode: "tozero" },
      yaxis: { domain: [0, 0.46] },
      yaxis2: { domain: [0.54, 1] },
    },
  );
}

/** Bars that lie beside their names. Each series has a name, a shade, values and perhaps standard errors. */
export function bars(box, names, series, format) {
  const places = names.map((_, place) => place);
  const short = (name) =>
    [...name].length > LABEL_LENGTH ? `${[...name].slice(0, LABEL_LENGTH - 1).join("")}…` : name;
  const traces = series.map(({ name, shade, values, errors }) => ({
    type: "bar",
    orientation: "h",
    name,
    x: values,
    y: places,
    marker: { color: colour(shade) },
    error_x: {
      visible: Boolean(errors),
      array: errors?.map((error) => 1.96 * error),
      color: colour("ink"),
      thickness: 1,
      width: 2,
    },
    customdata: names.map(asText),
    hovertemplate: `%{customdata}<br>${name}: %{x:${format.hover}}<extra></extra>`,
  }));
  // A few bars get a lower chart, or they would be slabs.
  box.style.height = `${70 + Math.min(names.length * 48, 336)}px`;
  return draw(box, traces, {
    height: box.clientHeight,
    showlegend: true,
    bargap: 0.3,
    xaxis: { tickformat: format.tick, zeroline: true, zerolinecolor: colour("muted") },
    yaxis: {
      range: [names.length - 0.5, -0.5],
      showgrid: false,
      tickvals: places,
      ticktext: names.map((name) => asText(short(name))),
    },
  });
}
