// Work saved as a file, and work made again from such a file or from a calibration's reply.

import { COLOURS } from "./charts.js";
import { counted } from "./dom.js";
import { screen, work } from "./work.js";

const VERSION = 1;

export function savedWork() {
  const { source, read, market, options, cards, history } = work;
  return {
    smilecal_workbench: VERSION, name: source.name, fx: source.fx, read, options, screen,
    market: market === read.market ? undefined : market,
    changes: [...(source.changes ?? []), ...history.map(({ label }) => label)],
    models: cards.map(({ slot, spec, fit, isFitting }) => ({ slot, spec, reply: isFitting ? undefined : fit?.reply, isFromReply: fit?.isFromReply })),
  };
}

export const isSaved = (given) => "smilecal_workbench" in given || Array.isArray(given.results);

// The work and the screen. The fits are shown as they were saved, and not made again.
export const reopened = (given, name) => ("smilecal_workbench" in given ? fromWork(given, name) : fromReply(given.results, name));

const fitOf = (spec, market, options, reply, isFromReply) =>
  ({ request: { model: spec, market, ...options, include: ["spreads"] }, reply, isFromReply });

function fromWork(saved, name) {
  const { read, options, models, fx, changes } = saved, market = saved.market ?? read?.market;
  if (saved.smilecal_workbench !== VERSION) throw new Error("This work was saved by a later release, which is needed to open it.");
  const isWhole = Array.isArray(market?.smiles) && Array.isArray(models) && models.every(({ slot, spec }) => COLOURS[slot] && spec?.type);
  if (!isWhole) throw new Error("This saved work is damaged: it lacks its market or its models.");
  const cards = models.map(({ slot, spec, reply, isFromReply }) => ({ slot, spec, fit: reply && fitOf(spec, market, options, reply, isFromReply) }));
  return [{ source: { name: saved.name ?? name, fx, changes }, read, market, options, cards }, saved.screen];
}

// A reply has the fitted quotes as vols, which make a market, but not their weights or the model's bounds.
function fromReply(all, name) {
  const results = all.filter((result) => result?.model && result.fit && Array.isArray(result.smiles))
    .map((result) => ({ ...result, smiles: result.smiles.filter(({ error }) => !error).map(withoutPlaces) }));
  if (!results.length) throw new Error("This file has no fitted smiles. Only a calibration's result, or saved work, can be reopened.");
  const smiles = results.flatMap(({ model, smiles: own }) => own.map((smile) => quotedSmile(smile, model)));
  const [{ model, fit }] = results, market = { smiles, spot: model.spot ?? undefined, dividends: model.dividends ?? undefined };
  const isHeld = ([key, value]) => !(key in fit.std_errors) && key !== "alpha" && results.every((other) => (other.model.params ?? other.model)[key] === value);
  const held = Object.entries(model.params ?? { beta: model.beta }).filter(([, value]) => typeof value === "number").filter(isHeld);
  const spec = { type: model.type, method: model.method ?? undefined, fixed: held.length ? Object.fromEntries(held) : undefined };
  if (results.every((other) => other.model.shift === model.shift)) spec.shift = model.shift ?? undefined;
  const lost = all.reduce((sum, result) => sum + Math.max(result?.smiles?.length ?? 1, 1), 0) - smiles.length;
  const message = "The fit is shown as it was saved. A result does not hold its request's weights, bounds or dropped quotes, so a refit may differ."
    + (lost ? ` Left out, having failed: ${counted(lost, "smile")}.` : "");
  const cards = [{ slot: 0, spec, fit: fitOf(spec, market, {}, { results }, true) }];
  return [{ source: { name }, read: { market, warnings: [{ message }] }, market, cards }, { number: (smiles.length - 1) >> 1 }];
}

// The places were in a request that we do not have.
const withoutPlaces = (smile) => ({ ...smile, dropped: smile.dropped.map((quote) => ({ ...quote, index: null })) });

function quotedSmile({ id, expiry, tenor, forward, discount, strikes, vol_type: kind, ...smile }, model) {
  return {
    id, expiry, tenor, forward, strikes, discount: discount === 1 ? undefined : discount,
    quote_type: `${kind}_vol`, quote_unit: "decimal", strike_unit: "decimal",
    quotes: smile.market_vols, bids: smile.bid_vols, asks: smile.ask_vols,
    shift: kind === "black" ? model.vol_shift ?? model.shift ?? undefined : undefined,
  };
}
