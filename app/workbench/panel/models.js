// The list of models to compare, and the options that they share. Each card says how its fit went.

import { advised, offerValues, remedyButtons } from "../advice.js";
import { get } from "../api.js";
import { COLOURS } from "../charts.js";
import { button, byId, counted, el, field, figure, hint, note, percent, select, setting } from "../dom.js";
import { addCard, heldText, modelName, refit, removeCard } from "../fitting.js";
import { cubeOf, isRateMarket, missesOf, smileOf } from "../selection.js";
import { numberIn } from "../typed.js";
import { work } from "../work.js";

const panels = new WeakMap(), options = byId("fit-options");
let catalogue, shownOptions;

export async function offerModels() {
  catalogue = (await get("v1/models")).models;
  byId("add-model").onclick = () => refit([addCard(nextChoice())]);
  byId("earlier-models").onclick = () => {
    work.cards.forEach(removeCard);
    work.source.earlierSpecs.forEach((spec) => addCard(spec));
    work.source.earlierSpecs = null;
    refit();
  };
  options.onchange = () => {
    const limit = byId("min-delta").value;
    work.options = { ...work.options, weighting: byId("weighting").value, min_delta: limit ? +limit : undefined };
    refit();
  };
}

export function showModels() {
  const nodes = work.cards.map((card) => (panels.get(card) ?? panels.set(card, panelOf(card)).get(card)).refresh());
  // Putting a node back would take the focus from whoever is typing in it.
  const list = byId("models");
  for (const node of [...list.children]) if (!nodes.includes(node)) node.remove();
  list.append(...nodes.filter((node) => !node.isConnected));
  byId("add-model").disabled = nodes.length === COLOURS.length;
  byId("earlier-models").hidden = !work.source?.earlierSpecs;
  if (work.options !== shownOptions) {
    const { weighting, min_delta: least, max_deviations: deviations } = (shownOptions = work.options), limits = byId("min-delta");
    if (least && ![...limits.options].some(({ value }) => +value === least)) limits.append(el("option", { value: least }, `From ${figure(100 * least)} delta`));
    [byId("weighting").value, limits.value] = [weighting ?? "auto", least || ""];
    byId("deviations").textContent = deviations ? `Only strikes within ${deviations} deviations are fitted, as the file asks.` : "";
  }
}

function nextChoice() {
  const { market, cards } = work, isNormal = market?.smiles[0]?.quote_type === "normal_vol";
  const formula = { type: "sabr", method: isNormal ? "hagan_normal" : "hagan_lognormal" };
  const whole = market && isRateMarket(market) ? (cubeOf(market) ? ["sabr_cube"] : []) : ["local_vol", "svi", "heston"];
  const isNew = ({ type, method }) => !cards.some(({ spec }) => spec.type === type && (spec.method ?? "pde") === (method ?? "pde"));
  return [{ type: "sabr" }, ...whole.map((type) => ({ type })), formula].find(isNew) ?? formula;
}

function panelOf(card) {
  const inputs = {
    type: select(catalogue.map(({ type }) => [type, modelName(type)]), { ariaLabel: "Model" }),
    method: setting("method", el("select", { ariaLabel: "Method" })),
    fixed: setting("fixed", el("input", { placeholder: "beta=0.5" })),
    shift: setting("shift", el("input", { placeholder: "none, or 2%" })),
    matchAtm: setting("match_atm", el("input", { type: "checkbox" })),
    more: setting("bounds initial cap smoothing", el("input", { placeholder: '{"bounds": {"nu": [0, 2]}}' })),
  };
  const status = el("div.notes"), smileFields = [field("Shift", inputs.shift), field("Match the ATM vol", inputs.matchAtm)];
  let shownSpec, shownOutcome = [];

  function fill(spec) {
    const { type, method, fixed, shift, match_atm: matchAtm, ...rest } = spec, info = catalogue.find((entry) => entry.type === type) ?? catalogue[0];
    inputs.method.replaceChildren(...info.methods.map(({ name, description }) => el("option", { title: description }, name)));
    [inputs.type.value, inputs.method.value, inputs.method.hidden] = [type, method ?? info.default_method, !info.methods.length];
    [inputs.fixed.value, inputs.shift.value, inputs.matchAtm.checked] = [heldText(spec), shift ?? "", Boolean(matchAtm)];
    inputs.more.value = Object.keys(rest).length ? JSON.stringify(rest) : "";
    for (const node of smileFields) node.hidden = info.fits === "surface" || (info.fits === "cube" && node.contains(inputs.matchAtm));
  }

  function edited({ target }) {
    try {
      // One model's parameters mean nothing to another.
      const spec = target === inputs.type ? { type: target.value } : (shownSpec = specOf(inputs));
      Object.assign(card, { spec, reason: null, isAutomatic: false });
      refit([card]);
    } catch (error) {
      status.replaceChildren(note(error.message, "error"));
    }
  }

  const remove = button("×", () => (removeCard(card), refit([])), { ariaLabel: "Remove" });
  const node = el(
    "div.model", { id: `model-${card.slot}`, onchange: edited },
    el("div.row", {}, inputs.type, inputs.method, remove),
    el("details", {}, el("summary", {}, "Options"), el("div.fields", {}, field("Hold", inputs.fixed), smileFields, field("More fields", inputs.more))),
    status,
  );
  node.style.borderLeftColor = COLOURS[card.slot];
  return {
    refresh() {
      if (card.spec !== shownSpec) fill((shownSpec = card.spec));
      const outcome = [card.fit, card.refusal, card.isFitting];
      if (outcome.some((part, i) => part !== shownOutcome[i])) status.replaceChildren(...outcomeOf(card).filter(Boolean));
      shownOutcome = outcome;
      return node;
    },
  };
}

