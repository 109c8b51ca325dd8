// The import's parameters as a form, built from the OpenAPI document so that a new one appears by itself.

import { description } from "../api.js";
import { el, field, select, setting, spoken } from "../dom.js";
import { listIn, numberIn, rateIn } from "../typed.js";

const RATES = ["rate", "dividend_yield"];

const parameters = async () => (await description()).paths["/v1/import"].post.parameters;

// The answers as the route takes them: decimals, and forwards between commas.
export async function queryOf(answers) {
  const numeric = (await parameters()).filter(({ schema }) => schema.type === "number").map(({ name }) => name);
  return Object.entries(answers).map(([name, text]) => {
    if (name === "forward") return [name, listIn(text).map(([id, cell]) => `${id && `${id}:`}${numberIn(cell, "each `forward`")}`).join(",")];
    return [name, numeric.includes(name) ? (RATES.includes(name) ? rateIn : numberIn)(text, `\`${name}\``) : text.trim()];
  });
}

// What the refusal asks for and what has been answered come first. The rest stay in view if the file was refused outright.
export async function importForm({ answers, refusal }) {
  const all = await parameters(), asked = (refusal?.errors ?? []).filter(({ loc }) => loc[0] === "query").map(({ loc }) => loc[1]);
  const control = ({ name, description: title = "", schema }) => {
    const choices = schema.enum ?? (schema.type === "boolean" && ["true", "false"]);
    const properties = { name, title, value: answers[name] ?? "" };
    const input = choices ? select(["", ...choices], properties)
      : name === "forward" ? el("textarea", { rows: 2, placeholder: "4.25%, or paste a row or a column", ...properties }) : el("input", properties);
    return field(spoken(name), setting(name, input));
  };
  const isFirst = ({ name }) => asked.includes(name) || name in answers;
  const again = () => el("button.primary", {}, "Read again"), first = all.filter(isFirst).map(control);
  return [
    ...first,
    ...(first.length ? [again()] : []),
    el("details", { open: Boolean(refusal) && !asked.length }, el("summary", {}, "Import options"),
      el("div.fields", {}, all.filter((one) => !isFirst(one)).map(control), again())),
  ];
}
