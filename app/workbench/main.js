// The page's frame: which view and which smile are shown, and the call that made them.

import { asCurl, busy } from "./api.js";
import { button, byId, el, note, toast } from "./dom.js";
import { saveFile } from "./download/file.js";
import { addCard, fits, refit } from "./fitting.js";
import { showAccount } from "./panel/account.js";
import { offerModels, showModels } from "./panel/models.js";
import { offerSources, readAgain } from "./panel/source.js";
import { showTerms } from "./panel/terms.js";
import { savedWork } from "./saved.js";
import { labelOf, smileOf } from "./selection.js";
import { newStage } from "./stage.js";
import { keepScreen, keepWork, restoreWork } from "./store.js";
import { arbitrageView } from "./views/arbitrage.js";
import { cubeView, isCubeFit } from "./views/cube.js";
import { exoticsView } from "./views/exotics.js";
import { fxView } from "./views/fx.js";
import { greeksView } from "./views/greeks.js";
import { mapView } from "./views/map.js";
import { parametersView } from "./views/parameters.js";
import { pricesView } from "./views/prices.js";
import { riskView } from "./views/risk.js";
import { smileView } from "./views/smile.js";
import { surfaceView } from "./views/surface.js";
import { treeView } from "./views/tree.js";
import { onChange, replaceWork, screen, work } from "./work.js";

const VIEWS = {
  FX: fxView, Smile: smileView, Prices: pricesView, Greeks: greeksView, Parameters: parametersView, Map: mapView, Cube: cubeView,
  Surface: surfaceView, Arbitrage: arbitrageView, Risk: riskView, Exotics: exoticsView, Tree: treeView,
};
// Views that only some markets have, and those that need no fit.
const IS_OFFERED = { FX: () => Boolean(work.source?.fx), Cube: () => fits().some(isCubeFit) };
const WITHOUT_A_FIT = { FX: () => true, Arbitrage: () => Boolean(work.market) };
const picker = byId("smile");
let call, listedMarket, drawnFrom = [];

function render() {
  if (!Object.hasOwn(VIEWS, screen.view) || IS_OFFERED[screen.view]?.() === false) screen.view = "Smile";
  showFrame();
  keepScreen();
  drawnFrom = sourcesOfView();
  const { view, number } = screen, { root, signal } = newStage(view), all = fits();
  const lead = all.find(({ card }) => card.slot === screen.lead) ?? all[0];
  const offer = (route, request, reply) => signal.aborted || ((call = { route, request, reply }), (byId("calls").hidden = !reply));
  offer("calibrate", lead?.request, lead?.reply);
  if (!lead && !WITHOUT_A_FIT[view]?.()) {
    const refusals = work.cards.filter(({ refusal, isFitting }) => refusal && !isFitting).map(({ refusal }) => note(refusal.message, "error"));
    return root.append(el("div.notes", {}, refusals), el("p.empty", {}, whyEmpty()));
  }
  return busy(async () => VIEWS[view]({
    root, signal, lead, number, offer,
    market: lead?.request.market ?? work.market,
    picks: all.map((fit) => smileOf(fit, number)),
    // For views that show one model at a time.
    leadPicker: () => all.length > 1 && el(
      "select",
      { ariaLabel: "Model shown", onchange: ({ target }) => ((screen.lead = +target.value), render()) },
      all.map(({ name, card }) => el("option", { value: card.slot, selected: card === lead.card }, name)),
    ),
    show,
    // After a pause, in which the focus reaches the next field.
    redraw: () => busy(() => new Promise((resume) => setTimeout(resume)).then(render)),
  })).catch((error) => root.prepend(note(error.message, "error")));
}

function whyEmpty() {
  if (!work.source) return "Pick an example, drop a file or paste quotes to see them fitted.";
  if (!work.read && !work.source.refusal) return "Reading…";
  return work.cards.some(({ isFitting }) => isFitting) ? "Fitting…" : "Nothing is fitted yet. The panel on the left says why.";
}

function show(view, number = screen.number) {
  Object.assign(screen, { view, number });
  return render();
}

function showFrame() {
  for (const tab of byId("tabs").children) {
    tab.ariaSelected = tab.textContent === screen.view;
    tab.hidden = IS_OFFERED[tab.textContent]?.() === false;
  }
  if (work.market !== listedMarket) picker.replaceChildren(...((listedMarket = work.market)?.smiles ?? []).map((smile, i) => el("option", {}, labelOf(smile, i))));
  if (!picker.options[screen.number]) screen.number = 0;
  picker.selectedIndex = screen.number;
  byId("tools").hidden = !work.market;
}

// What a view is drawn from. It is not drawn again until one of these changes, as that would lose what is being typed.
function sourcesOfView() {
  const made = work.cards.map(({ fit }) => fit).filter(Boolean), common = [work.source, screen.view];
  if (WITHOUT_A_FIT[screen.view]?.()) return [...common, work.market];
  return made.length ? [...common, ...made] : [...common, work.market, whyEmpty(), ...work.cards.map(({ refusal }) => refusal)];
}

function refresh() {
  showTerms();
  showModels();
  const sources = sourcesOfView(), isDrawn = sources.length === drawnFrom.length && sources.every((part, i) => part === drawnFrom[i]);
  document.body.classList.toggle("fitting", work.cards.some(({ fit, isFitting }) => fit && isFitting) && !WITHOUT_A_FIT[screen.view]);
  return busy(() => Promise.all([showAccount(), keepWork(), isDrawn || render()]));
}

async function copyAsCurl() {
  const command = asCurl(call.route, call.request);
  try {
    await navigator.clipboard.writeText(command);
  } catch {
    // Browsers offer the clipboard only on https and localhost.
    const holder = document.body.appendChild(el("textarea.unseen", { value: command }));
    holder.select();
    const copied = document.execCommand("copy");
    holder.remove();
    if (!copied) return toast("The browser did not allow copying.");
  }
  toast("Copied.");
}

function startAgain() {
  const hasOwnWork = work.history.length > 0 || screen.forms.risk?.book;
  if (hasOwnWork && !confirm("Forget this market, with your changes and your book?")) return null;
  replaceWork();
  byId("example").value = byId("paste").value = "";
  addCard({ type: "sabr" }, { isAutomatic: true });
  return refit();
}

const step = (by) => show(screen.view, (screen.number + by + picker.length) % picker.length);

byId("tabs").append(...Object.keys(VIEWS).map((name) => button(name, () => show(name), { role: "tab", hidden: name in IS_OFFERED })));
picker.onchange = () => show(screen.view, picker.selectedIndex);
byId("previous").onclick = () => step(-1);
byId("next").onclick = () => step(1);
byId("download").onclick = () => saveFile(`${call.route}.json`, JSON.stringify(call.reply));
byId("curl").onclick = copyAsCurl;
byId("save").onclick = () => saveFile("work.json", JSON.stringify(savedWork()));
byId("clear").onclick = startAgain;
addEventListener("pagehide", keepScreen);

const ready = busy(async () => {
  await Promise.all([offerModels(), restoreWork()]);
  onChange(refresh);
  if (work.source && !work.read && !work.source.refusal) return void readAgain();
  refit(work.cards.length ? work.cards.filter(({ isFitting }) => isFitting) : [addCard({ type: "sabr" }, { isAutomatic: true })]);
});
ready.catch((error) => byId("models").append(note(error.message, "error")));
offerSources(ready);
