// The chart of each model's density, with any mass on a barrier and any range where it is negative.

import { FAULT, axis, draw, line, scaled, upright } from "../charts.js";
import { percent } from "../dom.js";
import { unitsOf } from "../units.js";

export function drawDensities(node, pick, shapes) {
  const { smile } = pick, units = unitsOf(pick);
  const traces = [], marks = [upright(smile.forward * units.strike)], annotations = [], ends = [];
  for (const { density, name, colour, dash } of shapes.filter((shape) => !shape.density.error)) {
    const x = scaled(density.points, units.strike), y = scaled(density.pdf, 1 / units.strike);
    const body = x.filter((_, i) => density.cdf[i] > 0.002 && density.cdf[i] < 0.995);
    ends.push(body[0], body.at(-1));
    traces.push({ ...line(x, y, name, colour, { dash }), fill: dash ? "none" : "tozeroy", fillcolor: `${colour}14` });
    for (const [from, to] of density.negative_regions) {
      marks.push({ type: "rect", x0: from * units.strike, x1: to * units.strike, yref: "paper", y0: 0, y1: 1, fillcolor: `${FAULT}22`, line: { width: 0 }, layer: "below" });
    }
    const [{ at, probability }] = density.atoms;
    if (Math.abs(probability) >= 1e-4) {
      const text = `Mass ${percent(probability, 2)} at ${units.level(at, 4)}`;
      const corner = { xref: "paper", yref: "paper", x: 0.01, y: 1, xanchor: "left", yanchor: "top", yshift: -16 * annotations.length };
      annotations.push({ ...corner, text, showarrow: false, font: { color: colour }, bgcolor: "#ffffffcc" });
      traces.push({ x: [at * units.strike], y: [0], mode: "markers", marker: { color: colour, size: 9 }, showlegend: false, hoverinfo: "skip" });
      ends.push(at * units.strike);
    }
  }
  // Heavy tails and a spike at the barrier would leave nothing else to see.
  const quoted = scaled([smile.strikes[0], smile.strikes.at(-1)], units.strike), known = ends.filter(Number.isFinite);
  const span = 2 * (quoted[1] - quoted[0]) || Infinity;
  const low = Math.max(Math.min(...known), quoted[0] - span), high = Math.min(Math.max(...known), quoted[1] + span / 2);
  const heights = traces.flatMap(({ x, y }) => y.filter((_, i) => x[i] > low + 0.03 * (high - low) && x[i] < high));
  const [top, bottom] = [Math.max(...heights), Math.min(0, ...heights)];
  const xaxis = units.strikeAxis("Level at expiry", { range: [low - 0.02 * (high - low), high] });
  const yaxis = axis("Density", { range: [Math.max(1.2 * bottom, -top) - 0.02 * top, 1.12 * top], hoverformat: ".3g", exponentformat: "power" });
  return draw(node, traces, { xaxis, yaxis, shapes: marks, annotations, showlegend: true });
}
