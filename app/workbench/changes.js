// Changes to the market, a model or the fit's options. Each is listed, and can be undone.

import { toast } from "./dom.js";
import { refit } from "./fitting.js";
import { merged } from "./remedies.js";
import { screen, work } from "./work.js";

// Give any of a new `market`, new `options`, and a `card` with its new `spec`.
export function change(label, { market, options, card, spec }) {
  work.history.push({ label, market: market && work.market, options: options && work.options, slot: card?.slot, spec: spec && card.spec });
  toast(`${label}. Refitting…`);
  return put({ market, options, card, spec });
}

export function undo() {
  const last = work.history.pop();
  return put({ ...last, card: work.cards.find(({ slot }) => slot === last.slot) });
}

function put({ market, options, card, spec }) {
  if (market && market.smiles.length !== work.market.smiles.length) {
    for (const each of work.cards) each.fit = null;
    screen.number = 0;
  }
  if (card && spec) Object.assign(card, { spec, reason: null, isAutomatic: false });
  Object.assign(work, { market: market ?? work.market, options: options ?? work.options });
  return refit(market || options ? work.cards : card ? [card] : []);
}

export const withSmile = (market, number, patch) =>
  ({ ...market, smiles: market.smiles.with(number, merged(market.smiles[number], patch)) });

// The market with these quotes of one smile left out of the fit, or else put back at their first weight.
export function withQuotes(market, number, places, areFitted) {
  const { strikes, weights } = market.smiles[number], first = work.read.market.smiles[number];
  const restored = (i) => (first?.strikes.length === strikes.length && first.weights?.[i]) || 1;
  const next = strikes.map((_, i) => (!places.includes(i) ? weights?.[i] ?? 1 : areFitted ? restored(i) : 0));
  return withSmile(market, number, { weights: next.every((weight) => weight === 1) ? null : next });
}
