// FX quotes as a broker's table with its conventions, to and from a request to /v1/fx.

import { cellsIn, linesIn, numberIn, rateIn, written } from "./typed.js";

// No convention has a default: each moves the strikes, and only the user knows the pair's.
export const CONVENTIONS = [
  ["delta_type", "Delta", [["spot", "Spot"], ["forward", "Forward"]]],
  ["premium_adjusted", "Premium", [["false", "Not adjusted"], ["true", "Adjusted"]]],
  ["atm_type", "ATM", [["delta_neutral", "Delta-neutral straddle"], ["forward", "Forward"]]],
  ["strangle_type", "Butterflies", [["market", "Market strangles"], ["smile", "Smile strangles"]]],
];
export const BLANK_TABLE = "Expiry\tATM\t25RR\t25BF\t10RR\t10BF\n";
const HEADERS = {
  id: /^id$/, expiry: /^(expiry|tenor|term|maturity)$/, atm: /^atm(vol)?$/, forward: /^(forward|fwd|outright)$/,
  domestic_rate: /^(dom(estic)?(rate)?|ratedomestic|rd)$/, foreign_rate: /^(for(eign)?(rate)?|rateforeign|rf)$/,
  delta_type: /^deltatype$/, atm_type: /^atmtype$/,
};
const WINGS = { rr: "rr|riskreversal", bf: "bf|fly|butterfly|str|strangle" };

// A field's name, or a wing's such as rr25; undefined if the header is neither.
function roleOf(header) {
  const plain = header.toLowerCase().replace(/[\s_"%()-]/g, "");
  for (const [wing, names] of Object.entries(WINGS)) {
    const [, before, after] = new RegExp(`^(?:(\\d+)(?:d|δ|delta)?(?:${names})|(?:${names})(\\d+)(?:d|δ|delta)?)$`).exec(plain) ?? [];
    if (before ?? after) return `${wing}${+(before ?? after)}`;
  }
  return Object.keys(HEADERS).find((name) => HEADERS[name].test(plain));
}

// A table with any other column is left to the import, which knows more of them.
export function isFxTable(text) {
  const roles = cellsIn(linesIn(text.slice(0, 2000))[0] ?? "").map(roleOf);
  return !roles.includes(undefined) && roles.includes("atm") && roles.some((role) => /^rr\d/.test(role));
}

export const isFxRequest = (given) => Array.isArray(given.smiles) && given.smiles.some((smile) => smile?.atm !== undefined);

// The form's fields, as text. The request's own smiles are sent until the table is edited.
export function fxForm(given) {
  const { smiles } = given, deltas = [...new Set(smiles.flatMap((smile) => smile.deltas ?? []))].sort((a, b) => b - a);
  const inPercent = (share) => (typeof share === "number" ? +(100 * share).toPrecision(12) : share);
  const wing = (name, delta) => (smile) => smile[name]?.[smile.deltas?.indexOf(delta)];
  const rate = (name) => (smile) => (smile[name] == null ? null : `${inPercent(smile[name])}%`);
  const columns = [
    ["Id", ({ id, expiry }) => (id === expiry ? null : id)], ["Expiry", (smile) => smile.expiry], ["ATM", (smile) => smile.atm],
    ...deltas.flatMap((delta) => [[`${inPercent(delta)}RR`, wing("risk_reversals", delta)], [`${inPercent(delta)}BF`, wing("butterflies", delta)]]),
    ["Domestic", rate("domestic_rate")], ["Foreign", rate("foreign_rate")], ["Forward", (smile) => smile.forward],
    ["Delta type", (smile) => smile.delta_type], ["ATM type", (smile) => smile.atm_type],
  ].filter(([, read]) => smiles.some((smile) => read(smile) != null));
  const rows = [columns.map(([title]) => title), ...smiles.map((smile) => columns.map(([, read]) => read(smile) ?? ""))];
  const table = rows.map((row) => row.join("\t")).join("\n"), keys = ["spot", "quote_unit", "valuation_date", ...CONVENTIONS.map(([key]) => key)];
  return { ...Object.fromEntries(keys.map((key) => [key, String(given[key] ?? "")])), table, given, givenTable: table };
}

export function fxRequest(form) {
  const lacking = [["spot", "Spot"], ...CONVENTIONS].filter(([key]) => !form[key]).map(([, label]) => label);
  if (lacking.length) throw new Error(`These are needed, and none has a default: ${lacking.join(", ")}.`);
  return {
    ...form.given,
    ...Object.fromEntries(CONVENTIONS.map(([key]) => [key, form[key]])),
    premium_adjusted: form.premium_adjusted === "true",
    spot: numberIn(form.spot, "the spot"),
    quote_unit: form.quote_unit || undefined,
    valuation_date: form.valuation_date || undefined,
    smiles: form.table === form.givenTable && !form.domestic_rate && !form.foreign_rate ? form.given.smiles : smilesIn(form),
  };
}

function smilesIn(form) {
  const [headers = [], ...rows] = linesIn(form.table).map((line) => (/[\t;,]/.test(line) ? cellsIn(line) : line.trim().split(/\s+/)));
  const roles = headers.map(roleOf), unknown = headers.find((header, i) => header && !roles[i]);
  if (unknown) throw new Error(`The column "${unknown}" is not one of Expiry, ATM, 25RR, 25BF and the like, Domestic, Foreign or Forward. Rename or delete it.`);
  if (!rows.length) throw new Error("Type or paste a row of quotes for each expiry, under the headers.");
  return rows.map((cells, row) => {
    if (cells.slice(headers.length).some(Boolean)) throw new Error(`Row ${row + 1} has more cells than there are headers.`);
    const cell = Object.fromEntries(roles.map((role, i) => [role, cells[i]]).filter(([role, text]) => role && text));
    const where = (role) => `${role.replace("_", " ")} in row ${row + 1}`;
    const vol = (role) => {
      const value = numberIn(cell[role] ?? "", where(role));
      return written(cell[role]).unit && form.quote_unit === "percent" ? 100 * value : value;
    };
    const rate = (role) => ((cell[role] ?? form[role]) ? rateIn(cell[role] ?? form[role], `the ${where(role)}`) : undefined);
    const sizes = [...new Set(Object.keys(cell).filter((role) => /^(rr|bf)\d/.test(role)).map((role) => +role.slice(2)))];
    if (rate("domestic_rate") === undefined) throw new Error("Give the domestic rate, and the foreign rate or each forward, in the fields or as columns.");
    return {
      id: cell.id ?? cell.expiry, expiry: /^[\d.]+$/.test(cell.expiry) ? +cell.expiry : cell.expiry, atm: vol("atm"),
      domestic_rate: rate("domestic_rate"), foreign_rate: cell.forward && !cell.foreign_rate ? undefined : rate("foreign_rate"),
      forward: cell.forward && numberIn(cell.forward, where("forward")), delta_type: cell.delta_type, atm_type: cell.atm_type,
      deltas: sizes.map((size) => size / 100), risk_reversals: sizes.map((size) => vol(`rr${size}`)), butterflies: sizes.map((size) => vol(`bf${size}`)),
    };
  });
}
