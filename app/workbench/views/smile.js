// Quotes against the fits, the residuals, the densities, and parameters to move. A click on a quote leaves it out.

import { advised, faultsOf } from "../advice.js";
import { busy, post } from "../api.js";
import { change, withQuotes } from "../changes.js";
import { FAULT, INK, axis, chart, dots, draw, line, scaled, upright } from "../charts.js";
import { card, counted, el, figure, hint, inYears, latest, note, notes, percent, table } from "../dom.js";
import { movedPick } from "../moves.js";
import { labelOf, missesOf, quotesOf, strikeGrid, termsOf } from "../selection.js";
import { unitsOf } from "../units.js";
import { work } from "../work.js";
import { drawDensities } from "./density_chart.js";
import { knobs } from "./knobs.js";

// The ranges that the user has zoomed to, which outlast a refit of the same smile.
let zoom = {};

export async function smileView({ root, signal, picks, lead, leadPicker, number }) {
  const fitted = picks.filter(({ model }) => model), faults = faultsOf(picks);
  if (!fitted.length) return root.append(el("div.notes", {}, faults));
  const chosen = fitted.find(({ fit }) => fit === lead) ?? fitted[0], { smile } = chosen, units = unitsOf(chosen);
  const [vols, misses, density] = ["vols", "residuals", "density"].map((name) => chart(name, name === "density" ? "usual" : "pointing"));
  const densityNotes = el("div.notes"), movedNotes = el("div.notes"), quality = el("div");
  const shapes = await Promise.all(fitted.map((pick) => shapeOf(pick, signal)));
  if (zoom.source !== work.source || zoom.number !== number) zoom = { source: work.source, number };

  const paint = (all) => {
    quality.replaceChildren(qualityTable(all));
    densityNotes.replaceChildren(...all.flatMap((shape) => densityAccount(shape)));
    return Promise.all([drawVols(vols, chosen, all), drawMisses(misses, chosen, all), drawDensities(density, chosen, all)]);
  };
  const follow = latest(async () => {
    try {
      const moved = await Promise.all(fitted.map(movedPick).filter(Boolean).map((pick) => shapeOf(pick, signal)));
      movedNotes.replaceChildren(...moved.flatMap(({ warnings }) => notes(warnings)));
      await paint([...shapes, ...moved]);
    } catch (error) {
      movedNotes.replaceChildren(note(error.message, "error"));
    }
  });
  const shifted = chosen.shift && smile.vol_type === "black" ? `, vols shifted by ${units.level(chosen.shift)}` : "";
  const title = `${labelOf(chosen.quoted, number)}: ${inYears(smile.expiry)}, forward ${units.level(smile.forward)}${shifted}`;
  root.append(
    faults.length > 0 && el("div.notes.short", {}, faults),
    card("most", title, vols, hint("Click a quote to leave it out and refit, and again to put it back. Drag to zoom.")),
    card("third", "Parameters", leadPicker(), knobs(chosen, () => busy(follow)), quality, earlyExercise(smile), dropped(smile, units)),
    card("half", "Residuals: model less market", misses),
    card("half", "Density at expiry", density, densityNotes),
    movedNotes,
  );
  await paint(shapes);
  if (signal.aborted) return;
  for (const node of [vols, misses]) {
    node.on("plotly_click", ({ points: [{ customdata: quote }] }) => quote?.place != null && toggle(chosen, quote));
    node.on("plotly_relayout", () => (zoom[node.id] = { xaxis: rangeOf(node.layout.xaxis), yaxis: rangeOf(node.layout.yaxis) }));
  }
  if (fitted.some(movedPick)) await follow();
}

const rangeOf = ({ autorange, range }) => (autorange ? {} : { range: [...range] });

function toggle(pick, { place, isFitted, strike }) {
  const label = `${isFitted ? "Leave out" : "Put back"} ${unitsOf(pick).level(strike)}, ${labelOf(pick.quoted, pick.number)}`;
  change(label, { market: withQuotes(work.market, pick.number, [place], !isFitted) });
}

// A model's curve and density, and its vols at the quotes.
async function shapeOf(pick, signal) {
  const { smile, model, shift, isMoved } = pick, grid = strikeGrid(pick), strikes = isMoved ? [...grid, ...smile.strikes] : grid;
  const [priced, density] = await Promise.all([
    post("price", { model, ...termsOf(pick), strikes, include: [] }, signal),
    post("density", { model, ...termsOf(pick) }, signal).catch((error) => ({ error })),
  ]);
  let vols = priced[`${smile.vol_type}_vols`];
  if (smile.vol_type === "black" && shift !== (model.shift ?? 0)) {
    const { expiry, forward } = smile, units = { quote_unit: "decimal", strike_unit: "decimal" };
    vols = (await post("convert", { expiry, forward, strikes, shift, quote_type: "normal_vol", ...units, quotes: priced.normal_vols }, signal)).black_vols;
  }
  const warnings = priced.warnings.filter(({ code }) => !["no_black_vol", "extrapolated"].includes(code));
  const { name, colour, dash } = pick.fit, atQuotes = isMoved ? vols.slice(grid.length) : smile.model_vols;
  return { pick, name, colour, dash, strikes: grid, vols: vols.slice(0, grid.length), atQuotes, density, warnings };
}

