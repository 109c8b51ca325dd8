// A slider for each parameter of a model document, or of its slice at the smile's expiry.

import { button, el, figure, hint } from "../dom.js";
import { movableParameters, movesOf } from "../moves.js";

export function knobs(pick, onMove) {
  const moves = movesOf(pick), parameters = movableParameters(pick);
  const rows = parameters.map(({ name, value, error, isOnBound }) => {
    const [min, max] = rangeOf(name, value, parameters), output = el("output");
    const slider = el("input", { type: "range", min, max, step: "any", name });
    const refresh = () => {
      const aside = name in moves ? ` was ${figure(value, 3)}` : isOnBound ? " on its bound" : error ? ` ± ${figure(error, 1)}` : "";
      slider.value = moves[name] ?? value;
      output.replaceChildren(figure(moves[name] ?? value), el("small", {}, aside));
    };
    slider.oninput = () => ((moves[name] = +slider.value), refresh(), onMove());
    refresh();
    return { node: el("label", {}, el("span", {}, name), slider, output), refresh };
  });
  const reset = () => {
    for (const name in moves) delete moves[name];
    rows.forEach(({ refresh }) => refresh());
    onMove();
  };
  if (!rows.length) return hint("The Cube view has its parameters.");
  return [
    el("div.knobs", {}, rows.map(({ node }) => node)),
    el("div.row", {}, button("Reset", reset), hint("Prices and greeks follow too.")),
  ];
}

function rangeOf(name, value, parameters) {
  const valueOf = (wanted) => parameters.find((one) => one.name === wanted)?.value, around = (reach) => [value - reach, value + reach];
  if (name === "rho") return [Math.min(value, -0.99), Math.max(value, 0.99)];
  if (name === "beta") return [Math.min(value - (value < 0), 0), Math.max(value + (value > 1), 1)];
  if (name === "mu") return around(1);
  // SVI's `a` and `m` may have either sign. The first moves within the lowest variance, and the second by the smile's width.
  if (name === "a") return around(0.9 * (value + valueOf("b") * valueOf("sigma") * Math.sqrt(1 - valueOf("rho") ** 2)));
  if (name === "m") return around(valueOf("sigma"));
  return ["nu", "sigma", "xi", "kappa"].includes(name) && valueOf("m") === undefined ? [0, Math.max(2.5 * value, 0.5)] : [0.4 * value, 1.8 * value];
}
