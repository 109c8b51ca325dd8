// How a book's value depends on each quoted vol, with the model fitted again.

import { post } from "../api.js";
import { asText, axis, chart, draw, scaled } from "../charts.js";
import { button, card, el, hint, notes } from "../dom.js";
import { cubeOf, onCube } from "../selection.js";
import { tableCard, times } from "../tables.js";
import { unitsOf } from "../units.js";
import { heatMap } from "./map.js";

// A surface of more quotes than this can take several seconds, so it waits to be asked.
const MOST_QUOTES = 1000;
let askedFor;

export async function showQuoteRisk({ root, signal, lead, market, number, redraw }, positions, labels) {
  const quotes = market.smiles.reduce((sum, { strikes }) => sum + strikes.length, 0);
  if (askedFor !== lead.reply && (lead.isFromReply || (positions[0].pick.model.curve && quotes > MOST_QUOTES))) {
    const why = lead.isFromReply ? "This needs a new fit, which may differ from the saved one." : "For a surface of this size it can take several seconds.";
    return root.append(card("most", "Exposure to each quote", hint(why), el("div", {}, button("Work it out", () => ((askedFor = lead.reply), redraw())))));
  }
  const reply = await post("risk", {
    ...lead.request, include: [],
    market: { ...market, smiles: market.smiles.map((quoted, i) => ({ ...quoted, id: labels[i] })) },
    positions: positions.map(({ pick, type, strike, quantity }) => ({ smile: labels[pick.number], option_type: type, strike, quantity })),
  }, signal);
  const units = unitsOf(positions[0].pick), perStep = 1 / units.vol, all = reply.quote_sensitivities;
  const isExposed = ({ values }) => values.some((value) => value !== 0), shown = isExposed(all[number]) ? number : positions[0].pick.number;
  const cube = cubeOf(market), nodes = ["quotes", "buckets"].map((name) => chart(name));
  const items = all.flatMap((own, i) => (isExposed(own) ? own.strikes.map((strike, k) => ({ label: labels[i], strike, value: own.values[k] })) : []));
  root.append(
    card("third", `Value per ${units.volStep} of each quote, ${labels[shown]}`, nodes[0]),
    card("third", "The same, summed by smile", nodes[1]),
    el("div.notes", {}, notes(reply.warnings.filter(({ code }) => code === "no_sensitivity"))),
    tableCard({ name: "Quote risk", title: "Exposure to each quote", width: "half", items, columns: [
      { title: "Smile", read: ({ label }) => label }, { title: "Strike", unit: units.strike > 1 ? "%" : "", read: ({ strike }) => strike * units.strike, digits: 6 },
      { title: "Value", unit: `per ${units.volStep}`, read: ({ value }) => times(value, perStep) },
    ] }),
  );
  const bars = (x, y, more) => [{ type: "bar", x, y, marker: { color: lead.colour }, ...more }], text = labels.map(asText);
  draw(nodes[0], bars(scaled(all[shown].strikes, units.strike), scaled(all[shown].values, perStep)), { xaxis: units.strikeAxis("Strike", { nticks: 5 }), yaxis: axis("") });
  const sums = all.map(({ values }) => (values.includes(null) ? null : perStep * values.reduce((a, b) => a + b, 0)));
  const [map, layout] = cube ? heatMap(cube, sums, { text: onCube(cube, text), hovertemplate: "%{text}: %{z:.4g}<extra></extra>" }) : [];
  draw(nodes[1], cube ? [map] : bars(text, sums), { xaxis: axis("", { type: "category", nticks: 8, tickangle: -45 }), yaxis: axis(""), ...layout, hovermode: "closest" });
}