// A point for each quote, which carries what a click needs. Those left out are crosses.
function quoteDots(pick, values, name, colour, format) {
  const { strikes } = pick.smile, quotes = quotesOf(pick).map((quote, i) => ({ ...quote, strike: strikes[i] }));
  const trace = dots(scaled(strikes, unitsOf(pick).strike), values, name, colour), { size } = trace.marker;
  const each = (fitted, leftOut) => (quotes.every(({ isFitted }) => isFitted) ? fitted : quotes.map(({ isFitted }) => (isFitted ? fitted : leftOut)));
  return {
    ...trace, customdata: quotes, text: each("Click to leave it out", "Left out. Click to put it back"),
    marker: { color: each(colour, FAULT), size: each(size, 9), symbol: each(pick.isMoved ? "circle-open" : "circle", "x"), opacity: 1, line: { width: pick.isMoved ? 1 : 0 } },
    hovertemplate: `%{x}: %{y:${format}}<br>%{text}<extra></extra>`,
  };
}

function drawQuotes(node, pick, traces, yaxis, more) {
  const { xaxis: across, yaxis: up } = zoom[node.id] ?? {};
  const layout = { xaxis: unitsOf(pick).strikeAxis("Strike", across), yaxis: { ...yaxis, ...up }, hovermode: "closest", hoverdistance: 12, showlegend: true };
  return draw(node, traces, { ...layout, ...more });
}

function drawVols(node, pick, shapes) {
  const { smile } = pick, units = unitsOf(pick), quotes = quoteDots(pick, scaled(smile.market_vols, units.vol), "Market", INK, ".2f");
  if (smile.bid_vols) {
    const gaps = (side) => side.map((vol, i) => (vol == null ? null : units.vol * Math.abs(vol - smile.market_vols[i])));
    quotes.error_y = { array: gaps(smile.ask_vols), arrayminus: gaps(smile.bid_vols), color: "#8c959f", thickness: 1, width: smile.strikes.length > 60 ? 0 : 3 };
    quotes.name = "Market, bid to ask";
  }
  const curves = shapes.map(({ strikes, vols, name, colour, dash }) =>
    ({ ...line(scaled(strikes, units.strike), scaled(vols, units.vol), name, colour, { dash }), hoverinfo: "skip" }));
  return drawQuotes(node, pick, [quotes, ...curves], axis(units.volName), { shapes: [upright(smile.forward * units.strike)] });
}

function drawMisses(node, pick, shapes) {
  const { smile } = pick, less = (vols, own) => vols.map((vol, i) => (vol == null ? null : 1e4 * (vol - own.market_vols[i])));
  const edge = { x: scaled(smile.strikes, unitsOf(pick).strike), mode: "lines", line: { width: 0 }, hoverinfo: "skip", connectgaps: true };
  const band = !smile.bid_vols ? [] : [
    { ...edge, y: less(smile.bid_vols, smile), showlegend: false },
    { ...edge, y: less(smile.ask_vols, smile), name: "Bid to ask", fill: "tonexty", fillcolor: "#8c959f33" },
  ];
  const points = shapes.map(({ pick: own, atQuotes, name, colour }) => quoteDots(own, less(atQuotes, own.smile), name, colour, ".3~g"));
  return drawQuotes(node, pick, [...band, ...points], axis("bp of vol", { exponentformat: "power" }));
}

// What the fit's own warnings have said is not said again.
function densityAccount({ density, name, pick }) {
  if (density.error) return [note(density.error.message, "error", name)];
  const isNew = ({ code }) => pick.isMoved || !pick.result.warnings.some((warning) => warning.code === code);
  const cure = (warning) => (warning.code === "negative_density" && !pick.isMoved && pick.fit.card.spec.method
    ? { ...warning, remedies: [{ label: "Use the arbitrage-free method", model: { method: null, boundary_correction: null } }] } : warning);
  return density.warnings.filter(isNew).map((warning) => advised(cure(warning), "warning", name, pick.fit.card, pick.number));
}

function qualityTable(shapes) {
  const tallies = shapes.map(({ pick, atQuotes }) => missesOf(pick, atQuotes)), hasSpreads = tallies.some(({ twoSided }) => twoSided);
  const rows = shapes.map(({ name, colour }, i) => {
    const { rmse, worst, inside, twoSided } = tallies[i], label = el("span", {}, name);
    label.style.color = colour;
    return [label, figure(rmse, 3), figure(worst, 3), ...(hasSpreads ? [twoSided ? percent(inside / twoSided, 0) : "–"] : [])];
  });
  return table(["This smile", "RMSE, bp", "Worst, bp", ...(hasSpreads ? ["In spread"] : [])], rows);
}

const earlyExercise = ({ early_exercise: removed }) => removed
  && hint(`American quotes, shown as European. The borrow is ${percent(removed.borrow, 2)}, and the largest premium removed is ${figure(Math.max(...removed.premiums), 3)}.`);

function dropped({ dropped: quotes }, units) {
  const lines = [...Map.groupBy(quotes, ({ reason }) => reason)].map(([reason, own]) => {
    const strikes = own.map(({ strike }) => strike).filter((strike) => strike != null).sort((a, b) => a - b).map((strike) => units.level(strike));
    return hint(el("b", {}, `${counted(own.length, "quote")}: `), `${reason} (${strikes.length > 6 ? `${strikes[0]} to ${strikes.at(-1)}` : strikes.join("; ")})`);
  });
  return quotes.length > 0 && el("details", {}, el("summary", {}, `${counted(quotes.length, "quote")} not used`), el("div.scroll", {}, lines));
}
