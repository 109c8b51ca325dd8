// A table of prices and greeks for each model, at strikes or deltas as they are typed.

import { faultsOf } from "../advice.js";
import { post } from "../api.js";
import { el, figure, hint, note, notes, percent, settings } from "../dom.js";
import { withMoved } from "../moves.js";
import { labelOf, termsOf } from "../selection.js";
import { tableCard, times } from "../tables.js";
import { cellsIn, deltaIn, levelIn, numberIn } from "../typed.js";
import { annuityNote, deskGreeks, unitsOf } from "../units.js";
import { formState, work } from "../work.js";

const BY_DELTA = "10d put, 25d put, ATM, 25d call, 10d call", BY_OFFSET = "ATM-100bp, ATM-50bp, ATM-25bp, ATM, ATM+25bp, ATM+50bp, ATM+100bp";

export async function pricesView({ root, signal, picks, lead, market, offer, redraw }) {
  const fitted = withMoved(picks);
  if (!fitted.length) return root.append(el("div.notes", {}, faultsOf(picks)));
  const [first] = fitted, units = unitsOf(first), hasSpot = market.spot != null, { fx } = work.source;
  const state = formState("prices", {
    strikes: first.isRate ? BY_OFFSET : BY_DELTA, side: "outside", quantity: first.isRate ? "1m" : "1",
    deltaType: "", adjusted: fx?.premium_adjusted ?? "false", per: "spot",
  });
  // FX conventions often change with the expiry.
  const quotedDelta = work.read.request?.smiles.find(({ id }) => id === first.quoted.id)?.delta_type ?? fx?.delta_type ?? "forward";
  const sides = ["call", "put", "digital_call", "digital_put"].map((side) => [side, units.side(side)]);
  const form = settings(`Options on ${labelOf(first.quoted, first.number)}, forward ${units.level(first.smile.forward)}`, state, [
    ["strikes", "Strikes or deltas"], ["side", "Option", [["outside", "out of the money"], ...sides]], ["quantity", first.isRate ? "Notional" : "Quantity"],
    ...(hasSpot ? [
      ["deltaType", "Deltas typed", fx ? [["", `as quoted: ${quotedDelta}`], "forward", "spot"] : [["", "forward"], "spot"]],
      ["adjusted", "Premium", [["false", "not adjusted"], ["true", "adjusted"]]], ["per", "Greeks per", ["spot", "forward"]],
    ] : []),
  ], redraw);
  form.querySelector(".field").classList.add("wide");
  form.append(hint(first.isRate ? "Such as 4.25%, ATM+50bp or 25d receiver." : "Such as 4250, 95% (of the forward), ATM+100 or 25d put. ATM is the forward."));
  root.append(form, annuityNote([first]));

  const quantity = numberIn(state.quantity, "the quantity");
  const wanted = cellsIn(state.strikes).filter(Boolean).map((text) => {
    const delta = deltaIn(text);
    return delta == null ? { text, strike: levelIn(text, "a strike", first) } : { text, delta };
  });
  if (!wanted.length) throw new Error("Give at least one strike or delta.");
  const convention = { delta_type: state.deltaType || quotedDelta, premium_adjusted: state.adjusted === "true" };
  const cards = await Promise.all(fitted.map(async (pick) => {
    try {
      const { request, reply, options } = await priced(pick, wanted, state.side, convention, signal);
      if (pick.fit === lead) offer("price", request, reply);
      return pricesCard(pick, reply, options, quantity, state.per === "spot" && "delta_spot" in reply.greeks);
    } catch (error) {
      return note(error.message, "error", pick.fit.name);
    }
  }));
  root.append(cards);
}

// Deltas become strikes first, each at the model's own vol.
async function priced(pick, wanted, side, convention, signal) {
  const { model, smile } = pick, common = { model, ...termsOf(pick), vol_type: smile.vol_type };
  const deltas = wanted.flatMap(({ delta }) => delta ?? []);
  const found = deltas.length ? (await post("price", { ...common, deltas, ...convention, include: [] }, signal)).strikes : [];
  const options = wanted.map(({ text, delta, strike = found.shift() }, place) => {
    const outside = (delta == null ? strike < smile.forward : delta < 0) ? "put" : "call";
    return { text, strike, place, type: side === "outside" ? outside : side };
  });
  const include = pick.isRate ? ["greeks"] : ["greeks", "variance_swap"];
  const request = { ...common, strikes: options.map(({ strike }) => strike), option_type: options.map(({ type }) => type), include };
  return { request, reply: await post("price", request, signal), options };
}

function pricesCard(pick, reply, options, quantity, perSpot) {
  const units = unitsOf(pick), { smile, model, fit } = pick, swap = reply.variance_swap;
  // The reply's Black vols have the model's shift, which need not be the quotes'.
  const shifted = smile.vol_type === "black" && model.shift ? `, shifted ${percent(model.shift, 2)}` : "";
  const [volTitle, volUnit] = units.volName.split(", ");
  const columns = [
    { title: "Option", read: ({ text }) => text }, { title: "Type", read: ({ type }) => units.side(type) },
    { title: "Strike", unit: pick.isRate ? "%" : "", read: ({ strike }) => strike * units.strike, digits: pick.isRate ? 5 : 6 },
    { title: volTitle, unit: `${volUnit ?? ""}${shifted}`, read: ({ place }) => times(reply[`${smile.vol_type}_vols`][place], units.vol) },
    { title: "Price", read: ({ place }) => times(reply.prices[place], quantity), digits: 5 },
    ...deskGreeks(pick, perSpot).map(({ name, unit, key, factor }) =>
      ({ title: name, unit, read: ({ place }) => times(reply.greeks[key][place], factor * quantity) })),
  ];
  const extrapolated = swap?.share_extrapolated == null ? "" : `, of whose variance ${percent(swap.share_extrapolated)} comes from beyond the quotes`;
  const facts = [
    `${pick.isRate ? "Annuity" : "Discount factor"} ${figure(reply.discount, 6)}.`,
    swap?.vol != null && `A variance swap is fair at ${figure(swap.vol * units.vol)}${volUnit ?? ""}${extrapolated}.`,
    smile.early_exercise && "These are European prices; Exotics has the American.",
  ];
  const warnings = reply.warnings.filter(({ code }) => code !== "no_black_vol" || smile.vol_type === "black");
  const after = [hint(facts.filter(Boolean).join(" ")), el("div.notes", {}, notes(warnings))];
  return tableCard({ name: "Prices", title: fit.name, columns, items: options, after });
}
