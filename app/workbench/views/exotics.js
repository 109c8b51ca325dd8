// One exotic, expiring with the chosen smile, under every fitted model.

import { post } from "../api.js";
import { asText, axis, chart, draw, spaced } from "../charts.js";
import { card, el, figure, note, notes, numberIn, percent, settings, table } from "../dom.js";
import { faultsOf } from "../selection.js";

const KINDS = ["up_out", "up_in", "down_out", "down_in", "asian", "american", "european"];
const UNABLE = { american: "monte_carlo", asian: "pde" };
const terms = new WeakMap(); // as typed, by the smile's quotes

export async function exoticsView({ root, signal, picks, market, number, offer, redraw }) {
  const fitted = picks.filter(({ model }) => model);
  if (!fitted.length) return root.append(el("div.notes", {}, faultsOf(picks)));
  const { forward, expiry, strikes, model_vols: vols, vol_type: volType } = fitted[0].smile, quoted = market.smiles[number];
  const vol = vols[strikes.findLastIndex((strike, i) => !i || strike <= forward)];
  const deviation = vol * Math.sqrt(expiry) * (volType === "normal" ? 1 : forward + fitted[0].shift);
  if (!terms.has(quoted)) {
    const [strike, barrier] = [forward, forward + 1.5 * deviation].map((level) => String(+level.toPrecision(4)));
    terms.set(quoted, { kind: "up_out", side: "call", strike, barrier, dates: "", engine: "monte_carlo" });
  }
  const state = terms.get(quoted), isBarrier = state.kind.includes("_");
  // No simulation exercises early, and the PDE has no running average.
  const engines = ["monte_carlo", "pde", "tree"].filter((engine) => engine !== UNABLE[state.kind]);
  if (!engines.includes(state.engine)) state.engine = engines[0];
  root.append(settings(`A product that expires in ${figure(expiry)} years`, state, [
    ["kind", "Product", KINDS], ["side", "Payoff", ["call", "put"]], ["strike", "Strike"],
    ...(isBarrier ? [["barrier", "Barrier"], ["dates", "Dates watched (blank: always)"]] : []),
    ...(state.kind === "asian" ? [["dates", "Fixings (blank: 12)"]] : []),
    ["engine", "Engine", engines],
  ], redraw));

  const count = state.dates.trim() && Math.min(Math.max(Math.round(numberIn(state.dates, "the dates")), 1), 10_000);
  const evenly = (dates) => spaced(0, expiry, dates + 1).slice(1);
  const product = { type: isBarrier ? "barrier" : state.kind, option_type: state.side, strike: numberIn(state.strike, "the strike"), expiry };
  if (state.kind === "asian") product.fixings = evenly(count || 12);
  if (isBarrier) Object.assign(product, { barrier: numberIn(state.barrier, "the barrier"), barrier_type: state.kind, monitoring: count ? evenly(count) : "continuous" });
  const request = { models: fitted.map(({ model }) => model), product, engine: { type: state.engine } };
  const reply = await post("compare", request, signal), { range } = reply;
  offer("compare", request, reply);

  const results = reply.results.map((result, i) => ({ ...result, ...fitted[i].fit })), priced = results.filter(({ error }) => !error);
  const verdict = priced.length > 1
    ? `The models differ by ${figure(range.width, 3)}${range.high > 0 ? `, or ${percent(range.width / range.high)} of the highest price` : ""}.`
    : "Add a model on the left to see how far they disagree.";
  const rows = priced.map((result) => [result.name, figure(result.price, 6), figure(result.std_error, 2), figure(result.bias, 2)]);
  const remarks = results.map(({ error, warnings, name }) => (error ? note(error.message, "error", name) : notes(warnings, name)));
  const node = chart("exotics");
  root.append(
    card("half", "Price, with two standard errors", node),
    card("half", "Model risk", el("p", {}, verdict), table(["Model", "Price", "Standard error", "Grid error"], rows)),
    el("div.notes", {}, notes(reply.warnings), remarks),
  );
  const places = priced.map((_, i) => i), bars = {
    type: "bar", x: places, y: priced.map(({ price }) => price), width: 0.5, marker: { color: priced.map(({ colour }) => colour) },
    error_y: { array: priced.map((result) => 2 * result.std_error) }, hoverinfo: "y",
  };
  const names = { tickvals: places, ticktext: priced.map(({ name }) => asText(name)), range: [-0.7, priced.length - 0.3] };
  draw(node, [bars], { xaxis: axis("", names), yaxis: axis(""), hovermode: "closest" });
}
