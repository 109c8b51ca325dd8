// The service's advice as data: applying a remedy's patch, and gathering the remedies of many smiles.

// A JSON merge patch (RFC 7396).
export function merged(target, patch) {
  const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
  if (!isObject(patch)) return patch;
  const own = isObject(target) ? target : {}, entries = Object.entries(patch).map(([key, value]) => [key, merged(own[key], value)]);
  return Object.fromEntries(Object.entries({ ...own, ...Object.fromEntries(entries) }).filter(([key]) => patch[key] !== null));
}

// Groups that can each be applied as one. Smiles that want one beta share a model, so the largest of their shifts comes last.
export function commonestFirst(remedies) {
  const groups = Map.groupBy(remedies, ({ label, model }) => model?.fixed?.beta ?? label), shiftOf = ({ model }) => model?.shift ?? 0;
  return [...groups.values()].map((group) => group.toSorted((a, b) => shiftOf(a) - shiftOf(b))).sort((a, b) => b.length - a.length);
}
