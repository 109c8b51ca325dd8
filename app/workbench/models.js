// The list of models to compare. Each card calibrates its own and says how that went.

import { busy, get, post } from "./api.js";
import { COLOURS } from "./charts.js";
import { byId, counted, el, field, figure, note, numberIn, percent, select } from "./dom.js";

const NAMES = { sabr: "SABR", cev: "CEV", local_vol: "Local vol", dynamic_sabr: "Dynamic SABR", hull_white: "Hull-White", heston: "Heston", svi: "SVI" };
const cards = [];
let catalogue, market = null, onChange;

// Each has a name, a colour, the request that was sent and its reply.
export const fits = () => cards.filter((card) => card.fit).map((card) => card.fit);

export async function offerModels(listener) {
  onChange = listener;
  catalogue = (await get("v1/models")).models;
  byId("add-model").onclick = () => calibrate(addCard(nextChoice()));
  byId("weighting").onchange = () => cards.forEach(calibrate);
  addCard({ type: "sabr" });
}

export async function useMarket(found) {
  market = found?.market;
  if (found?.model) {
    cards.splice(0).forEach(discard);
    addCard(found.model);
    byId("weighting").value = found.weighting ?? "auto";
  }
  for (const card of cards) card.fit = null;
  await Promise.all(cards.map(calibrate));
}

function nextChoice() {
  const isNormal = market?.smiles[0]?.quote_type === "normal_vol";
  const formula = { type: "sabr", method: isNormal ? "hagan_normal" : "hagan_lognormal" };
  const surfaces = isNormal || market?.smiles.length < 2 ? [] : [{ type: "local_vol" }, { type: "heston" }, { type: "svi" }];
  const isNew = ({ type, method = "" }) => !cards.some((c) => c.type.value === type && c.method.value === method);
  return [{ type: "sabr", method: "pde" }, ...surfaces, formula].find(isNew) ?? formula;
}

function addCard({ type, method, fixed, shift, match_atm, ...rest }) {
  const held = Object.entries(fixed ?? {}).map((pair) => pair.join("=")).join(", ");
  const card = {
    colour: COLOURS.find((colour) => !cards.some((other) => other.colour === colour)),
    type: select(catalogue.map((info) => [info.type, NAMES[info.type] ?? info.type]), { value: type, ariaLabel: "Model" }),
    method: el("select", { ariaLabel: "Method" }),
    fixed: el("input", { placeholder: "beta=0.5", value: held }),
    shift: el("input", { placeholder: "none", value: shift ?? "" }),
    matchAtm: el("input", { type: "checkbox", checked: Boolean(match_atm) }),
    more: el("input", { placeholder: '{"bounds": {"nu": [0, 2]}}', value: Object.keys(rest).length ? JSON.stringify(rest) : "" }),
    status: el("div.notes"),
  };
  const listMethods = (chosen) => {
    const info = catalogue.find((entry) => entry.type === card.type.value) ?? catalogue[0];
    card.method.replaceChildren(...info.methods.map(({ name, description }) => el("option", { title: description }, name)));
    card.method.value = chosen ?? info.default_method;
    card.method.hidden = !info.methods.length;
  };
  listMethods(method);
  card.type.onchange = () => listMethods();
  const remove = () => {
    discard(cards.splice(cards.indexOf(card), 1)[0]);
    onChange();
  };
  const options = [field("Hold", card.fixed), field("Shift", card.shift), field("Match the ATM vol", card.matchAtm), field("More fields", card.more)];
  card.node = el(
    "div.model",
    { onchange: () => calibrate(card) },
    el("div.row", {}, card.type, card.method, el("button", { onclick: remove, ariaLabel: "Remove" }, "×")),
    el("details", {}, el("summary", {}, "Options"), el("div.fields", {}, options)),
    card.status,
  );
  card.node.style.borderLeftColor = card.colour;
  cards.push(card);
  byId("models").append(card.node);
  byId("add-model").disabled = cards.length === COLOURS.length;
  return card;
}

function discard(card) {
  card.running?.abort();
  card.node.remove();
  byId("add-model").disabled = false;
}

function specOf(card) {
  const spec = { type: card.type.value, ...JSON.parse(card.more.value.trim() || "{}") };
  if (card.method.value) spec.method = card.method.value;
  for (const pair of card.fixed.value.split(",").filter((text) => text.trim())) {
    const [name, value = ""] = pair.split("=").map((text) => text.trim());
    spec.fixed = { ...spec.fixed, [name]: numberIn(value, `\`${name}\``) };
  }
  if (card.shift.value.trim()) spec.shift = numberIn(card.shift.value, "the shift");
  if (card.matchAtm.checked) spec.match_atm = true;
  return spec;
}

function calibrate(card) {
  card.running?.abort();
  card.fit = null;
  const { signal } = (card.running = new AbortController());
  card.status.replaceChildren(market ? el("p.hint", {}, "Fitting…") : "");
  return busy(async () => {
    try {
      if (market) {
        const request = { model: specOf(card), market, weighting: byId("weighting").value, include: ["spreads"] };
        const started = performance.now(), reply = await post("calibrate", request, signal);
        const name = [card.type.selectedOptions[0].text, card.method.value, card.fixed.value].join(" ").trim();
        card.fit = { name, colour: card.colour, request, reply };
        card.status.replaceChildren(...outcome(reply.results, performance.now() - started));
      }
    } catch (error) {
      if (signal.aborted) return;
      card.status.replaceChildren(note(error.message, "error"));
    }
    await onChange();
  });
}

function outcome(results, milliseconds) {
  const fitted = results.filter((result) => result.fit), shown = [];
  if (fitted.length) {
    const rmse = Math.sqrt(fitted.reduce((sum, { fit }) => sum + fit.rmse ** 2, 0) / fitted.length);
    const inside = results.length === 1 && results[0].fit.within_spread;
    const facts = `RMSE ${figure(1e4 * rmse, 3)} bp${inside ? `, ${percent(inside)} in spread` : ""}`;
    shown.push(el("p.hint", {}, `${facts}, ${figure(milliseconds / 1e3, 2)} s`));
  }
  const poor = results.filter(({ status }) => status === "poor_fit"), failed = results.filter(({ error }) => error);
  if (poor.length) shown.push(note(results.length > 1 ? `${counted(poor.length, "smile")} fitted poorly; see the map.` : "The fit is poor."));
  if (failed.length) shown.push(note(failed[0].error.message, "error", results.length > 1 ? `${counted(failed.length, "smile")} failed` : ""));
  return shown;
}
