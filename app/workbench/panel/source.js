// From an example, a file, pasted cells or typed FX quotes to a market.

import { busy, post, upload } from "../api.js";
import { byId } from "../dom.js";
import { addCard, refit } from "../fitting.js";
import { BLANK_TABLE, fxForm, fxRequest, isFxRequest, isFxTable } from "../fx_quotes.js";
import { isSaved, reopened } from "../saved.js";
import { changed, replaceWork, screen, work } from "../work.js";
import { queryOf } from "./import_form.js";

const FIT_OPTIONS = ["weighting", "min_delta", "max_deviations"];
let latestReading = 0, pageIsReady;

// A source that comes before the page is ready waits for it.
export function offerSources(ready) {
  pageIsReady = ready;
  byId("example").onchange = ({ target }) => target.value && busy(() => openExample(target));
  byId("file").onchange = ({ target }) => {
    if (target.files.length) open(target.files[0], target.files[0].name);
    target.value = ""; // so that the same file can be opened again once edited
  };
  byId("paste").onchange = ({ target }) => openPasted(target.value);
  byId("paste").onpaste = (event) => {
    event.preventDefault();
    openPasted(event.clipboardData.getData("text"));
  };
  byId("type-fx").onclick = () => busy(() => ready.then(() => start({ name: "FX quotes", fx: { table: BLANK_TABLE, quote_unit: "percent" } })));
  for (const name of ["dragover", "dragleave", "drop"]) {
    addEventListener(name, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      document.body.classList.toggle("dragging", name === "dragover");
      const file = name === "drop" && event.dataTransfer.files[0];
      if (file) open(file, file.name);
    });
  }
  byId("questions").onsubmit = (event) => {
    event.preventDefault();
    work.source.answers = Object.fromEntries([...new FormData(event.target)].filter(([, value]) => value.trim()));
    readAgain();
  };
}

async function openExample(picker) {
  const [value, name] = [picker.value, picker.selectedOptions[0].text];
  await open(await (await fetch(`workbench/examples/${value}`)).blob(), name);
  picker.value = value;
}

function openPasted(text) {
  if (text.trim()) open(new Blob([text]), "Pasted cells");
  byId("paste").value = text;
}

function open(blob, name) {
  byId("example").value = byId("paste").value = "";
  return busy(async () => {
    await pageIsReady;
    const content = await blob.arrayBuffer(), bytes = new Uint8Array(content);
    const text = new TextDecoder({ 255: "utf-16le", 254: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
    try {
      const given = jsonIn(text);
      if (given && isSaved(given)) return await reopen(...reopened(given, name));
      if (given && isFxRequest(given)) return await start({ name, fx: fxForm(given) });
      if (given?.market || given?.smiles) return await start({ name, given });
      if (isFxTable(text)) return await start({ name, fx: { table: text } });
      return await start({ name, content, answers: {} });
    } catch ({ message }) {
      return start({ name, refusal: { message } });
    }
  });
}

// Null for anything else, such as records on many lines, which is the service's to read.
function jsonIn(text) {
  try {
    return /^\s*\{/.test(text) ? JSON.parse(text) : null;
  } catch (error) {
    if (/"(smiles|results)"\s*:/.test(text)) throw new Error(`The file is not valid JSON: ${error.message}.`);
    return null;
  }
}

function reopen(savedWork, savedScreen) {
  latestReading++;
  replaceWork(savedWork, savedScreen);
  return refit(work.cards.filter(({ fit }) => !fit));
}

// A new source starts afresh. Only models that were set up before any source are meant for this one.
function start(source) {
  const chosen = work.cards.filter(({ isAutomatic, reason }) => !isAutomatic && !reason);
  const kept = work.source ? {} : { cards: chosen, options: work.options };
  const earlierSpecs = work.source && chosen.length ? work.cards.map(({ spec }) => spec) : work.source?.earlierSpecs;
  replaceWork({ source: { ...source, earlierSpecs }, ...kept }, { view: screen.view === "FX" ? "Smile" : screen.view });
  if (source.given?.model) {
    work.cards = [];
    addCard(source.given.model);
    work.options = Object.fromEntries(Object.entries(source.given).filter(([key]) => FIT_OPTIONS.includes(key)));
  }
  if (!work.cards.length) addCard({ type: "sabr" }, { isAutomatic: true });
  return Promise.all([changed(), source.refusal || readAgain()]);
}

// Read the source with the answers or conventions as they now are. The models stay, and changes to the quotes go.
export const readAgain = () => busy(async () => {
  const { source } = work, own = ++latestReading, count = work.market?.smiles.length;
  const outcome = await marketOf(source).then(
    (read) => ({ read, refusal: null }),
    ({ message, errors }) => ({ read: null, refusal: { message, errors } }),
  );
  if (own !== latestReading || source !== work.source) return;
  Object.assign(work, { source: { ...source, refusal: outcome.refusal }, read: outcome.read, market: outcome.read?.market ?? null, history: [] });
  for (const card of work.cards) Object.assign(card, { fit: null, refusal: null, isFitting: false });
  if (work.market && work.market.smiles.length !== count) screen.number = (work.market.smiles.length - 1) >> 1;
  if (source.fx && outcome.refusal) screen.view = "FX";
  await refit();
});

async function marketOf({ content, answers, fx, given }) {
  if (content) {
    const read = await upload(content, await queryOf(answers));
    if (read.caps) throw new Error("These are flat cap vols. Add the caplets' periods and post them to /v1/caps, whose reply opens here.");
    return read;
  }
  if (fx) {
    const request = fxRequest(fx);
    return { ...(await post("fx", request)), request };
  }
  const market = given.market ? { valuation_date: given.valuation_date, ...given.market } : given;
  const isWhole = Array.isArray(market.smiles) && market.smiles.length && market.smiles.every((smile) => Array.isArray(smile?.strikes));
  if (!isWhole) throw new Error("This JSON needs a list of `smiles`, each with its `strikes`.");
  return { market, warnings: Array.isArray(given.warnings) ? given.warnings : [] };
}
