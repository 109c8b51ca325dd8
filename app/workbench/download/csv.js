// Rows of numbers and text as CSV (RFC 4180).

// A spreadsheet runs text that starts so as a formula, quoted or not, unless an apostrophe comes first.
// One whose separator is the semicolon also starts a cell after each of those.
const FORMULA = /(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

const cellOf = (value) =>
  (typeof value === "string" ? `"${value.replace(FORMULA, "$1'").replaceAll('"', '""')}"` : Number.isFinite(value) ? String(value) : "");

// Excel reads UTF-8 only after a byte order mark.
export const asCsv = (rows) => `\ufeff${rows.map((row) => `${row.map(cellOf).join(",")}\r\n`).join("")}`;
