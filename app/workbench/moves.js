// A model as its sliders have moved it. The moves last until the model is refitted.

import { parametersAt } from "./selection.js";
import { screen } from "./work.js";

// Local vol has no parameters to speak of, so it gets one that scales it all.
export function movableParameters(pick) {
  if (!pick.model.params) return [];
  const { method, params } = pick.model, own = parametersAt(pick).filter(({ name }) => name !== "rho" || !["ray", "mixing"].includes(method));
  return params.slices?.[0].vols ? [...own, { name: "scale", value: 1 }] : own;
}

// The new values by name. A surface's are shared by its smiles, unless they belong to a slice.
export function movesOf(pick) {
  const isShared = pick.model.curve && parametersAt(pick).every(({ slice }) => slice == null);
  return ((screen.moves[pick.fit.card.slot] ??= {})[isShared ? "all" : pick.number] ??= {});
}

// The pick with its moved model, or null if nothing has moved.
export function movedPick(pick) {
  const moves = pick.model ? movesOf(pick) : {};
  if (!Object.keys(moves).length) return null;
  const model = structuredClone(pick.model), { params } = model;
  for (const { name, slice } of parametersAt(pick)) if (name in moves) (params.slices?.[slice] ?? params)[name] = moves[name];
  if ("scale" in moves) for (const piece of params.slices) piece.vols = piece.vols.map((vol) => vol * moves.scale);
  // Alpha's unit depends on beta. Keep the level of the smile.
  for (const holder of "beta" in moves ? params.slices ?? [params] : []) {
    holder.alpha *= Math.abs(pick.smile.forward + (model.shift ?? 0)) ** (pick.model.params.beta - moves.beta);
  }
  return { ...pick, model, isMoved: true, fit: { ...pick.fit, name: `Moved ${pick.fit.name}`, dash: "dash" } };
}

export const withMoved = (picks) => picks.filter(({ model }) => model).flatMap((pick) => [pick, movedPick(pick)]).filter(Boolean);
