// A slider for each parameter of a model document, or of its slice at the smile's expiry.

import { el, figure } from "../dom.js";

export function knobs({ model, smile, result }, onMove) {
  const covering = (slices) => slices.find(({ expiry }) => expiry >= smile.expiry) ?? slices.at(-1);
  const holders = ({ params }) => [params, ...(params.slices ? [covering(params.slices)] : [])];
  const values = Object.entries(Object.assign({}, ...holders(model)))
    .filter(([name, value]) => typeof value === "number" && name !== "expiry")
    .filter(([name]) => name !== "rho" || !["ray", "mixing"].includes(model.method));
  if (model.params.slices?.[0].vols) values.push(["scale", 1]);
  const changes = {};

  function movedModel() {
    const moved = structuredClone(model), { params } = moved;
    for (const holder of holders(moved)) for (const name in changes) if (name in holder) holder[name] = changes[name];
    if ("scale" in changes) for (const piece of params.slices) piece.vols = piece.vols.map((vol) => vol * changes.scale);
    // Alpha's unit depends on beta. Keep the level of the smile.
    for (const holder of "beta" in changes ? params.slices ?? [params] : []) {
      holder.alpha *= Math.abs(smile.forward + (model.shift ?? 0)) ** (model.params.beta - changes.beta);
    }
    return moved;
  }

  const rows = values.map(([name, value]) => {
    const error = result.fit.std_errors[name], [min, max] = rangeOf(name, value);
    const caption = `${figure(value)}${error ? ` ± ${figure(error, 1)}` : ""}`, output = el("output", {}, caption);
    const slider = el("input", { type: "range", min, max, step: "any", value, name });
    slider.oninput = () => {
      output.textContent = figure((changes[name] = +slider.value));
      onMove(movedModel());
    };
    const restore = () => {
      [slider.value, output.textContent] = [value, caption];
      delete changes[name];
    };
    return { node: el("label.knob", {}, name, slider, output), restore };
  });
  const reset = () => (rows.forEach(({ restore }) => restore()), onMove(null));
  return [rows.map(({ node }) => node), el("div.row", {}, el("button", { onclick: reset }, "Reset"), el("span.hint", {}, "Move one to see the smile follow."))];
}

function rangeOf(name, value) {
  if (name === "rho") return [-0.99, 0.99];
  if (name === "beta") return [Math.min(value - (value < 0), 0), Math.max(value + (value > 1), 1)];
  if (name === "mu") return [value - 1, value + 1];
  return ["nu", "sigma", "xi", "kappa"].includes(name) ? [0, Math.max(2.5 * value, 0.5)] : [0.4 * value, 1.8 * value];
}
