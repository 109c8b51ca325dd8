// Calibrating the work's models, and choosing the one to start on.

import { busy, post } from "./api.js";
import { COLOURS } from "./charts.js";
import { isRateMarket } from "./selection.js";
import { changed, screen, work } from "./work.js";

const NAMES = {
  sabr: "SABR", cev: "CEV", local_vol: "Local vol", dynamic_sabr: "Dynamic SABR", hull_white: "Hull-White", heston: "Heston",
  svi: "SVI", sabr_cube: "SABR cube",
};
// A smile of more strikes than this is a listed chain's. A first choice is given up if over this share of its fits are bad.
const MOST_BROKER_STRIKES = 20, MOST_BAD = 0.2;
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
  for (const choice of card.isAutomatic ? startingChoices(market) : [{ spec: card.spec }]) {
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

// The models to try, the likeliest first.
function startingChoices(market) {
  const counts = market.smiles.map(({ strikes }) => new Set(strikes).size).sort((a, b) => a - b);
  const sabr = (reason) => ({ spec: { type: "sabr" }, reason }), localVol = (reason) => ({ spec: { type: "local_vol" }, reason });
  if (isRateMarket(market)) return [sabr("These are rates, so each smile has its own SABR.")];
  if (counts[counts.length >> 1] > MOST_BROKER_STRIKES) {
    return [
      { ...localVol("A listed chain has more shape than SABR can follow, so it starts on local vol."), tolerated: 1 },
      sabr("Local vol could not take this chain, so each smile has its own SABR."),
    ];
  }
  return [sabr("With a few quotes to a smile, each has its own SABR."), localVol("SABR fitted these quotes poorly, so they start on local vol.")];
}
