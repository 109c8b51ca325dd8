// One smile of a fit: its quotes, how far the model misses them, and its place in a cube.

import { post } from "./api.js";
import { interpolate, spaced } from "./charts.js";
import { figure } from "./dom.js";

const LARGEST_RATE = 0.25, PER_UNIT = { percent: 100, bp: 1e4 };

// Smiles with no forward are raw chains, and a spot marks a small exchange rate or a penny share.
export const isRateMarket = ({ smiles, spot }) => spot == null && smiles.some(({ forward }) => forward != null)
  && smiles.every(({ forward, strike_unit: unit }) => Math.abs(forward) < LARGEST_RATE * (PER_UNIT[unit] ?? 1));

export const isCube = (model) => model?.type === "sabr_cube";

// Whether one result covers all the smiles.
export const isSurface = ({ reply: { results }, request: { market } }) =>
  results.length !== market.smiles.length || Boolean(results[0].model && results[0].model.expiry == null);

export function smileOf(fit, number) {
  const { results } = fit.reply, { market } = fit.request, quoted = market.smiles[number];
  const [result, smile] = isSurface(fit) ? [results[0], results[0].smiles[number]] : [results[number], results[number].smiles[0]];
  const error = result.error ?? smile.error, isRate = market.spot == null && Math.abs(smile?.forward) < LARGEST_RATE;
  return { fit, number, quoted, result, smile, error, isRate, model: error ? null : result.model, shift: quoted.shift ?? 0 };
}

// What a route needs, beside the model, to price this smile.
export const termsOf = ({ model, smile: { expiry, tenor, forward, discount } }) => (isCube(model) ? { expiry, tenor, forward, discount } : { expiry });

// A surface has one status, which is not each smile's.
export const statusOf = ({ error, smile, result, fit }) => (error ? "failed" : smile.status ?? (isSurface(fit) ? null : result.status));

// A document for routes that take one smile or one underlying, which a cube is not.
export async function documentOf(pick, signal) {
  const { model, smile } = pick;
  return isCube(model) ? (await post("price", { model, ...termsOf(pick), strikes: [smile.forward], include: [] }, signal)).model : model;
}

export const labelOf = (quoted, number) =>
  String(quoted.id ?? (typeof quoted.expiry === "number" ? `${figure(quoted.expiry)}y` : quoted.expiry ?? `#${number}`));

// For each of a fitted smile's strikes: its place in the request's smile, and whether it counted in the fit.
export function quotesOf({ quoted, smile }) {
  const dropped = new Set(smile.dropped.map(({ index }) => index));
  const places = quoted.strikes.map((_, i) => i).filter((i) => !dropped.has(i)).sort((a, b) => quoted.strikes[a] - quoted.strikes[b]);
  if (quoted.strike_type === "moneyness" && smile.forward < 0) places.reverse();
  return places.map((place) => ({ place, isFitted: quoted.weights?.[place] !== 0 }));
}

// Over the quotes that counted, in bp of vol. `vols` may be those of a moved model.
export function missesOf(pick, vols = pick.smile.model_vols) {
  const { market_vols: quotes, bid_vols: bids, ask_vols: asks } = pick.smile;
  const counted = quotesOf(pick).flatMap(({ isFitted }, i) => (isFitted ? [i] : []));
  const misses = counted.map((i) => 1e4 * Math.abs((vols[i] ?? NaN) - quotes[i]));
  const twoSided = counted.filter((i) => bids?.[i] != null && asks?.[i] != null);
  return {
    count: misses.length,
    rmse: Math.sqrt(misses.reduce((sum, miss) => sum + miss * miss, 0) / misses.length),
    worst: misses.reduce((most, miss) => Math.max(most, miss), 0),
    twoSided: twoSided.length,
    inside: twoSided.filter((i) => bids[i] <= vols[i] && vols[i] <= asks[i]).length,
  };
}

function sliceAt({ model, smile }) {
  const slices = model.params?.slices ?? [], found = slices.findIndex(({ expiry }) => expiry >= smile.expiry * (1 - 1e-12));
  return found < 0 ? slices.length - 1 : found;
}

