// A card with a table, which shows its numbers rounded and downloads them in full.

import { button, counted, el, figure, hint } from "./dom.js";
import { asCsv } from "./download/csv.js";
import { saveFile } from "./download/file.js";
import { asXlsx } from "./download/xlsx.js";

const MOST_SHOWN = 400;

// `name` names the file and the sheet. A column has a `title`, a function to `read` it from an item, and perhaps a
// `unit`, a count of `digits` and a test for cells to `flag`. One that has nothing in it is left out.
export function tableCard({ name, title = name, width = "whole", columns: all, items, onClick, before, after }) {
  const isEmpty = (value) => value == null || value === "" || Number.isNaN(value);
  const columns = all.filter(({ read }) => !items.length || items.some((item) => !isEmpty(read(item))));
  const isText = columns.map(({ read }) => items.some((item) => typeof read(item) === "string"));
  const cell = (item) => ({ read, digits, flag }, i) => {
    const value = read(item), text = isText[i] ? String(value ?? "") : figure(value, digits);
    return el("td", { className: `${isText[i] ? "text" : ""} ${flag?.(item) ? "flagged" : ""}` }, text);
  };
  const head = columns.map((column, i) => el("th", { className: isText[i] ? "text" : "" }, column.title, column.unit && el("small", {}, column.unit)));
  const lines = items.slice(0, MOST_SHOWN).map((item) =>
    el("tr", onClick ? { className: "opens", onclick: () => onClick(item) } : {}, columns.map(cell(item))));
  const rows = () => [
    columns.map((column) => [column.title, column.unit].filter(Boolean).join(", ")),
    ...items.map((item) => columns.map(({ read }) => read(item))),
  ];
  const downloads = [
    button("CSV", () => saveFile(`${name}.csv`, asCsv(rows())), { ariaLabel: `${name} as CSV` }),
    button("xlsx", () => saveFile(`${name}.xlsx`, ...asXlsx(name, rows())), { ariaLabel: `${name} as xlsx` }),
  ];
  return el(
    `section.card.${width}`, {},
    el("div.heading", {}, el("h3", {}, title), downloads),
    before,
    el("div.scroll", {}, el("table", { ariaLabel: name }, el("thead", {}, el("tr", {}, head)), el("tbody", {}, lines))),
    items.length > MOST_SHOWN && hint(`These are the first ${MOST_SHOWN} of ${counted(items.length, "row")}. A download has them all.`),
    after,
  );
}

// Null stays null, where multiplying would make it 0.
export const times = (value, factor) => (value == null ? null : value * factor);