function specOf(inputs) {
  let more;
  try {
    more = JSON.parse(inputs.more.value.trim() || "{}");
  } catch {
    throw new Error('Write more fields as JSON, such as {"bounds": {"nu": [0, 2]}}.');
  }
  const spec = { type: inputs.type.value, ...more }, info = catalogue.find(({ type }) => type === spec.type);
  if (inputs.method.value && inputs.method.value !== info?.default_method) spec.method = inputs.method.value;
  for (const pair of inputs.fixed.value.split(/[,;]\s*(?=[a-z])/i).filter((text) => text.trim())) {
    const [name, value = ""] = pair.split("=").map((text) => text.trim());
    spec.fixed = { ...spec.fixed, [name]: numberIn(value, `\`${name}\``) };
  }
  if (inputs.shift.value.trim()) spec.shift = numberIn(inputs.shift.value, "the shift");
  if (inputs.matchAtm.checked) spec.match_atm = true;
  return spec;
}

function outcomeOf(card) {
  if (card.isFitting) return [hint("Fitting…")];
  if (card.refusal) {
    const node = advised(card.refusal, "error", "", card);
    offerValues(node, card.refusal);
    return [node];
  }
  if (!card.fit) return [];
  const { results } = card.fit.reply, picks = card.fit.request.market.smiles.map((_, i) => smileOf(card.fit, i));
  const tallies = picks.filter(({ model }) => model).map((pick) => missesOf(pick)), sum = (read) => tallies.reduce((total, one) => total + read(one), 0);
  const rmse = Math.sqrt(sum((one) => one.count * one.rmse ** 2) / sum((one) => one.count)), twoSided = sum((one) => one.twoSided);
  const facts = [`RMSE ${figure(rmse, 3)} bp`, twoSided && `${percent(sum((one) => one.inside) / twoSided)} in spread`, card.fit.seconds && `${figure(card.fit.seconds, 2)} s`];
  const poor = results.filter(({ status }) => status === "poor_fit"), failed = picks.filter(({ error }) => error);
  const messages = (codes) => results.flatMap(({ warnings }, i) => warnings.filter(({ code }) => codes.includes(code)).map((warning) => [warning, i]));
  const summary = (text, kind, about, offered) => {
    const shown = note(text, kind, about);
    shown.append(el("span.buttons", {}, remedyButtons(offered, card)));
    return shown;
  };
  const american = messages(["american_exercise"]).slice(0, 1);
  return [
    tallies.length > 0 && hint(facts.filter(Boolean).join(", ")),
    card.reason && hint(card.reason),
    american.length > 0 && summary("These look like American options.", "warning", "", american),
    poor.length > 0 && summary(results.length > 1 ? `${counted(poor.length, "smile")} fitted poorly; see the map.` : "The fit is poor.", "warning", "", messages(["poor_fit"])),
    failed.length > 0 && summary(failed[0].error.message, "error", results.length > 1 || failed.length < picks.length ? `${counted(failed.length, "smile")} failed` : "",
      failed.map(({ error, number }) => [error, number])),
  ];
}
