// One smile of a fit, and the units in which a desk reads it.

import { axis, spaced } from "./charts.js";
import { figure, note, notes } from "./dom.js";

export function smileOf(fit, number) {
  const { results } = fit.reply, quoted = fit.request.market.smiles;
  const isSurface = results.length !== quoted.length || Boolean(results[0].model?.curve);
  const result = results[isSurface ? 0 : number], smile = result.smiles[isSurface ? number : 0];
  const error = result.error ?? smile.error;
  return { fit, result, smile, error, model: error ? null : result.model, shift: quoted[number].shift ?? 0 };
}

export const labelOf = (quoted, number) =>
  String(quoted.id ?? (typeof quoted.expiry === "number" ? `${figure(quoted.expiry)}y` : quoted.expiry ?? `#${number}`));

export function unitsOf(smile) {
  const isRate = Math.abs(smile.forward) < 0.25, isNormal = smile.vol_type === "normal";
  const inBp = isNormal && isRate;
  return {
    strike: isRate ? 100 : 1,
    strikeAxis: (text = "Strike", more = {}) => axis(text, { ticksuffix: isRate ? "%" : "", hoverformat: ".5~g", ...more }),
    vol: inBp ? 1e4 : isNormal ? 1 : 100,
    volName: inBp ? "Normal vol, bp" : isNormal ? "Normal vol" : "Black vol, %",
    // A desk's one step in vol: a basis point or a point.
    volStep: inBp ? "bp" : isNormal ? "unit" : "vol point",
  };
}

export function strikeGrid({ smile, model }, count = 140) {
  const [first, last] = [Math.min(smile.strikes[0], smile.forward), Math.max(smile.strikes.at(-1), smile.forward)];
  const margin = 0.06 * (last - first || Math.abs(first) || 0.01);
  const floor = smile.vol_type === "normal" && model.params.beta === 0 && model.shift == null ? -Infinity : -(model.shift ?? 0);
  return spaced(Math.max(first - margin, (first + floor) / 2), last + margin, count);
}

export function faultsOf(picks) {
  return picks.flatMap(({ fit, result, error }) => [
    ...(error ? [note(error.message, "error", fit.name)] : []),
    ...notes(result.warnings, fit.name),
  ]);
}

// A label such as 5Yx10Y names an expiry and a tenor.
export function cubeOf(market) {
  const cells = market.smiles.map(({ id }) => /^(\d[\d.DWMY]*)\s*[x×/_ -]\s*(\d[\d.DWMY]*[DWMY])$/i.exec(id ?? "")?.slice(1));
  if (cells.length < 2 || cells.includes(undefined)) return null;
  const years = (tenor) => [...tenor.toUpperCase().matchAll(/([\d.]+)([DWMY])/g)]
    .reduce((sum, [, count, unit]) => sum + count / { D: 365, W: 52, M: 12, Y: 1 }[unit], 0);
  const sides = [0, 1].map((side) => [...new Set(cells.map((cell) => cell[side]))].sort((a, b) => years(a) - years(b)));
  return { cells, expiries: sides[0], tenors: sides[1] };
}

// The same cells as a heat map's rows, with null where the cube has no smile.
export function onCube({ cells, expiries, tenors }, values) {
  const rows = expiries.map(() => tenors.map(() => null));
  cells.forEach(([expiry, tenor], i) => (rows[expiries.indexOf(expiry)][tenors.indexOf(tenor)] = values[i] ?? null));
  return rows;
}
