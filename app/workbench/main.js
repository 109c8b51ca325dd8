// The page's state: which view and which smile are shown, and the call that made them.

import { asCurl, busy } from "./api.js";
import { clear } from "./charts.js";
import { byId, el, note, toast } from "./dom.js";
import { offerMarkets } from "./market.js";
import { fits, offerModels, useMarket } from "./models.js";
import { labelOf, smileOf } from "./selection.js";
import { exoticsView } from "./views/exotics.js";
import { greeksView } from "./views/greeks.js";
import { mapView } from "./views/map.js";
import { riskView } from "./views/risk.js";
import { smileView } from "./views/smile.js";
import { surfaceView } from "./views/surface.js";
import { treeView } from "./views/tree.js";

const VIEWS = { Smile: smileView, Greeks: greeksView, Surface: surfaceView, Map: mapView, Risk: riskView, Exotics: exoticsView, Tree: treeView };
const picker = byId("smile");
let shown = "Smile", leadColour = null, calls = [], drawing;

function render() {
  drawing?.abort();
  const { signal } = (drawing = new AbortController()), root = byId("view"), all = fits();
  const number = Math.max(picker.selectedIndex, 0);
  for (const tab of byId("tabs").children) tab.ariaSelected = tab.textContent === shown;
  byId("tools").hidden = !all.length;
  clear(root);
  if (!all.length) return root.append(el("p.empty", {}, "Nothing is fitted yet. The panel on the left says why."));
  const lead = all.find(({ colour }) => colour === leadColour) ?? all[0];
  calls = all.map(({ request, reply }) => ({ route: "calibrate", request, reply }));
  calls.unshift(...calls.splice(all.indexOf(lead), 1));
  const page = {
    root, signal, lead, number,
    market: lead.request.market,
    picks: all.map((fit) => smileOf(fit, number)),
    // For views that show one model at a time.
    leadPicker: () => all.length > 1 && el(
      "select",
      { ariaLabel: "Model shown", onchange: ({ target }) => ((leadColour = target.value), render()) },
      all.map(({ name, colour }) => el("option", { value: colour, selected: colour === lead.colour }, name)),
    ),
    show: (view, smile) => (([shown, picker.selectedIndex] = [view, smile]), render()),
    redraw: render,
    offer: (route, request, reply) => (calls = [{ route, request, reply }]),
  };
  return busy(() => VIEWS[shown](page)).catch((error) => signal.aborted || root.prepend(note(error.message, "error")));
}

function step(by) {
  picker.selectedIndex = (picker.selectedIndex + by + picker.length) % picker.length;
  render();
}

function download() {
  const [{ route, reply }] = calls, href = URL.createObjectURL(new Blob([JSON.stringify(reply)]));
  el("a", { href, download: `smilecal-${route}.json` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function copyAsCurl() {
  const command = asCurl(calls[0].route, calls[0].request);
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

byId("tabs").append(...Object.keys(VIEWS).map((name) =>
  el("button", { role: "tab", ariaSelected: name === shown, onclick: () => ((shown = name), render()) }, name)));
picker.onchange = render;
byId("previous").onclick = () => step(-1);
byId("next").onclick = () => step(1);
byId("download").onclick = download;
byId("curl").onclick = copyAsCurl;

const modelsListed = busy(() => offerModels(render));
modelsListed.catch((error) => byId("models").append(note(error.message, "error")));
offerMarkets(async (found) => {
  await modelsListed;
  picker.replaceChildren(...(found?.market.smiles ?? []).map((smile, i) => el("option", {}, labelOf(smile, i))));
  picker.selectedIndex = Math.floor((picker.length - 1) / 2);
  await useMarket(found);
});
