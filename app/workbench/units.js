// The units and words in which a desk reads a smile.

import { axis } from "./charts.js";
import { byId, button, el, figure, note, reveal } from "./dom.js";

export function unitsOf({ smile, isRate }) {
  const isNormal = smile.vol_type === "normal", inBp = isNormal && isRate;
  return {
    strike: isRate ? 100 : 1,
    strikeAxis: (text = "Strike", more = {}) => axis(text, { ticksuffix: isRate ? "%" : "", hoverformat: ".5~g", nticks: 8, ...more }),
    // A level that is zero but for rounding, such as a barrier's, shows as zero.
    level(value, digits = 6) {
      const shown = Math.abs(value) < 1e-9 * Math.abs(smile.forward) ? 0 : value;
      return isRate ? `${figure(100 * shown, Math.min(digits, 5))}%` : figure(shown, digits);
    },
    vol: inBp ? 1e4 : isNormal ? 1 : 100,
    volName: inBp ? "Normal vol, bp" : isNormal ? "Normal vol" : "Black vol, %",
    // A desk's one step in vol: a basis point or a point.
    volStep: inBp ? "bp" : isNormal ? "unit" : "vol point",
    side: (type) => (isRate ? { call: "payer", put: "receiver" }[type] : null) ?? type.replace("_", " "),
  };
}

// The greeks that a desk reads: each one's name, its unit, its field in a reply, and the factor to that unit.
// Deltas to different forwards cannot be added, so a spot's are given wherever there is one.
export function deskGreeks(pick, perSpot) {
  const units = unitsOf(pick), suffix = perSpot ? "_spot" : "", move = pick.isRate ? 1e-4 : 1;
  const per = pick.isRate ? "per bp" : perSpot ? "per spot" : "per forward";
  return [
    ["Delta", per, `delta${suffix}`, move],
    ["Bartlett delta", per, `delta_bartlett${suffix}`, move],
    ["Sticky-strike delta", per, `delta_sticky_strike${suffix}`, move],
    ["Gamma", `${per}²`, `gamma${suffix}`, move * move],
    ["Sticky-strike gamma", `${per}²`, `gamma_sticky_strike${suffix}`, move * move],
    ["Vega", `per ${units.volStep}`, "vega", 1 / units.vol],
    ["Vanna", "per point of rho", "vanna", 0.01],
    ["Volga", "per point of vol of vol", "volga", 0.01],
    ["Theta", "per day", "theta", 1 / 365],
  ].map(([name, unit, key, factor]) => ({ name, unit, key, factor }));
}

// A swaption's price is its annuity times an option on the rate, and a vol cube seldom has the annuities.
export function annuityNote(picks) {
  if (!picks.some(({ isRate, quoted, smile }) => isRate && quoted.discount == null && smile.discount === 1)) return "";
  const node = note("No annuity was given, so it is taken as 1. Prices and greeks must be multiplied by it: by about 8 for a 10-year swap.");
  node.append(el("span.buttons", {}, button("Give the annuities…", () => reveal(byId("terms").elements.discounts), { className: "remedy" })));
  return node;
}