// The names of those parameters on a bound that act on this smile.
export function boundsAt(pick) {
  if (isCube(pick.model)) return parametersAt(pick).filter(({ isOnBound }) => isOnBound).map(({ name }) => name);
  return pick.result.fit.at_bounds.map((name) => name.replace(`slices[${sliceAt(pick)}].`, "")).filter((name) => !name.includes("["));
}

// A cube keeps a node on a bound only if that bound is the user's. Any other is filled from its neighbours.
function nodeParameters({ model: { smile: grid }, smile, fit }) {
  const place = (line, at) => line.findIndex((node) => Math.abs(node - at) < 1e-9);
  const [row, column] = [place(grid.expiries, smile.expiry), place(grid.tenors, smile.tenor)];
  return row < 0 || column < 0 ? [] : ["rho", "nu"].map((name) => {
    const value = grid[name][row][column];
    return { name, value, slice: row, isOnBound: Boolean(fit.request.model.bounds?.[name]?.includes(value)) };
  });
}

// The numbers of a model that act on this smile: its own parameters, and those of its slice at that expiry.
export function parametersAt(pick) {
  const { model, smile, result: { fit } } = pick;
  if (isCube(model)) return nodeParameters(pick);
  const { slices = [], ...own } = model.params ?? {}, place = sliceAt({ model, smile });
  const listed = (holder, prefix) => Object.entries(holder ?? {})
    .filter(([name, value]) => typeof value === "number" && name !== "expiry")
    .map(([name, value]) => ({ name, value, slice: prefix ? place : null, error: fit.std_errors[prefix + name], isOnBound: fit.at_bounds.includes(prefix + name) }));
  return [...listed(own, ""), ...listed(slices[place], `slices[${place}].`)];
}

export const atmVolOf = ({ smile }) => interpolate(smile.forward, smile.strikes, smile.model_vols);

// One standard deviation of the forward by expiry, in the forward's own unit.
export const deviationOf = (pick) =>
  atmVolOf(pick) * Math.sqrt(pick.smile.expiry) * (pick.smile.vol_type === "normal" ? 1 : pick.smile.forward + pick.shift);

export function strikeGrid(pick, count = 140) {
  // A lone quote has no range of its own.
  const { smile, model } = pick, reach = smile.strikes.length > 1 ? 0 : deviationOf(pick);
  const floor = smile.vol_type === "normal" && (model.params ?? model).beta === 0 && model.shift == null ? -Infinity : -(model.shift ?? 0);
  const [first, last] = [Math.min(smile.strikes[0], smile.forward - reach), Math.max(smile.strikes.at(-1), smile.forward + reach)];
  const margin = 0.06 * (last - first || Math.abs(first) || 0.01);
  return spaced(Math.max(first - margin, (Math.min(smile.strikes[0], smile.forward) + floor) / 2), last + margin, count);
}

// A swaption's expiry and tenor as labels, from an id such as 5Yx10Y or else from its fields.
function swaptionOf({ id, expiry, tenor }) {
  const label = (time) => (typeof time === "number" ? `${+time.toPrecision(4)}Y` : time);
  const named = /(?:^|\s)(\d[\d.DWMY]*)\s*[x×/_ -]\s*(\d[\d.DWMY]*[DWMY])$/i.exec(id ?? "")?.slice(1);
  return named ?? (tenor == null ? undefined : [label(expiry), label(tenor)]);
}

const yearsOf = (tenor) => [...tenor.toUpperCase().matchAll(/([\d.]+)([DWMY])/g)]
  .reduce((sum, [, count, unit]) => sum + count / { D: 365, W: 52, M: 12, Y: 1 }[unit], 0);

export function cubeOf(market) {
  const cells = market.smiles.map(swaptionOf);
  if (cells.length < 2 || cells.includes(undefined)) return null;
  const sides = [0, 1].map((side) => [...new Set(cells.map((cell) => cell[side]))].sort((a, b) => yearsOf(a) - yearsOf(b)));
  return { cells, expiries: sides[0], tenors: sides[1] };
}

// The same cells as a heat map's rows, with null where the cube has no smile.
export function onCube({ cells, expiries, tenors }, values) {
  const rows = expiries.map(() => tenors.map(() => null));
  cells.forEach(([expiry, tenor], i) => (rows[expiries.indexOf(expiry)][tenors.indexOf(tenor)] = values[i] ?? null));
  return rows;
}
