// FX quotes and their conventions as a form, and the strikes and vols that they stand for.

import { card, controls, el, field, hint, note } from "../dom.js";
import { CONVENTIONS } from "../fx_quotes.js";
import { readAgain } from "../panel/source.js";
import { tableCard, times } from "../tables.js";
import { work } from "../work.js";

export async function fxView({ root, offer }) {
  const { source: { fx: form, refusal }, read } = work;
  const editor = el("textarea.grid", { rows: Math.min(form.table.split("\n").length + 3, 14), wrap: "off", value: form.table, ariaLabel: "FX quotes" });
  const edited = () => ((form.table = editor.value), readAgain());
  editor.onchange = edited;
  const conventions = CONVENTIONS.map(([key, label, choices]) => [key, label, [["", "choose…"], ...choices]]);
  const terms = [
    ["spot", "Spot"], ["domestic_rate", "Domestic rate", "4.25%, or a column"], ["foreign_rate", "Foreign rate", "2.5%, or a column"],
    ["quote_unit", "Vols in", [["", "decimals, if plausible"], "percent", "decimal"]], ["valuation_date", "Date", "if expiries are dates"],
  ];
  root.append(
    card("whole", "Conventions", el("div.fields", {}, controls(form, conventions, edited)), el("div.fields", {}, controls(form, terms, edited)),
      hint("The domestic currency is the one in which the spot is quoted: USD in EURUSD. Deltas are premium adjusted where the premium is paid in the other."),
      field("Quotes: a row for each expiry, pasted, or typed with spaces between. Further columns may be Domestic, Foreign, Forward, Delta type and ATM type, and they beat the fields above.", editor),
      refusal && note(refusal.message, "error")),
  );
  if (!read) return;
  offer("fx", read.request, { ...read, request: undefined });
  const labels = read.smiles.map(({ id }, i) => String(id ?? read.request.smiles[i].expiry));
  const items = read.smiles.flatMap((smile, i) => (smile.error ? [] : smile.pillars.length ? smile.pillars : [{}]).map((pillar) => ({ ...smile, ...pillar, label: labels[i] })));
  const level = (title, key) => ({ title, read: (item) => item[key], digits: 6 }), vol = (title, key) => ({ title, unit: "%", read: (item) => times(item[key], 100) });
  const miss = (title, key) => ({ title, unit: "vol points", read: (item) => (Math.abs(item[key]) > 1e-7 ? 100 * item[key] : null), digits: 2, flag: () => true });
  root.append(
    el("div.notes", {}, read.smiles.map(({ error }, i) => error && note(error.message, "error", labels[i]))),
    tableCard({ name: "FX pillars", title: "The strikes and vols that they stand for", items, columns: [
      { title: "Smile", read: ({ label }) => label }, level("Forward", "forward"), level("ATM strike", "atm_strike"),
      { title: "Delta", read: ({ delta }) => times(delta, 100) },
      level("Put strike", "put_strike"), vol("Put vol", "put_vol"), level("Call strike", "call_strike"), vol("Call vol", "call_vol"), vol("Smile strangle", "smile_strangle"),
      miss("ATM missed by", "atm_error"), miss("Risk reversal missed by", "risk_reversal_error"), miss("Butterfly missed by", "butterfly_error"),
    ] }),
  );
}
