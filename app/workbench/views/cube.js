// A swaption cube: its parameters as tables, and a swaption at any expiry and tenor.

import { post } from "../api.js";
import { axis, chart, draw, line, scaled, spaced, upright } from "../charts.js";
import { card, figure, hint, note, notes, settings } from "../dom.js";
import { isCube } from "../selection.js";
import { tableCard, times } from "../tables.js";
import { levelIn, numberIn, rateIn } from "../typed.js";
import { formState } from "../work.js";

const FIELDS = [
  ["expiry", "Expiry", "3Y"], ["tenor", "Tenor", "7Y"], ["forward", "Forward", "4.1%"], ["annuity", "Annuity", "1"],
  ["strike", "Strike", "ATM+50bp"], ["side", "Side", ["payer", "receiver"]], ["notional", "Notional", "1m"],
];
const DRAWN_OFFSETS = spaced(-0.02, 0.02, 81);

export const isCubeFit = (fit) => isCube(fit.reply.results[0].model);

function timeName(years) {
  const months = Math.round(12 * years);
  return months % 12 && months < 24 && Math.abs(12 * years - months) < 1e-3 ? `${months}M` : `${figure(years)}Y`;
}

// A bare number is years. The service reads a tenor or a date.
const timeIn = (text) => (text.trim() && Number.isFinite(+text) ? +text : text.trim());

export async function cubeView({ root, signal, picks, lead, market, offer, redraw }) {
  const pick = [picks.find(({ fit }) => fit === lead), ...picks].find(({ fit }) => isCubeFit(fit));
  if (!pick) return root.append(hint("Fit the model SABR cube to price between the quoted expiries and tenors."));
  const { model, smiles } = pick.result, quoted = pick.error ? smiles.find(({ error }) => !error) : pick.smile;
  const typed = formState("cube", { side: "payer" });
  // An empty field follows the smile that is picked. Its forward and annuity belong to that swap alone.
  const isQuoted = !typed.expiry?.trim() && !typed.tenor?.trim();
  const shown = {
    expiry: timeName(quoted.expiry), tenor: timeName(quoted.tenor), strike: "ATM",
    forward: isQuoted ? `${figure(100 * quoted.forward)}%` : "needed", annuity: isQuoted ? figure(quoted.discount) : "1",
  };
  const fields = FIELDS.map(([key, label, more]) => [key, label, shown[key] ?? more]);
  const form = settings("A swaption anywhere in the cube", typed, fields, redraw);
  root.append(form, ...matrices(model, smiles));
  try {
    const swap = swapOf(typed, quoted, isQuoted), request = { model, ...swap, valuation_date: market.valuation_date };
    const strike = levelIn(typed.strike?.trim() || "ATM", "the strike", { smile: { forward: swap.forward, strikes: [0] }, isRate: true });
    const notional = numberIn(typed.notional?.trim() || "1m", "the notional");
    const asked = { ...request, strikes: [strike], option_type: typed.side };
    const [reply, curve] = await Promise.all([
      post("price", asked, signal),
      post("price", { ...request, strikes: DRAWN_OFFSETS.map((offset) => swap.forward + offset), include: [] }, signal),
    ]);
    offer("price", asked, reply);
    const node = chart("cube-smile");
    form.after(priceCard(reply, swap, notional), card("half", "Its smile", node));
    draw(node, [line(scaled(curve.strikes, 100), scaled(curve.normal_vols, 1e4), pick.fit.name, pick.fit.colour)], {
      xaxis: axis("Strike, %"), yaxis: axis("Normal vol, bp"), shapes: [upright(100 * swap.forward)],
    });
  } catch (error) {
    if (!signal.aborted) form.append(note(error.message, "error"));
  }
}

function swapOf(typed, quoted, isQuoted) {
  const given = (key, read, otherwise) => (typed[key]?.trim() ? read(typed[key], `the ${key}`) : otherwise);
  const forward = given("forward", rateIn, isQuoted ? quoted.forward : null);
  if (forward == null) throw new Error("Give this swap's forward rate, such as 4.1%. A cube holds no curve.");
  return {
    expiry: given("expiry", timeIn, quoted.expiry), tenor: given("tenor", timeIn, quoted.tenor),
    forward, discount: given("annuity", numberIn, isQuoted ? quoted.discount : 1),
  };
}

function priceCard({ strikes, prices, normal_vols: vols, greeks, model: { params }, vol_type: kind, warnings }, swap, notional) {
  const [vegaUnit, vegaStep] = kind === "normal" ? ["1 bp", 1e-4] : ["1 point", 0.01];
  const items = [
    ["Price", times(prices[0], notional)], ["Strike, %", 100 * strikes[0]], ["Normal vol, bp", times(vols[0], 1e4)],
    ["Delta (Bartlett's), per bp", times(greeks.delta_bartlett[0], 1e-4 * notional)],
    [`Vega, per ${vegaUnit} of ATM vol`, times(greeks.vega[0], vegaStep * notional)],
    ["Theta, per day", times(greeks.theta[0], notional / 365)], ...Object.entries(params),
  ];
  return tableCard({
    name: "Swaption", width: "half", items, hasMixedRows: true,
    columns: [{ title: "Figure", read: ([name]) => name }, { title: "Value", read: ([, value]) => value, digits: 5 }],
    after: [
      swap.discount === 1 && hint("The annuity is 1, so these are per unit of it."),
      notes(warnings.filter(({ code }) => code !== "no_black_vol")),
    ],
  });
}

function matrices({ atm, smile, vol_type: kind, beta, shift }, smiles) {
  const isNear = (a, b) => Math.abs(a - b) < 1e-8;
  const doubtful = smiles.filter(({ filled, status }) => filled || status === "poor_fit");
  const matrix = (name, { expiries, tenors }, rows, factor, width, before) => tableCard({
    name, width, before, items: rows.map((values, i) => ({ expiry: expiries[i], values })),
    columns: [
      { title: "Expiry", read: ({ expiry }) => timeName(expiry) },
      ...tenors.map((tenor, j) => ({
        title: timeName(tenor), digits: factor === 1 ? 3 : 4, read: ({ values }) => factor * values[j],
        flag: ({ expiry }) => factor === 1 && doubtful.some((each) => isNear(each.expiry, expiry) && isNear(each.tenor, tenor)),
      })),
    ],
  });
  const marked = () => doubtful.length > 0 && hint("A marked node is a poor fit, or was filled from its neighbours.");
  const backbone = hint(`Beta is ${figure(beta)}${shift ? `, and the shift ${figure(100 * shift)}%` : ""}. Alpha is solved from the ATM vol at each point.`);
  return [
    matrix(kind === "normal" ? "ATM normal vol, bp" : "ATM Black vol, %", atm, atm.vols, kind === "normal" ? 1e4 : 100, "whole", backbone),
    matrix("Rho", smile, smile.rho, 1, "half", marked()),
    matrix("Nu", smile, smile.nu, 1, "half", marked()),
  ];
}
