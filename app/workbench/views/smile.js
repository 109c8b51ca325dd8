// Quotes against the fits, the residuals, the densities, and parameters to move.

import { post } from "../api.js";
import { FAULT, INK, axis, chart, dots, draw, line, scaled, upright } from "../charts.js";
import { card, counted, el, figure, latest, note, notes, percent, table } from "../dom.js";
import { faultsOf, strikeGrid, unitsOf } from "../selection.js";
import { knobs } from "./knobs.js";

export async function smileView({ root, signal, picks, lead, leadPicker }) {
  const fitted = picks.filter(({ model }) => model);
  const faults = el("div.notes", {}, faultsOf(picks));
  if (!fitted.length) return root.append(faults);
  const chosen = fitted.find(({ fit }) => fit === lead) ?? fitted[0], { smile } = chosen, units = unitsOf(smile);
  const [vols, misses, density] = ["vols", "residuals", "density"].map((name) => chart(name));
  const densityNotes = el("div.notes"), movedNotes = el("div.notes");
  const shapes = await Promise.all(fitted.map((pick) => shapeOf(pick, pick.model, signal)));

  const paint = (all) => {
    drawVols(vols, smile, all, units);
    drawDensities(density, smile, all, units);
    densityNotes.replaceChildren(...all.flatMap(densityAccount));
  };
  let moved = null;
  const follow = latest(async () => {
    try {
      const extra = moved ? [{ ...(await shapeOf(chosen, moved, signal)), name: "Moved", dash: "dash" }] : [];
      movedNotes.replaceChildren(...extra.flatMap(({ warnings }) => notes(warnings)));
      paint([...shapes, ...extra]);
    } catch (error) {
      movedNotes.replaceChildren(note(error.message, "error"));
    }
  });
  const terms = `Expiry ${figure(smile.expiry)} years, forward ${figure(smile.forward, 6)}`;
  root.append(
    card("most", `Smile. ${terms}`, vols),
    card("third", "Parameters", leadPicker(), knobs(chosen, (model) => ((moved = model), follow())), movedNotes, quality(fitted), dropped(smile), faults),
    card("half", "Residuals: model less market", misses),
    card("half", "Density at expiry", density, densityNotes),
  );
  paint(shapes);
  drawMisses(misses, smile, fitted, units);
}

async function shapeOf(pick, model, signal) {
  const { smile, fit, shift } = pick, strikes = strikeGrid(pick), { expiry, forward } = smile;
  const [priced, density] = await Promise.all([
    post("price", { model, expiry, strikes, include: [] }, signal),
    post("density", { model, expiry }, signal).catch((error) => ({ error })),
  ]);
  let vols = priced[`${smile.vol_type}_vols`];
  if (smile.vol_type === "black" && shift !== (model.shift ?? 0)) {
    const request = { expiry, forward, strikes, shift, quote_type: "normal_vol", quote_unit: "decimal", quotes: priced.normal_vols };
    vols = (await post("convert", request, signal)).black_vols;
  }
  const warnings = priced.warnings.filter(({ code }) => !["no_black_vol", "extrapolated"].includes(code));
  return { name: fit.name, colour: fit.colour, strikes, vols, density, warnings };
}

function drawVols(node, smile, shapes, units) {
  const quotes = dots(scaled(smile.strikes, units.strike), scaled(smile.market_vols, units.vol), "Market", INK);
  if (smile.bid_vols) {
    const gaps = (side) => side.map((vol, i) => (vol == null ? null : units.vol * Math.abs(vol - smile.market_vols[i])));
    quotes.error_y = { array: gaps(smile.ask_vols), arrayminus: gaps(smile.bid_vols), color: "#8c959f", thickness: 1, width: smile.strikes.length > 60 ? 0 : 3 };
    quotes.name = "Market, bid to ask";
  }
  const curves = shapes.map((s) => line(scaled(s.strikes, units.strike), scaled(s.vols, units.vol), s.name, s.colour, { dash: s.dash }));
  const yaxis = axis(units.volName, { hoverformat: ".2f" });
  draw(node, [quotes, ...curves], { xaxis: units.strikeAxis(), yaxis, shapes: [upright(smile.forward * units.strike)] });
}

function drawMisses(node, smile, picks, units) {
  const less = (vols, own) => vols.map((vol, i) => (vol == null ? null : 1e4 * (vol - own.market_vols[i])));
  const x = scaled(smile.strikes, units.strike), edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip", connectgaps: true };
  const band = !smile.bid_vols ? [] : [
    { ...edge, y: less(smile.bid_vols, smile), showlegend: false },
    { ...edge, y: less(smile.ask_vols, smile), name: "Bid to ask", fill: "tonexty", fillcolor: "#8c959f33" },
  ];
  const points = picks.map(({ smile: own, fit }) => dots(scaled(own.strikes, units.strike), less(own.model_vols, own), fit.name, fit.colour));
  draw(node, [...band, ...points], { xaxis: units.strikeAxis(), yaxis: axis("bp of vol", { hoverformat: ".2f" }), showlegend: true });
}

function drawDensities(node, smile, shapes, units) {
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
      const text = `Mass ${percent(probability, 2)} at ${figure(at * units.strike)}`;
      annotations.push({ x: at * units.strike, y: 0, text, ax: 12, ay: -200 + 20 * annotations.length, xanchor: "left", arrowcolor: colour, arrowhead: 6, font: { color: colour }, bgcolor: "#ffffffcc" });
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
  const yaxis = axis("Density", { range: [Math.max(1.2 * bottom, -top) - 0.02 * top, 1.12 * top], hoverformat: ".3g" });
  draw(node, traces, { xaxis, yaxis, shapes: marks, annotations, showlegend: true });
}

const densityAccount = ({ density, name }) =>
  density.error ? [note(density.error.message, "error", name)] : notes(density.warnings, name);

function quality(picks) {
  const rows = picks.map(({ fit, smile, result }) => {
    const misses = smile.model_vols.map((vol, i) => 1e4 * Math.abs(vol - smile.market_vols[i]));
    const rmse = Math.sqrt(misses.reduce((sum, miss) => sum + miss * miss, 0) / misses.length);
    const name = el("span", { title: result.status }, fit.name);
    name.style.color = fit.colour;
    return [name, figure(rmse, 3), figure(Math.max(...misses), 3)];
  });
  return table(["This smile", "RMSE bp", "Worst bp"], rows);
}

function dropped({ dropped: quotes }) {
  const lines = quotes.map(({ strike, reason }) => el("p.hint", {}, `${figure(strike, 6)}: ${reason}`));
  return quotes.length > 0 && el("details", {}, el("summary", {}, `${counted(quotes.length, "quote")} not fitted`), el("div.scroll", {}, lines));
}
