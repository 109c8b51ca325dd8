// A fit's warnings and errors, with a button for each thing that they advise.

import { description } from "./api.js";
import { change, withQuotes, withSmile } from "./changes.js";
import { button, byId, counted, el, note, reveal, spoken } from "./dom.js";
import { commonestFirst, merged } from "./remedies.js";
import { isRateMarket } from "./selection.js";
import { changed, screen, work } from "./work.js";

const NEAR_THE_MONEY = 0.05, MOST_BUTTONS = 3;
const FIND_ARBITRAGE = { label: "Look for arbitrage", open: () => ((screen.view = "Arbitrage"), changed()) };
const USE_SABR = { label: "Use SABR", model: { type: "sabr" } };

// The service's remedies for one result's message, and the page's own, which go by its code.
function remediesOf({ code, remedies = [] }, card, number) {
  const all = remedies.map((remedy) => ({ smile_index: number, ...remedy })), { type } = card.spec;
  if (code === "american_exercise") all.push({ label: "Read them as American…", open: readAsAmerican });
  if (["not_one_underlying", "irregular_forwards"].includes(code)) all.push(USE_SABR);
  if (["poor_fit", "at_bound"].includes(code) && type === "local_vol") all.push(FIND_ARBITRAGE);
  const hasWings = work.market.smiles.some(({ strikes }) => strikes.length > 20) && !isRateMarket(work.market);
  if (code === "poor_fit" && hasWings && !work.options.min_delta) all.push({ label: "Fit only 5 to 95 delta", options: { min_delta: NEAR_THE_MONEY } });
  return all;
}

// It takes the user's rate and dividends, so this only fills in the form.
function readAsAmerican() {
  byId("terms").elements.exercise.value = "american";
  reveal(byId("terms").elements.rate);
}

function follow(label, remedies, card) {
  if (remedies[0].open) return remedies[0].open();
  let market, options, spec;
  for (const { model, smile, leave_out: places, smile_index: number, ...more } of remedies) {
    if (model) spec = model.type ? model : merged(spec ?? card.spec, model);
    if (more.options) options = { ...work.options, ...more.options };
    if (more.market) market = merged(market ?? work.market, more.market);
    if (smile) market = withSmile(market ?? work.market, number, smile);
    if (places) market = withQuotes(market ?? work.market, number, places, false);
  }
  return change(label, { market, options, card, spec });
}

// Buttons for messages, given as [message, its result's place]. Those that most smiles call for come first.
export function remedyButtons(messages, card) {
  return commonestFirst(messages.flatMap(([message, number]) => remediesOf(message, card, number))).slice(0, MOST_BUTTONS).map((remedies) => {
    const { label } = remedies.at(-1), smiles = new Set(remedies.map((remedy) => remedy.smile_index)).size;
    const text = smiles > 1 ? `${label} (${counted(smiles, "smile")})` : label;
    return button(text, () => follow(label, remedies, card), { className: "remedy" });
  });
}

export function advised(message, kind, about, card, number = 0) {
  const places = [byId(`model-${card.slot}`), byId("fit-options"), byId("terms")].filter(Boolean);
  const node = note(message.message, kind, about, places);
  node.append(el("span.buttons", {}, remedyButtons([[message, number]], card)));
  return node;
}

// A refusal that blames a smile's field with a few possible values offers each, for every smile.
export async function offerValues(node, { errors }) {
  const [part, , , name] = errors?.[0]?.loc ?? [];
  const schema = part === "market" && (await description()).components.schemas.Smile.properties[name];
  const values = schema ? [schema, ...(schema.anyOf ?? [])].flatMap((one) => one.enum ?? []) : [];
  node.querySelector(".buttons").append(...values.map((value) => {
    const label = `Set ${spoken(name)} to ${spoken(value)}`;
    const market = () => ({ ...work.market, smiles: work.market.smiles.map((smile) => ({ ...smile, [name]: value })) });
    return button(label, () => change(label, { market: market() }), { className: "remedy" });
  }));
}

export const faultsOf = (picks) => picks.filter(({ isMoved }) => !isMoved).flatMap(({ fit, result, error, number }) => [
  ...(error ? [advised(error, "error", fit.name, fit.card, number)] : []),
  ...result.warnings.map((warning) => advised(warning, "warning", fit.name, fit.card, number)),
]);
