// A book on the fitted models: its greeks, a hedge, a ladder, and its exposure to each quote.

import { faultsOf } from "../advice.js";
import { post } from "../api.js";
import { positionsIn } from "../book.js";
import { COLOURS, axis, chart, draw, line, spaced } from "../charts.js";
import { card, el, figure, hint, notes } from "../dom.js";
import { movedPick } from "../moves.js";
import { deviationOf, isSurface, labelOf, smileOf, termsOf } from "../selection.js";
import { tableCard, times } from "../tables.js";
import { annuityNote, deskGreeks, unitsOf } from "../units.js";
import { formState } from "../work.js";
import { showQuoteRisk } from "./quote_risk.js";

const DYNAMICS = { model: "Model's own", bartlett: "Bartlett", sticky_atm: "Sticky ATM", sticky_strike: "Sticky strike" };

export async function riskView(page) {
  const { root, signal, lead, leadPicker, market, number, offer, redraw } = page, shown = smileOf(lead, number);
  const plain = market.smiles.map(labelOf), labels = plain.map((label, i) => (plain.indexOf(label) < i ? `${label} #${i}` : label));
  const state = formState("risk", {});
  if (!shown.model && !state.book) return root.append(el("div.notes", {}, faultsOf([shown])));
  const editor = el("textarea", { rows: 8, wrap: "off", ariaLabel: "Positions", value: state.book || sampleBook(shown, labels[number]) });
  editor.onchange = () => ((state.book = editor.value.trim()), redraw());
  const help = "A line each: the smile; call, put, payer, receiver, straddle, digital call, digital put or forward; the strike; and the quantity.";
  root.append(card("third", "Positions", leadPicker(), editor, hint(help)));

  const positions = positionsIn(editor.value, new Map(labels.map((label, i) => [label, smileOf(lead, i)])));
  const held = [...new Set(positions.map(({ pick }) => pick))], [first] = held, units = unitsOf(first);
  const hedges = held.flatMap((pick) => [-1, 0, 1].map((side) => ({ pick, strike: quotedNear(pick, side), type: side < 0 ? "put" : "call" })));
  // The fitted documents value the book, so nothing is fitted again.
  const documents = isSurface(lead) ? [{ model: first.model }] : held.map(({ model, number: i }) => ({ id: labels[i], model }));
  const instrument = ({ pick, strike, type }) => ({ ...(isSurface(lead) ? termsOf(pick) : { smile: labels[pick.number] }), strike, option_type: type });
  const isRelative = !first.isRate && first.smile.vol_type === "black" && !first.shift;
  const reach = Math.min(0.5 * deviationOf(first), first.smile.vol_type === "black" ? 0.3 * (first.smile.forward + first.shift) : Infinity);
  const step = isRelative ? reach / first.smile.forward : reach;
  const request = {
    documents, positions: positions.map((position) => ({ ...instrument(position), quantity: position.quantity })),
    hedge: { instruments: hedges.map(instrument) },
    scenarios: { forward_moves: spaced(-step, step, 9), move_type: isRelative ? "relative" : "absolute", smiles: false },
  };
  const reply = await post("risk", request, signal), hasSpot = "spot" in reply.hedge, greeks = deskGreeks(first, hasSpot);
  offer("risk", request, reply);

  const describing = [
    { title: "Smile", read: ({ pick }) => pick && labels[pick.number] }, { title: "Type", read: ({ type }) => units.side(type) },
    { title: "Strike", unit: first.isRate ? "%" : "", read: ({ strike }) => times(strike, units.strike), digits: first.isRate ? 4 : 6 },
    { title: "Quantity", read: ({ quantity }) => quantity },
  ];
  const ladder = chart("ladder"), poor = held.filter(({ result, smile }) => (smile.status ?? result.status) !== "ok");
  const warnings = reply.warnings.filter(({ code }) => !(hasSpot && code === "mixed_forwards"));
  root.append(
    bookCard(reply, greeks),
    tableCard({ name: "Hedge", title: "The whole hedge", width: "third", columns: describing, items: tradesOf(reply.hedge, hedges, held, labels) }),
    el("div.notes.short", {}, annuityNote(held), held.some(movedPick) && hint("The book is valued on the fit, and not on the moved sliders."),
      notes(warnings), faultsOf(isSurface(lead) ? poor.slice(0, 1) : poor)),
    tableCard({ name: "Positions", title: "By position", items: positions.map((position, i) => ({ ...position, i })), columns: [
      ...describing, { title: "Value", read: ({ i }) => reply.positions.values[i], digits: 5 },
      ...greeks.map(({ name, unit, key, factor }) => ({ title: name, unit, read: ({ i }) => times(reply.positions.greeks[key]?.[i], factor) })),
    ] }),
    card("third", "Profit and loss as the forward moves", ladder),
  );
  const curves = Object.entries(DYNAMICS).map(([key, name], i) => {
    const rungs = reply.scenarios.filter(({ dynamics }) => dynamics === key);
    return line(rungs.map((rung) => rung.forward_move * (first.isRate ? 1e4 : 1)), rungs.map(({ pnl }) => pnl), name, COLOURS[i]);
  });
  const xaxis = axis(`Move of the forward${first.isRate ? ", bp" : ""}`, { tickformat: isRelative ? ".2~%" : "", nticks: 6 });
  draw(ladder, curves, { xaxis, yaxis: axis("", { hoverformat: ",.4~r" }), legend: { x: 0, y: 1, bgcolor: "#ffffff99", font: { size: 10.5 } } });
  await showQuoteRisk(page, positions, labels);
}

