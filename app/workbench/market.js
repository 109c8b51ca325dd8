// From an example, a file or pasted cells to a market, asking for whatever the file lacks.

import { busy, get, post, upload } from "./api.js";
import { byId, counted, el, field, note, notes, select } from "./dom.js";

let source = null, answers = {}, onMarket;

export function offerMarkets(listener) {
  onMarket = listener;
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
  for (const name of ["dragover", "dragleave", "drop"]) {
    addEventListener(name, (event) => {
      event.preventDefault();
      document.body.classList.toggle("dragging", name === "dragover");
      const file = name === "drop" && event.dataTransfer.files[0];
      if (file) open(file, file.name);
    });
  }
  byId("questions").onsubmit = (event) => {
    event.preventDefault();
    answers = Object.fromEntries([...new FormData(event.target)].filter(([, value]) => value));
    busy(read);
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

function open(content, name) {
  [source, answers] = [{ content, name }, {}];
  byId("example").value = byId("paste").value = "";
  return busy(read);
}

async function read() {
  const own = (source = { ...source }), shown = [el("b", {}, own.name)];
  let found = null, asked = [], given = null;
  try {
    given = await jsonOf(own.content);
    found = !given ? await upload(own.content, answers) : given.delta_type ? await post("fx", given) : given;
    found = found.market ? found : { market: found };
    if (!Array.isArray(found.market.smiles)) throw new Error("This JSON has no list of `smiles`.");
    shown.push(...account(found));
  } catch (error) {
    found = null;
    asked = (error.errors ?? []).filter(({ loc }) => loc[0] === "query");
    if (!asked.length) shown.push(note(error.message, "error"));
  }
  const form = given || (!found && !asked.length) ? [] : await questions(asked);
  if (own !== source) return;
  byId("market-notes").replaceChildren(...shown);
  byId("questions").replaceChildren(...form);
  await onMarket(found);
}

async function jsonOf(content) {
  const bytes = new Uint8Array(await content.arrayBuffer());
  const text = new TextDecoder({ 255: "utf-16le", 254: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);
  try {
    return /^\s*\{/.test(text) ? JSON.parse(text) : null;
  } catch (error) {
    throw new Error(`The file is not valid JSON: ${error.message}.`);
  }
}

function account({ market, reading, warnings = [] }) {
  const quotes = market.smiles.reduce((sum, smile) => sum + (smile.strikes?.length ?? 0), 0);
  const shown = [el("p.hint", {}, `${counted(market.smiles.length, "smile")}, ${counted(quotes, "quote")}.`)];
  if (reading) {
    const facts = [
      `Laid out ${reading.layout.replaceAll("_", " ")}, with headers in row ${reading.header_row}.`,
      ...Object.entries(reading.columns).map(([role, headers]) => `${role}: ${headers.join(", ")}`),
      ...reading.notes,
      ...reading.skipped.map(({ count, reason }) => `${counted(count, "row")} skipped: ${reason}`),
    ];
    shown.push(el("details", {}, el("summary", {}, "How it was read"), facts.map((fact) => el("p.hint", {}, fact))));
  }
  return [...shown, ...notes(warnings)];
}

let importParameters;

async function questions(asked) {
  importParameters ??= (await get("openapi.json")).paths["/v1/import"].post.parameters;
  const control = ({ name, description, schema }) => {
    const choices = schema.enum ?? (schema.type === "boolean" && ["true", "false"]);
    const properties = { name, title: description, value: answers[name] ?? "" };
    return field(name.replaceAll("_", " "), choices ? select(["", ...choices], properties) : el("input", properties));
  };
  const isAsked = ({ name }) => asked.some(({ loc }) => loc[1] === name);
  const others = el("div.fields", {}, importParameters.filter((p) => !isAsked(p)).map(control));
  const again = el("button.primary", {}, "Read again");
  return [
    ...asked.map(({ msg }) => note(msg, "error")),
    ...importParameters.filter(isAsked).map(control),
    ...(asked.length ? [again] : []),
    el("details", {}, el("summary", {}, "Import options"), others, !asked.length && el("p", {}, el("br"), again)),
  ];
}
