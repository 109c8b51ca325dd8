// One exotic, expiring with the chosen smile, under every fitted model.

import { faultsOf } from "../advice.js";
import { post } from "../api.js";
import { asText, axis, chart, draw, spaced } from "../charts.js";
import { card, el, figure, inYears, note, notes, percent, settings, spoken } from "../dom.js";
import { withMoved } from "../moves.js";
import { deviationOf, documentOf } from "../selection.js";
import { tableCard } from "../tables.js";
import { levelIn, numberIn } from "../typed.js";
import { annuityNote, unitsOf } from "../units.js";
import { formState } from "../work.js";

const KINDS = ["up_out", "up_in", "down_out", "down_in", "asian", "american", "european"];
const UNABLE = { american: "monte_carlo", asian: "pde" };

export async function exoticsView({ root, signal, picks, offer, redraw }) {
  const fitted = withMoved(picks);
  if (!fitted.length) return root.append(el("div.notes", {}, faultsOf(picks)));
  const [first] = fitted, { forward, expiry } = first.smile, units = unitsOf(first);
  const state = formState("exotics", { kind: "up_out", side: "call", strike: "ATM", barrier: "", dates: "", engine: "auto" });
  const isBarrier = state.kind.includes("_"), deviation = deviationOf(first);
  const below = first.smile.vol_type === "normal" ? forward - 1.5 * deviation : (forward + first.shift) * Math.exp((-1.5 * deviation) / (forward + first.shift)) - first.shift;
  const usualBarrier = units.level(state.kind.startsWith("up") ? forward + 1.5 * deviation : below, 4);
  // No simulation exercises early, and the PDE has no running average.
  const engines = ["auto", "monte_carlo", "pde", "tree"].filter((engine) => engine !== UNABLE[state.kind]);
  if (!engines.includes(state.engine)) state.engine = engines[0];
  // The PDE is the model itself only for local vol, where it is far quicker than a simulation.
  const suitsPde = state.kind === "american" || (state.kind !== "asian" && fitted.every(({ model }) => model.type === "local_vol"));
  const usual = suitsPde ? "pde" : "monte_carlo";
  root.append(settings(`A product that expires in ${inYears(expiry)}`, state, [
    ["kind", "Product", KINDS], ["side", "Payoff", ["call", "put"].map((side) => [side, units.side(side)])], ["strike", "Strike"],
    ...(isBarrier ? [["barrier", "Barrier", usualBarrier], ["dates", "Dates watched", "always"]] : []),
    ...(state.kind === "asian" ? [["dates", "Fixings", "12"]] : []),
    ["engine", "Engine", engines.map((engine) => [engine, engine === "auto" ? `auto: ${spoken(usual)}` : spoken(engine)])],
  ], redraw));

  const count = state.dates.trim() && Math.min(Math.max(Math.round(numberIn(state.dates, "the dates")), 1), 10_000);
  const evenly = (dates) => spaced(0, expiry, dates + 1).slice(1);
  const product = { type: isBarrier ? "barrier" : state.kind, option_type: state.side, strike: levelIn(state.strike, "the strike", first), expiry };
  if (state.kind === "asian") product.fixings = evenly(count || 12);
  if (isBarrier) {
    const barrier = levelIn(state.barrier.trim() || usualBarrier, "the barrier", first);
    Object.assign(product, { barrier, barrier_type: state.kind, monitoring: count ? evenly(count) : "continuous" });
  }
  const request = { models: await Promise.all(fitted.map((pick) => documentOf(pick, signal))), product, engine: { type: state.engine === "auto" ? usual : state.engine } };
  const reply = await post("compare", request, signal), { range } = reply;
  offer("compare", request, reply);

  const results = reply.results.map((result, i) => ({ ...result, ...fitted[i].fit })), priced = results.filter(({ error }) => !error);
  const verdict = priced.length > 1
    ? `The models differ by ${figure(range.width, 3)}${range.high > 0 ? `, or ${percent(range.width / range.high)} of the highest price` : ""}.`
    : "Add a model on the left to see how far they disagree.";
  const columns = [
    { title: "Model", read: ({ name }) => name }, { title: "Price", read: ({ price }) => price, digits: 6 },
    { title: "Standard error", read: (result) => result.std_error || null, digits: 2 }, { title: "Grid error", read: ({ bias }) => bias, digits: 2 },
  ];
  const remarks = results.map(({ error, warnings, name }) => (error ? note(error.message, "error", name) : notes(warnings, name)));
  const node = chart("exotics");
  root.append(
    card("half", "Price, with two standard errors", node),
    tableCard({ name: "Model risk", width: "half", columns, items: priced, before: el("p", {}, verdict) }),
    el("div.notes", {}, annuityNote([first]), notes(reply.warnings), remarks),
  );
  const places = priced.map((_, i) => i), bars = {
    type: "bar", x: places, y: priced.map(({ price }) => price), width: 0.5, marker: { color: priced.map(({ colour }) => colour) },
    error_y: { array: priced.map((result) => 2 * result.std_error) }, hoverinfo: "y",
  };
  const names = { tickvals: places, ticktext: priced.map(({ name }) => asText(name)), range: [-0.7, priced.length - 0.3] };
  draw(node, [bars], { xaxis: axis("", names), yaxis: axis(""), hovermode: "closest" });
}