// The quoted strike nearest to a count of deviations from the forward, if there are enough to choose from.
function quotedNear(pick, deviations) {
  const { strikes, forward } = pick.smile, wanted = forward + deviations * deviationOf(pick);
  return strikes.length < 3 ? wanted : strikes.reduce((best, strike) => (Math.abs(strike - wanted) < Math.abs(best - wanted) ? strike : best));
}

function sampleBook(pick, label) {
  const { level, side } = unitsOf(pick), [long, short] = pick.isRate ? ["10m", "-5m"] : ["100", "-50"];
  return [["call", 0.5, long], ["put", -0.5, short]]
    .map(([type, deviations, quantity]) => `${label} ${side(type)} ${level(quotedNear(pick, deviations), 5).replaceAll(",", "")} ${quantity}`).join("\n");
}

function bookCard({ value, greeks: totals, hedge }, greeks) {
  const before = ({ key, factor }) => times(totals[key], factor);
  // What the hedge's own rounding leaves is shown as nothing.
  const after = ({ key, factor }) => (Math.abs(hedge.left[key]) < 1e-5 * Math.abs(totals[key]) ? 0 : times(hedge.left[key], factor));
  const columns = [{ title: "Greek", read: ({ name, unit }) => `${name}, ${unit}` }, { title: "As it is", read: before }, { title: "Hedged", read: after, digits: 3 }];
  const items = greeks.filter(({ key }) => totals[key] != null || value == null);
  return tableCard({ name: "Book", title: `Book, worth ${figure(value, 6)}`, width: "third", columns, items, hasMixedRows: true });
}

function tradesOf(hedge, hedges, held, labels) {
  const options = hedges.map((option, i) => ({ ...option, quantity: hedge.quantities[i] })).filter(({ quantity }) => quantity !== 0);
  if ("spot" in hedge) return [...options, { type: "underlying", quantity: hedge.spot }];
  return [...options, ...hedge.smiles.map(({ id, expiry, tenor, forwards }) => {
    const isIt = (one) => one.smile.expiry === expiry && one.smile.tenor === tenor;
    const pick = held.find((one) => (id == null ? isIt(one) : labels[one.number] === id));
    return { pick, type: "forward", strike: pick?.smile.forward, quantity: forwards };
  })];
}
