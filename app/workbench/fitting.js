// Calibrating the work's models, and choosing the one to start on.

import { busy, post } from "./api.js";
import { COLOURS } from "./charts.js";
import { commonestFirst, merged } from "./remedies.js";
import { cubeOf, isRateMarket } from "./selection.js";
import { changed, screen, work } from "./work.js";

const NAMES = {
  sabr: "SABR", cev: "CEV", local_vol: "Local vol", dynamic_sabr: "Dynamic SABR", hull_white: "Hull-White", heston: "Heston",
  svi: "SVI", sabr_cube: "SABR cube",
};
// A smile of more strikes than this is a listed chain's, or than the second if its quotes are prices.
const MOST_BROKER_STRIKES = 20, MOST_BROKER_PRICES = 10;
// A first choice is given up if over this share of its fits are bad.
const MOST_BAD = 0.2;
const running = new WeakMap();

export const modelName = (type) => NAMES[type] ?? type;

export const heldText = (spec) => Object.entries(spec.fixed ?? {}).map((pair) => pair.join("=")).join(", ");

// Each has its card, a name, a colour, the request that was sent and its reply.
export function fits() {
  const named = work.cards.filter(({ fit }) => fit).map((card) => {
    const spec = card.fit.request.model, name = [modelName(spec.type), spec.method, heldText(spec)].filter(Boolean).join(" ");
    return { ...card.fit, card, name, colour: COLOURS[card.slot] };
  });
  return named.map((fit, i) => (named.findIndex(({ name }) => name === fit.name) < i ? { ...fit, name: `${fit.name} (${i + 1})` } : fit));
}

export function addCard(spec, more = {}) {
  const card = { slot: COLOURS.findIndex((_, slot) => !work.cards.some((other) => other.slot === slot)), spec, ...more };
  work.cards.push(card);
  return card;
}

export function removeCard(card) {
  running.get(card)?.abort();
  work.cards = work.cards.filter((other) => other !== card);
}

export const refit = (cards = work.cards) => busy(async () => {
  const fitting = work.market ? cards.map(calibrate) : [];
  await Promise.all([changed(), ...fitting]);
});

// The old fit stays on the screen until the new one comes.
async function calibrate(card) {
  running.get(card)?.abort();
  const { signal } = running.set(card, new AbortController()).get(card), { market, options } = work;
  card.isFitting = true;
  let best = null;
  for (const choice of card.isAutomatic ? startingChoices(market, () => best.fit) : [{ spec: card.spec }]) {
    const request = { model: choice.spec, market, ...options, include: ["spreads"] }, started = performance.now();
    const outcome = await post("calibrate", request, signal).then(
      (reply) => ({ fit: { request, reply, seconds: (performance.now() - started) / 1e3 }, refusal: null }),
      ({ message, code, errors }) => ({ fit: null, refusal: { message, code, errors } }),
    );
    if (signal.aborted || market !== work.market || !work.cards.includes(card)) return;
    if (!best || badShare(outcome) < badShare(best)) best = { ...choice, ...outcome };
    if (badShare(best) <= (best.tolerated ?? MOST_BAD)) break;
  }
  // Once there is a fit the choice stands, so that leaving out a quote never changes the model.
  Object.assign(card, { spec: best.spec, fit: best.fit, refusal: best.refusal, isFitting: false });
  if (card.isAutomatic) Object.assign(card, { reason: best.reason, isAutomatic: !best.fit });
  delete screen.moves[card.slot];
  await changed();
}

// A poor fit counts as 1, and none at all as 2.
function badShare({ fit }) {
  const marks = fit?.reply.results.map(({ status }) => ({ ok: 0, poor_fit: 1 })[status] ?? 2) ?? [2];
  return marks.reduce((sum, mark) => sum + mark, 0) / marks.length;
}

// The models to try, the likeliest first. `bestFit` gives the best of those tried so far.
function* startingChoices(market, bestFit) {
  const counts = market.smiles.map(({ strikes }) => new Set(strikes).size).sort((a, b) => a - b), isRate = isRateMarket(market);
  const sabr = { type: "sabr" }, localVol = { type: "local_vol" };
  if (!isRate && counts[counts.length >> 1] > (market.smiles[0].quote_type === "price" ? MOST_BROKER_PRICES : MOST_BROKER_STRIKES)) {
    // Local vol is poor only on quotes that no model can follow, so it gives way only if it has no fit.
    yield { spec: localVol, tolerated: 1, reason: "A listed chain has more shape than SABR can follow, so it starts on local vol." };
    yield { spec: sabr, reason: "Local vol could not take this chain, so each smile has its own SABR." };
    return;
  }
  if (isRate && counts[0] === 1 && counts.at(-1) > 2 && cubeOf(market)) {
    yield { spec: { type: "sabr_cube" }, tolerated: 1, reason: "An ATM matrix with sparser smiles starts as one cube." };
  }
  yield { spec: sabr, reason: `${isRate ? "These are rates" : "There are few quotes to a smile"}, so each smile has its own SABR.` };
  const advised = (bestFit()?.reply.results ?? []).flatMap(({ warnings }) => warnings.flatMap(({ remedies = [] }) => remedies));
  const beta = commonestFirst(advised.filter(({ model }) => model?.fixed?.beta != null))[0]?.at(-1);
  if (beta) yield { spec: merged(sabr, beta.model), reason: `SABR's usual beta fitted poorly, so its advice was taken: ${beta.label.toLowerCase()}.` };
  if (!isRate) yield { spec: localVol, reason: "SABR fitted these quotes poorly, so they start on local vol." };
}
