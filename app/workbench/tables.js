// A card with a table, which shows its numbers rounded and downloads them in full.

import { button, counted, el, figure, hint } from "./dom.js";
import { asCsv } from "./download/csv.js";
import { saveFile } from "./download/file.js";
import { asXlsx } from "./download/xlsx.js";

const MOST_SHOWN = 400;

// `name` names the file and the sheet. A column has a `title`, a function to `read` it from an item, and perhaps a
// `unit`, a count of `digits` and a test for cells to `flag`. One that has nothing in it is left out. `hasMixedRows` says
// that the rows are in different units, so that each number is rounded on its own.
export function tableCard({ name, title = name, width = "whole", columns: all, items, onClick, before, after, hasMixedRows }) {
  const isEmpty = (value) => value == null || value === "" || Number.isNaN(value);
  const columns = all.filter(({ read }) => !items.length || items.some((item) => !isEmpty(read(item))));
  const isText = columns.map(({ read }) => items.some((item) => typeof read(item) === "string"));
  const formats = columns.map(({ read, digits }, i) =>
    (isText[i] ? (value) => String(value ?? "") : hasMixedRows ? (value) => figure(value, digits) : aligned(items.map(read), digits)));
  const cell = (item) => ({ read, flag }, i) =>
    el("td", { className: `${isText[i] ? "text" : ""} ${flag?.(item) ? "flagged" : ""}` }, formats[i](read(item)));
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

// One count of decimals for a column, which gives its middle number `digits` and adds no zeros that all would have.
function aligned(values, digits = 4) {
  const sizes = values.filter((value) => value && Number.isFinite(value)).map(Math.abs).sort((a, b) => a - b);
  let decimals = Math.max(digits - 1 - Math.floor(Math.log10(sizes[sizes.length >> 1] ?? 1)), 0);
  if (decimals > 9 || sizes.at(-1) >= 1e13) return (value) => figure(value, digits);
  while (decimals && sizes.every((size) => Math.abs(size - size.toFixed(decimals - 1)) <= 1e-10 * size)) decimals--;
  const { format } = new Intl.NumberFormat("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  // A number too small for them keeps two digits of its own.
  return (value) => (Number.isFinite(value) && (!value || Math.abs(value) >= 10 ** -decimals) ? format(value + 0) : figure(value, Math.min(digits, 2)));
}

// Null stays null, where multiplying would make it 0.
export const times = (value, factor) => (value == null ? null : value * factor);
