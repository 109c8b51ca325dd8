// Tables of a fit: each smile's parameters and errors, a surface's own parameters, and every quote.

import { el, hint, spoken } from "../dom.js";
import { boundsAt, isSurface, labelOf, missesOf, parametersAt, quotesOf, smileOf, statusOf } from "../selection.js";
import { tableCard, times } from "../tables.js";
import { unitsOf } from "../units.js";

export async function parametersView({ root, lead, leadPicker, market, show }) {
  const picks = market.smiles.map((_, i) => smileOf(lead, i)), first = picks.find(({ model }) => model);
  const items = picks.map((pick) => ({ ...pick, misses: pick.model && missesOf(pick), parameters: pick.model ? parametersAt(pick) : [] }));
  const open = ({ number }) => show("Smile", number), shared = isSurface(lead) ? items.find(({ model }) => model)?.parameters.filter(({ slice }) => slice == null) ?? [] : [];
  root.append(
    el("div.row", {}, leadPicker(), hint("Click a row to open its smile. Red marks a poor fit, or a parameter on its bound.")),
    shared.length > 0 && sharedCard(shared, first.result.fit),
    tableCard({ name: "Parameters", title: "By smile", columns: smileColumns(items, shared, first), items, onClick: open }),
    first?.result.fit.svi && jumpWingsCard(first.result.fit.svi),
    first && quotesCard(picks.filter(({ model }) => model), open),
    first?.model.params?.slices?.[0].vols && localVolCard(first.model.params.slices),
  );
}

const smileColumn = { title: "Smile", read: ({ quoted, number }) => labelOf(quoted, number) };

function smileColumns(items, shared, first) {
  const names = new Set(items.flatMap(({ parameters }) => parameters.map(({ name }) => name)).filter((name) => !shared.some((one) => one.name === name)));
  const named = (name) => ({ parameters }) => parameters.find((one) => one.name === name);
  return [
    smileColumn,
    { title: "Status", read: (item) => statusOf(item) && spoken(statusOf(item)), flag: (item) => statusOf(item) !== "ok" },
    { title: "Expiry", unit: "years", read: ({ smile }) => smile?.expiry },
    { title: "Forward", unit: first?.isRate ? "%" : "", read: ({ smile }) => times(smile?.forward, first?.isRate ? 100 : 1), digits: first?.isRate ? 4 : 6 },
    { title: first?.isRate ? "Annuity" : "Discount", read: ({ smile }) => (smile?.discount === 1 ? null : smile?.discount), digits: 5 },
    { title: "Borrow", unit: "%", read: ({ smile }) => times(smile?.early_exercise?.borrow, 100), digits: 3 },
    { title: "Shift", read: ({ model }) => model?.shift },
    ...[...names].flatMap((name) => [
      { title: name, read: (item) => named(name)(item)?.value, flag: (item) => named(name)(item)?.isOnBound },
      { title: "±", unit: name, read: (item) => named(name)(item)?.error, digits: 1 },
    ]),
    { title: "Quotes", read: ({ misses }) => misses?.count },
    { title: "RMSE", unit: "bp", read: ({ misses }) => misses?.rmse, digits: 3 },
    { title: "Worst", unit: "bp", read: ({ misses }) => misses?.worst, digits: 3 },
    { title: "In spread", unit: "%", read: ({ misses }) => (100 * misses?.inside) / misses?.twoSided, digits: 3 },
    { title: "On a bound", read: (item) => item.model && boundsAt(item).join(", "), flag: () => true },
    { title: "Filled", read: ({ smile }) => (smile?.filled ? "yes" : "") },
    { title: "Warnings", read: ({ error, result, fit }) => error?.code ?? (isSurface(fit) ? null : result.warnings.map(({ code }) => code).join(", ")) },
  ];
}

function sharedCard(items, { feller }) {
  const columns = [
    { title: "Parameter", read: ({ name }) => name }, { title: "Value", read: ({ value }) => value, digits: 6, flag: ({ isOnBound }) => isOnBound },
    { title: "Standard error", read: ({ error }) => error, digits: 2 }, { title: "On a bound", read: ({ isOnBound }) => (isOnBound ? "yes" : "") },
  ];
  const after = feller && hint(`Feller's condition is ${feller.satisfied ? "met" : "not met"}.`);
  return tableCard({ name: "Surface parameters", width: "half", columns, items, after, hasMixedRows: true });
}

function jumpWingsCard(items) {
  const columns = Object.keys(items[0].jump_wings).map((name) => ({ title: name, read: (item) => item.jump_wings[name] }));
  return tableCard({ name: "Jump wings", title: "SVI as jump wings", columns: [{ title: "Expiry", unit: "years", read: ({ expiry }) => expiry }, ...columns], items });
}

function quotesCard(picks, onClick) {
  const items = picks.flatMap((pick) => quotesOf(pick).map(({ isFitted }, i) => ({ ...pick, isFitted, i })));
  // Smiles of one market may differ in their kind of vol, and then each is a plain decimal.
  const units = unitsOf(picks[0]), isMixed = picks.some((pick) => unitsOf(pick).volName !== units.volName);
  const vol = (title, key) => ({ title, unit: isMixed ? "" : units.volName, read: ({ smile, i }) => times(smile[key]?.[i], isMixed ? 1 : units.vol) });
  const columns = [
    smileColumn,
    { title: "Strike", unit: picks[0].isRate ? "%" : "", read: ({ smile, i }) => smile.strikes[i] * units.strike, digits: 6 },
    { title: "Kind of vol", read: ({ smile }) => (isMixed ? smile.vol_type : null) },
    vol("Bid", "bid_vols"), vol("Market", "market_vols"), vol("Ask", "ask_vols"), vol("Model", "model_vols"),
    { title: "Model less market", unit: "bp", read: ({ smile, i }) => 1e4 * ((smile.model_vols[i] ?? NaN) - smile.market_vols[i]), digits: 3 },
    { title: "Early exercise", unit: "premium", read: ({ smile, i }) => smile.early_exercise?.premiums[i], digits: 3 },
    { title: "Left out", read: ({ isFitted }) => (isFitted ? "" : "yes") },
  ];
  return tableCard({ name: "Quotes", columns, items, onClick });
}

function localVolCard(slices) {
  const items = slices.flatMap(({ expiry, log_moneyness: points, vols }) => points.map((point, i) => ({ expiry, point, vol: vols[i] })));
  const columns = [
    { title: "Up to expiry", unit: "years", read: ({ expiry }) => expiry }, { title: "Log of level over forward", read: ({ point }) => point },
    { title: "Local vol", unit: "%", read: ({ vol }) => 100 * vol },
  ];
  return tableCard({ name: "Local vols", columns, items });
}
