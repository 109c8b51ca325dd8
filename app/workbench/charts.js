// Plotly, with the page's look.

import { el } from "./dom.js";

export const COLOURS = ["#1f6feb", "#e36209", "#1a7f37", "#8250df", "#bf3989", "#0598bc"];
export const INK = "#24292f", FAULT = "#cf222e", MUTED = "#8c959f";
export const SCALE = [[0, "#f0f6ff"], [0.35, "#9cc3f7"], [0.7, "#3b82e8"], [1, "#0a3069"]];
export const SIGNED_SCALE = [[0, "#b3261e"], [0.5, "#f7f7f7"], [1, "#0b57b8"]];

// Plotly reads tags, links and templates in its text.
export const asText = (label) => String(label).replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);

export const chart = (name, size = "usual") => el(`div.chart.${size}`, { id: `chart-${name}` });

export const axis = (text, more = {}) => ({
  title: { text, standoff: 8, font: { size: 11.5, color: "#57606a" } }, gridcolor: "#eef1f4", zerolinecolor: "#c5ccd3", automargin: true, ...more,
});

const TENORS = { "1h": 1 / 8760, "1D": 1 / 365, "1W": 7 / 365, "1M": 1 / 12, "3M": 0.25, "1Y": 1, "3Y": 3, "10Y": 10, "30Y": 30 };

// A log axis, whose own ticks would run into each other, marked in a desk's tenors.
export function expiryAxis(expiries) {
  const known = expiries.filter((expiry) => expiry > 0), [low, high] = [Math.min(...known) / 1.4, Math.max(...known) * 1.4];
  const marks = Object.entries(TENORS).filter(([, years]) => years >= low && years <= high);
  if (marks.length < 2) return axis("Expiry, years", { nticks: 5 });
  const ticks = { tickvals: marks.map(([, years]) => years), ticktext: marks.map(([name]) => name), tickangle: 0 };
  return axis("Expiry", { type: "log", range: [low, high].map(Math.log10), ...ticks });
}

export const line = (x, y, name, color, style = {}) => ({
  x, y, name: asText(name), mode: "lines", line: { color, width: 2, ...style },
});

export const dots = (x, y, name, color) => ({
  x, y, name: asText(name), mode: "markers", marker: { color, size: x.length > 60 ? 3.5 : 6.5 },
});

export const upright = (x, color = MUTED) => ({
  type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color, width: 1, dash: "dot" },
});

export function draw(node, traces, layout) {
  if (!node.isConnected) return null;
  const look = {
    margin: { l: 52, r: 14, t: 8, b: 40 },
    font: { family: getComputedStyle(node).fontFamily, size: 11.5, color: INK },
    legend: { orientation: "h", traceorder: "normal", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "x unified",
    hoverlabel: { namelength: 40 },
    uirevision: "kept",
  };
  const config = {
    responsive: true,
    showTips: false,
    displaylogo: false,
    modeBarButtons: [["toImage", traces[0]?.type === "surface" ? "resetCameraLastSave3d" : "resetScale2d"]],
  };
  return Plotly.react(node, traces, { ...look, ...layout }, config);
}

export function clear(container) {
  container.querySelectorAll(".js-plotly-plot").forEach((node) => Plotly.purge(node));
  container.replaceChildren();
}

export const spaced = (low, high, count) =>
  Array.from({ length: count }, (_, i) => low + ((high - low) * i) / (count - 1));

export const scaled = (values, factor) => values.map((value) => (value == null ? null : value * factor));

export function interpolate(x, xs, ys) {
  const above = xs.findIndex((value) => value >= x);
  if (above <= 0) return ys.at(above);
  const share = (x - xs[above - 1]) / (xs[above] - xs[above - 1]);
  return ys[above - 1] + share * (ys[above] - ys[above - 1]);
}
