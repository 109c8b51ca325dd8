// What a market needs besides its quotes: a rate's annuities, or a share's exercise, spot, rate and dividends.

import { change } from "../changes.js";
import { byId, note } from "../dom.js";
import { merged } from "../remedies.js";
import { isRateMarket, labelOf } from "../selection.js";
import { listIn, numberIn, rateIn } from "../typed.js";
import { work } from "../work.js";

const form = byId("terms"), { elements: inputs } = form;
const timeIn = (text) => (/^[\d.]+$/.test(text) ? +text : text);
const pairs = (entries) => entries.map((pair) => pair.join(":")).join(", ");
const READERS = {
  exercise: (text) => text,
  spot: (text) => numberIn(text, "the spot"),
  rate: (text) => (text.includes(":") ? listIn(text).map(([expiry, cell]) => ({ expiry: timeIn(expiry), rate: rateIn(cell, "a rate") })) : rateIn(text, "the rate")),
  dividends: (text) => listIn(text).map(([time, cell]) => {
    if (!time) throw new Error("Give each dividend as its ex-date and its amount, such as 2030-02-08:0.26.");
    return { time: timeIn(time), amount: numberIn(cell, "a dividend") };
  }),
  valuation_date: (text) => text,
};
let shownMarket, shownTexts;

export function showTerms() {
  const { market } = work;
  form.hidden = !market;
  if (!market) form.querySelector("details").open = false;
  if (!market || market === shownMarket) return;
  shownMarket = market;
  const isRate = isRateMarket(market), percent = (rate) => `${+(100 * rate).toPrecision(12)}%`;
  [byId("rate-terms").hidden, byId("share-terms").hidden] = [!isRate, isRate];
  form.querySelector("summary").textContent = isRate ? `Annuities${market.smiles.some(({ discount }) => discount == null) ? ": 1 where not given" : ""}` : "Exercise, spot, rate and dividends";
  shownTexts = {
    exercise: market.exercise ?? "", spot: String(market.spot ?? ""), valuation_date: market.valuation_date ?? "",
    rate: Array.isArray(market.rate) ? pairs(market.rate.map(({ expiry, rate }) => [expiry, percent(rate)])) : market.rate == null ? "" : percent(market.rate),
    dividends: Array.isArray(market.dividends) ? pairs(market.dividends.map(({ time, amount }) => [time, amount])) : "",
    discounts: !isRate ? "" : market.smiles.flatMap((smile, i) => (smile.discount == null ? [] : [`${labelOf(smile, i)}:${smile.discount}`])).join("\n"),
  };
  for (const [name, text] of Object.entries(shownTexts)) inputs[name].value = text;
  byId("terms-notes").replaceChildren();
}

form.onsubmit = (event) => {
  event.preventDefault();
  const edited = Object.keys(shownTexts).map((name) => [name, inputs[name].value.trim()]).filter(([name, text]) => text !== shownTexts[name]);
  try {
    let { market } = work;
    for (const [name, text] of edited) {
      market = name === "discounts" ? withAnnuities(market, inputs.discounts.value) : merged(market, { [name]: text ? READERS[name](text) : null });
    }
    const told = edited.map(([name, text]) => (name === "discounts" ? "the annuities" : `${name} to ${text || "none"}`));
    if (edited.length) change(`Set ${told.join(", ")}`, { market });
  } catch (error) {
    byId("terms-notes").replaceChildren(note(error.message, "error"));
  }
};

function withAnnuities(market, text) {
  const entries = listIn(text), labels = market.smiles.map((smile, i) => labelOf(smile, i).toUpperCase());
  const isInOrder = entries.length > 0 && entries.every(([id]) => !id), given = new Map();
  if (isInOrder && entries.length !== labels.length) {
    throw new Error(`There are ${entries.length} annuities for ${labels.length} smiles. Give one for each, or pairs such as ${labelOf(market.smiles[0], 0)}:8.1.`);
  }
  entries.forEach(([id, cell], i) => {
    const place = isInOrder ? i : labels.indexOf(id.toUpperCase());
    if (place < 0) throw new Error(`No smile is named "${id}".`);
    given.set(place, numberIn(cell, "each annuity"));
  });
  return { ...market, smiles: market.smiles.map((smile, i) => merged(smile, { discount: given.get(i) ?? null })) };
}
