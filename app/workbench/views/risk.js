// A book on the fitted market: its greeks, its exposure to each quote, a hedge and a ladder.

import { post } from "../api.js";
import { COLOURS, asText, axis, chart, draw, line, scaled, spaced } from "../charts.js";
import { card, el, figure, notes, numberIn, table } from "../dom.js";
import { cubeOf, faultsOf, labelOf, onCube, smileOf, unitsOf } from "../selection.js";
import { heatMap } from "./map.js";

const DYNAMICS = { model: "Model's own", bartlett: "Bartlett", sticky_atm: "Sticky ATM", sticky_strike: "Sticky strike" };
const books = new WeakMap(); // the text that was typed, by market

export async function riskView({ root, signal, lead, leadPicker, market, number, offer, redraw }) {
  const pick = smileOf(lead, number), { smile } = pick;
  if (!pick.model) return root.append(el("div.notes", {}, faultsOf([pick])));
  const units = unitsOf(smile), plain = market.smiles.map(labelOf);
  const labels = plain.map((label, i) => (plain.indexOf(label) < i ? `${label} #${i}` : label));
  const near = (share) => +smile.strikes[Math.round(share * (smile.strikes.length - 1))].toPrecision(6);
  const size = units.strike > 1 ? 1e6 : 100;
  const sample = `${labels[number]}, call, ${near(0.7)}, ${size}\n${labels[number]}, put, ${near(0.3)}, ${-size / 2}`;
  const editor = el("textarea", { rows: 7, wrap: "off", ariaLabel: "Positions", value: books.get(market) ?? sample });
  editor.onchange = () => (books.set(market, editor.value), redraw());
  const hint = "A line each: smile, call, put, digital_call, digital_put or forward, strike, quantity.";
  root.append(card("third", "Positions", leadPicker(), editor, el("p.hint", {}, hint)));

  const positions = editor.value.split("\n").filter((text) => text.trim()).map(positionIn);
  const hedges = [0.15, 0.5, 0.85].map((share) => ({ smile: labels[number], strike: near(share) }));
  const atmVol = smile.model_vols[smile.strikes.findLastIndex((strike, i) => !i || strike <= smile.forward)];
  const reach = Math.min(0.5 * atmVol * Math.sqrt(smile.expiry), smile.vol_type === "normal" ? Infinity : 0.3);
  const isRelative = smile.vol_type === "black" && !pick.shift;
  const step = isRelative || smile.vol_type === "normal" ? reach : reach * (smile.forward + pick.shift);
  const request = {
    ...lead.request, include: [], positions,
    market: { ...market, smiles: market.smiles.map((quoted, i) => ({ ...quoted, id: labels[i] })) },
    hedge: { instruments: hedges },
    scenarios: { forward_moves: spaced(-step, step, 9), move_type: isRelative ? "relative" : "absolute", smiles: false },
  };
  const reply = await post("risk", request, signal);
  offer("risk", request, reply);

  const { hedge, greeks } = reply, perStep = 1 / units.vol;
  // Deltas to different forwards cannot be added, so a spot's are shown wherever there is one.
  const hasSpot = "spot" in hedge, [per, suffix] = hasSpot ? [", per spot", "_spot"] : ["", ""];
  const rows = [
    [`Delta${per}`, `delta${suffix}`, 1], [`Bartlett delta${per}`, `delta_bartlett${suffix}`, 1],
    [`Gamma${per}`, `gamma${suffix}`, 1], [`Sticky-strike gamma${per}`, `gamma_sticky_strike${suffix}`, 1],
    [`Vega, per ${units.volStep}`, "vega", perStep],
    ["Vanna, per point", "vanna", 0.01], ["Volga, per point", "volga", 0.01], ["Theta, per day", "theta", 1 / 365],
  ].filter(([, key]) => greeks[key] != null || reply.value == null).map(([name, key, scale]) => {
    const [before, after] = scaled([greeks[key], hedge.left[key]], scale);
    return [name, figure(before), figure(Math.abs(after) < 1e-9 * Math.abs(before) ? 0 : after)];
  });
  const trades = hedges.map(({ strike }, i) => [`Call at ${figure(strike, 6)}, ${labels[number]}`, figure(hedge.quantities[i])]);
  if (hasSpot) trades.push(["Underlying", figure(hedge.spot)]);
  else trades.push(...hedge.smiles.map(({ id, forwards }) => [`Forward, ${id}`, figure(forwards)]));
  const cube = cubeOf(market), nodes = ["quotes", "buckets", "ladder"].map((name) => chart(name));
  root.append(
    card("third", `Book, worth ${figure(reply.value, 6)}`, table(["", "As it is", "Hedged"], rows)),
    card("third", "The whole hedge", table(["Trade", "Amount"], trades)),
    card("third", `Value per ${units.volStep} of each quote, ${labels[number]}`, nodes[0]),
    card("third", "The same, summed by smile", nodes[1]),
    card("third", "Profit and loss as the forward moves", nodes[2]),
    el("div.notes", {}, notes(reply.warnings.filter(({ code }) => !(hasSpot && code === "mixed_forwards")))),
  );
  const bars = (x, y) => [{ type: "bar", x, y, marker: { color: lead.colour } }];
  const own = reply.quote_sensitivities[number];
  draw(nodes[0], bars(scaled(own.strikes, units.strike), scaled(own.values, perStep)), { xaxis: units.strikeAxis(), yaxis: axis("") });
  const sums = reply.quote_sensitivities.map(({ values }) => (values.includes(null) ? null : perStep * values.reduce((a, b) => a + b, 0)));
  const [map, layout] = cube ? heatMap(cube, sums, { text: onCube(cube, labels.map(asText)), hovertemplate: "%{text}: %{z:.4g}<extra></extra>" }) : [];
  draw(nodes[1], cube ? [map] : bars(labels.map(asText), sums), { xaxis: axis("", { type: "category" }), yaxis: axis(""), ...layout, hovermode: "closest" });
  const curves = Object.entries(DYNAMICS).map(([key, name], i) => {
    const rungs = reply.scenarios.filter(({ dynamics }) => dynamics === key);
    return line(rungs.map((rung) => rung.forward_move), rungs.map(({ pnl }) => pnl), name, COLOURS[i]);
  });
  draw(nodes[2], curves, { xaxis: axis("Move of the forward", { tickformat: isRelative || units.strike > 1 ? ".2~%" : "" }), yaxis: axis("") });
}

function positionIn(text, place) {
  const cells = text.split(/[,\t]/), [kind, strike, quantity] = cells.splice(-3).map((cell) => cell.trim());
  if (!cells.length) throw new Error(`Position ${place + 1} needs a smile, a kind, a strike and a quantity.`);
  return {
    smile: cells.join(",").trim(), option_type: kind.toLowerCase(),
    strike: numberIn(strike, `the strike of position ${place + 1}`), quantity: numberIn(quantity, `the quantity of position ${place + 1}`),
  };
}
