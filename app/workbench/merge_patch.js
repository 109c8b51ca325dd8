// JSON merge patches (RFC 7396), the form in which the service gives its advice.

export function merged(target, patch) {
  const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
  if (!isObject(patch)) return patch;
  const own = isObject(target) ? target : {}, entries = Object.entries(patch).map(([key, value]) => [key, merged(own[key], value)]);
  return Object.fromEntries(Object.entries({ ...own, ...Object.fromEntries(entries) }).filter(([key]) => patch[key] !== null));
}
