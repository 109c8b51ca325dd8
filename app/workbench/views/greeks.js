// The greeks of calls across the smile.

import { faultsOf } from "../advice.js";
import { post } from "../api.js";
import { axis, chart, draw, line, scaled, upright } from "../charts.js";
import { card, el, hint, notes } from "../dom.js";
import { withMoved } from "../moves.js";
import { strikeGrid, termsOf } from "../selection.js";
import { annuityNote, deskGreeks, unitsOf } from "../units.js";

const STYLES = [{}, { dash: "dot", width: 1.5 }, { width: 0.7 }];

export async function greeksView({ root, signal, picks, lead, offer }) {
  const fitted = withMoved(picks);
  if (!fitted.length) return root.append(el("div.notes", {}, faultsOf(picks)));
  const replies = await Promise.all(fitted.map(async (pick) => {
    const request = { model: pick.model, ...termsOf(pick), strikes: strikeGrid(pick, 100), vol_type: pick.smile.vol_type };
    const reply = await post("price", request, signal);
    if (pick.fit === lead) offer("price", request, reply);
    return { ...reply, fit: pick.fit };
  }));
  const [first] = fitted, units = unitsOf(first), hasSpot = replies.every(({ greeks }) => greeks.delta_spot);
  const [delta, bartlett, stickyDelta, gamma, stickyGamma, vega, vanna, volga, theta] = deskGreeks(first, hasSpot);
  const quantity = first.isRate ? 1e6 : 1;
  // On one option a delta is best read as a share of the underlying, even for a rate.
  const share = (greek) => ({ ...greek, factor: 1 / quantity, unit: `per unit of the ${hasSpot ? "spot" : "forward"}` });
  const panels = [
    { title: "Delta: Bartlett's, parameters held (dotted), sticky strike (thin)", greeks: [bartlett, delta, stickyDelta].map(share) },
    { title: "Gamma: sticky strike, and parameters held (dotted)", greeks: [stickyGamma, gamma] },
    ...[vega, theta, vanna, volga].map((greek) => ({ title: greek.name, greeks: [greek] })),
  ].filter(({ greeks: [{ key }] }) => replies.some(({ greeks }) => greeks[key].some((value) => value != null)));
  const nodes = panels.map((_, place) => chart(`greeks-${place}`));
  const warnings = replies.map((reply) => notes(reply.warnings.filter(({ code }) => !["no_black_vol", "extrapolated"].includes(code)), reply.fit.name));
  root.append(
    annuityNote([first]),
    hint(first.isRate ? "For a payer on a notional of 1m." : "For one call."),
    ...panels.map(({ title }, i) => card("half", title, nodes[i])),
    el("div.notes", {}, warnings),
  );
  panels.forEach(({ greeks: shown }, i) => {
    const traces = replies.flatMap(({ greeks, strikes, fit }) => shown.map(({ name, key, factor }, place) => ({
      ...line(scaled(strikes, units.strike), scaled(greeks[key], quantity * factor), place ? `${fit.name}: ${name}` : fit.name, fit.colour, { dash: fit.dash, ...STYLES[place] }),
      showlegend: !place,
    })));
    const yaxis = axis(shown[0].unit, { hoverformat: ".4g", exponentformat: "power" });
    draw(nodes[i], traces, { xaxis: units.strikeAxis(), yaxis, shapes: [upright(first.smile.forward * units.strike)], showlegend: true });
  });
}
