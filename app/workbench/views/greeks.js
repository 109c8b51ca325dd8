// The greeks of calls across the smile.

import { post } from "../api.js";
import { axis, chart, draw, line, scaled, upright } from "../charts.js";
import { card, el, notes } from "../dom.js";
import { faultsOf, strikeGrid, unitsOf } from "../selection.js";

export async function greeksView({ root, signal, picks, lead, offer }) {
  const fitted = picks.filter(({ model }) => model);
  if (!fitted.length) return root.append(el("div.notes", {}, faultsOf(picks)));
  const replies = await Promise.all(fitted.map(async (pick) => {
    const { model, smile, fit } = pick;
    const request = { model, expiry: smile.expiry, strikes: strikeGrid(pick, 100), vol_type: smile.vol_type };
    const reply = await post("price", request, signal);
    if (fit === lead) offer("price", request, reply);
    return { ...reply, fit };
  }));
  const { smile } = fitted[0], units = unitsOf(smile);
  const panels = [
    ["half", "Delta: conventional (dashed) against Bartlett", "Per unit of the forward",
      (g) => [["Bartlett", g.delta_bartlett], ["conventional", g.delta, "dash"]]],
    ["half", "Bartlett less conventional delta", "Per unit of the forward",
      (g) => [["", g.delta.map((delta, i) => (delta == null ? null : g.delta_bartlett[i] - delta))]]],
    ["third", "Vega", `Per ${units.volStep} at the money`, (g) => [["", scaled(g.vega, 1 / units.vol)]]],
    ["third", "Vanna", "Per point of correlation", (g) => [["", scaled(g.vanna, 0.01)]]],
    ["third", "Volga", "Per point of vol of vol", (g) => [["", scaled(g.volga, 0.01)]]],
  ];
  const nodes = panels.map((_, place) => chart(`greeks-${place}`));
  const warnings = replies.map((r) => notes(r.warnings.filter(({ code }) => code !== "no_black_vol"), r.fit.name));
  root.append(...panels.map(([width, title], i) => card(width, title, nodes[i])), el("div.notes", {}, warnings));
  panels.forEach(([, , unit, curves], i) => {
    const traces = replies.flatMap(({ greeks, strikes, fit }) => curves(greeks).map(([kind, values, dash]) =>
      line(scaled(strikes, units.strike), values, `${fit.name} ${kind}`.trim(), fit.colour, { dash })));
    for (const trace of traces) trace.showlegend = !trace.line.dash || replies.length === 1;
    const yaxis = axis(unit, { hoverformat: ".4g", exponentformat: "power" });
    draw(nodes[i], traces, { xaxis: units.strikeAxis(), yaxis, shapes: [upright(smile.forward * units.strike)], showlegend: true });
  });
}
