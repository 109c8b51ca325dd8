// The panel's account of the market: how it was read, what was asked, and what the user has changed since.

import { undo } from "../changes.js";
import { byId, counted, el, hint, note, spoken } from "../dom.js";
import { work } from "../work.js";
import { importForm } from "./import_form.js";

let shownSource;

export async function showAccount() {
  const { source, read, history } = work;
  byId("save").disabled = !work.market;
  const labels = [...(source?.changes ?? []), ...history.map(({ label }) => label)];
  byId("changes").hidden = !labels.length;
  byId("changes").replaceChildren(
    el("h2", {}, "Changes"),
    el("ol.hint", { reversed: true }, labels.toReversed().map((label) => el("li", {}, label))),
  );
  Object.assign(byId("undo"), { hidden: !history.length, title: `Undo: ${labels.at(-1)}`, onclick: undo });
  if (source === shownSource) return;
  shownSource = source;
  const form = source?.content ? await importForm(source) : [];
  if (source !== shownSource) return;
  byId("questions").replaceChildren(...form);
  const linked = (message, kind) => note(message, kind, "", [byId("questions")]);
  const asked = source?.refusal?.errors?.filter(({ loc }) => loc[0] === "query").map(({ msg }) => msg) ?? [];
  const faults = asked.length || !source?.refusal ? asked : [source.refusal.message], warnings = (read?.warnings ?? []).map(({ message }) => linked(message));
  byId("market-notes").replaceChildren(...[
    source && el("b.name", {}, source.name),
    ...faults.map((message) => linked(message, "error")),
    ...(read ? factsOf(read) : []),
    warnings.length > 0 && el("details", { open: true }, el("summary", {}, `${counted(warnings.length, "thing")} to check`), el("div.notes", {}, warnings)),
  ].filter(Boolean));
}

function factsOf({ market, reading }) {
  const quotes = market.smiles.reduce((sum, smile) => sum + smile.strikes.length, 0);
  const size = `${counted(market.smiles.length, "smile")}, ${counted(quotes, "quote")}`;
  if (!reading) return [hint(size)];
  const facts = [
    `Laid out ${spoken(reading.layout)}, with headers in row ${reading.header_row}.`,
    ...Object.entries(reading.columns).map(([role, headers]) => `${role}: ${headers.join(", ")}`),
    ...reading.notes,
    ...reading.skipped.map(({ count, reason }) => `${counted(count, "row")} skipped: ${reason}`),
  ];
  return [el("details", {}, el("summary", {}, `${size}: how it was read`), facts.map((fact) => hint(fact)))];
}
