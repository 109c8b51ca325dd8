// The trades that make money from the quotes themselves, with no model, and two ways to be rid of them.

import { busy, post } from "../api.js";
import { change, withQuotes } from "../changes.js";
import { FAULT, MUTED, asText, axis, chart, draw, expiryAxis } from "../charts.js";
import { button, card, counted, el, figure, hint, note, notes, spoken, toast } from "../dom.js";
import { isRateMarket, labelOf } from "../selection.js";
import { tableCard } from "../tables.js";
import { work } from "../work.js";

const KINDS = { butterfly: "circle", call_spread: "triangle-up", calendar: "square" };

export async function arbitrageView({ root, signal, offer, show }) {
  const { market } = work, request = { market: fittedQuotes(market) }, reply = await post("arbitrage", request, signal);
  offer("arbitrage", request, reply);
  const { violations } = reply, hasSpreads = reply.arbitrage_free_through_spread != null, isRate = isRateMarket(market);
  const firm = hasSpreads ? violations.filter(({ level }) => level === "spread") : violations;
  const name = ({ smile }) => labelOf(market.smiles[smile], smile), level = (strike) => (isRate ? `${figure(100 * strike, 5)}%` : figure(strike, 6));
  const unchecked = reply.smiles.flatMap(({ error }, smile) => (error ? [note(error.message, "error", `${name({ smile })} was not checked`)] : []));
  const remarks = el("div.notes", {}, unchecked.slice(0, 10), notes(reply.warnings));
  if (!violations.length) return root.append(card("whole", "No arbitrage", el("p", {}, "No spread, butterfly or calendar of the quotes that were checked makes money at mid.")), remarks);

  const dearest = Map.groupBy(firm.map(({ quotes }) => quotes[0]), ({ smile }) => smile);
  const dearCount = [...dearest.values()].reduce((sum, own) => sum + new Set(own.map(({ index }) => index)).size, 0);
  const leaveOut = () => change(`Leave out ${counted(dearCount, "quote")} that held arbitrage`, {
    market: [...dearest].reduce((next, [smile, own]) => withQuotes(next, smile, own.map(({ index }) => index), false), market),
  });
  const verdict = !hasSpreads ? "The quotes have no bids and asks, so these are at mid."
    : firm.length ? `Of these, ${figure(firm.length)} would make money even selling at the bid and buying at the asks.`
      : "None makes money once bids and asks are paid, which is usual for the mids of a listed chain.";
  const node = chart("arbitrage", "pointing");
  root.append(
    card("third", `${counted(violations.length, "arbitrage")} in the quotes`, el("p", {}, verdict),
      hint([...Map.groupBy(violations, ({ type }) => type)].map(([type, own]) => `${spoken(type)}: ${figure(own.length)}`).join(", ")),
      el("span.buttons", {},
        dearCount > 0 && button(`Leave out the ${counted(dearCount, "dear quote")}`, leaveOut, { className: "remedy" }),
        button("Repair the quotes", () => busy(() => repair(request, market)), { className: "remedy" })),
      hint("A repair moves as few vols as it can, as little as it can. Quotes that you have left out are not checked, but those beyond the range of deltas are.")),
    card("most", "The quote that is too dear in each. Click one to open its smile.", node),
    remarks,
    tableCard({ name: "Arbitrage", title: "The trades", items: violations, onClick: ({ quotes }) => show("Smile", quotes[0].smile), columns: [
      { title: "Smile", read: ({ quotes }) => name(quotes[0]) }, { title: "Trade", read: ({ type }) => spoken(type) },
      { title: "Pays", read: (trade) => (trade.level === "spread" ? "through the spread" : "at mid"), flag: (trade) => trade.level === "spread" },
      { title: "Strike sold", unit: isRate ? "%" : "", read: ({ quotes }) => quotes[0].strike * (isRate ? 100 : 1), digits: 6 },
      { title: "Profit", unit: "for one sold", read: ({ size }) => size, digits: 3 },
      { title: "Against it", read: ({ quotes: [sold, ...rest] }) => rest.map((leg) =>
        `${leg.quantity < 0 ? "sell" : "buy"} ${figure(Math.abs(leg.quantity), 3)} at ${level(leg.strike)}${leg.smile === sold.smile ? "" : ` of ${name(leg)}`}`).join("; ") },
    ] }),
  );
  const traces = ["mid", "spread"].flatMap((paying) => Object.entries(KINDS).map(([type, symbol]) => {
    const own = violations.filter((trade) => trade.type === type && trade.level === paying), sold = own.map(({ quotes }) => quotes[0]);
    const isFirm = paying === "spread" || !hasSpreads;
    return {
      x: sold.map(({ expiry }) => expiry), y: sold.map(({ strike }) => strike * (isRate ? 100 : 1)), customdata: sold.map(({ smile }) => smile),
      text: own.map(({ size }, i) => asText(`${name(sold[i])}, ${level(sold[i].strike)}: ${figure(size, 3)}`)), hoverinfo: "text",
      name: `${spoken(type)}${paying === "spread" ? " through the spread" : " at mid"}`, mode: "markers", marker: { symbol, size: isFirm ? 7 : 4, color: isFirm ? FAULT : MUTED },
    };
  })).filter(({ x }) => x.length);
  const layout = { xaxis: expiryAxis(traces.flatMap(({ x }) => x)), yaxis: axis("Strike", { ticksuffix: isRate ? "%" : "" }), hovermode: "closest", showlegend: true };
  (await draw(node, traces, layout))?.on("plotly_click", ({ points }) => setTimeout(() => show("Smile", points[0].customdata)));
}

// The check takes no account of weights, so a strike that was left out is sent with no quotes, on either side.
function fittedQuotes(market) {
  const smiles = market.smiles.map((smile) => {
    const leftOut = new Set(smile.strikes.filter((_, i) => smile.weights?.[i] === 0));
    const blanked = (column) => column?.map((value, i) => (leftOut.has(smile.strikes[i]) ? null : value));
    return leftOut.size ? { ...smile, quotes: blanked(smile.quotes), bids: blanked(smile.bids), asks: blanked(smile.asks) } : smile;
  });
  return { ...market, smiles };
}

async function repair(request, market) {
  try {
    const { repaired, changes, warnings } = await post("arbitrage", { ...request, repair: true });
    if (!repaired) throw new Error(warnings.at(-1).message);
    const largest = changes.reduce((most, one) => Math.max(most, Math.abs(one.new_vol - one.old_vol)), 0);
    if (market === work.market) await change(`Repair ${counted(changes.length, "vol")}, by up to ${figure(1e4 * largest, 3)} bp`, { market: repaired });
  } catch (error) {
    toast(error.message);
  }
}
