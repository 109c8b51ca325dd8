// The greeks of calls across the smile.

import { faultsOf } from "../advice.js";
import { post } from "../api.js";
import { axis, chart, draw, line, scaled, upright } from "../charts.js";
import { card, el, hint, notes } from "../dom.js";
import { withMoved } from "../moves.js";
import { strikeGrid, termsOf } from "../selection.js";
import { annuityNote, deskGreeks, unitsOf } from "../units.js";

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
  const [delta, bartlett, , gamma, stickyGamma, vega, vanna, volga, theta] = deskGreeks(first, hasSpot);
  // On one option a delta is best read as a share of the underlying, even for a rate.
  const share = (greek) => ({ ...greek, factor: 1, unit: `per unit of the ${hasSpot ? "spot" : "forward"}` });
  const panels = [
    { width: "half", title: "Delta: Bartlett's, and with the parameters held (dotted)", greeks: [share(bartlett), share(delta)] },
    { width: "half", title: "Gamma: sticky-strike, and with the parameters held (dotted)", greeks: [stickyGamma, gamma] },
    ...[vega, theta, vanna, volga].map((greek) => ({ width: "half", title: greek.name, greeks: [greek] })),
  ].filter(({ greeks: [{ key }] }) => replies.some(({ greeks }) => greeks[key].some((value) => value != null)));
  const nodes = panels.map((_, place) => chart(`greeks-${place}`));
  const warnings = replies.map((reply) => notes(reply.warnings.filter(({ code }) => !["no_black_vol", "extrapolated"].includes(code)), reply.fit.name));
  root.append(
    annuityNote([first]) || hint(`For one ${units.side("call")}.`),
    ...panels.map(({ width, title }, i) => card(width, title, nodes[i])),
    el("div.notes", {}, warnings),
  );
  panels.forEach(({ greeks: shown }, i) => {
    const traces = replies.flatMap(({ greeks, strikes, fit }) => shown.map(({ name, key, factor }, place) => ({
      ...line(scaled(strikes, units.strike), scaled(greeks[key], factor), place ? `${fit.name}: ${name}` : fit.name, fit.colour, place ? { dash: "dot", width: 1.5 } : { dash: fit.dash }),
      showlegend: !place,
    })));
    const yaxis = axis(shown[0].unit, { hoverformat: ".4g", exponentformat: "power" });
    draw(nodes[i], traces, { xaxis: units.strikeAxis(), yaxis, shapes: [upright(first.smile.forward * units.strike)], showlegend: true });
  });
}
