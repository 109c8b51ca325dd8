// Rows of numbers and text as a workbook of one sheet (ECMA-376, part 1). Text is never a formula or a date.

import { zipped } from "./zip.js";

const SCHEMAS = "http://schemas.openxmlformats.org", MAIN = `${SCHEMAS}/spreadsheetml/2006/main`;
const LINKS = `${SCHEMAS}/officeDocument/2006/relationships`, TYPES = "application/vnd.openxmlformats-officedocument.spreadsheetml";
const TEXT_STYLE = 1, HEADER_STYLE = 2;
// Format 49 is text, so a label stays text even when its cell is edited.
const STYLES = `<styleSheet xmlns="${MAIN}">
<fonts><font><sz val="11"/><name val="Calibri"/></font><font><b/><sz val="11"/><name val="Calibri"/></font></fonts>
<fills><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>
<borders><border/></borders><cellStyleXfs><xf/></cellStyleXfs>
<cellXfs><xf xfId="0"/><xf xfId="0" numFmtId="49" applyNumberFormat="1"/><xf xfId="0" numFmtId="49" fontId="1" applyNumberFormat="1" applyFont="1"/></cellXfs>
<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>`;

// XML cannot hold control characters, so a workbook writes them as _x0007_.
const escaped = (text) => text
  .replace(/_(?=x[\da-f]{4}_)|[\0-\x08\x0b-\x1f\ufffe\uffff]/gi, (mark) => `_x${mark.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0")}_`)
  .replace(/[&<>"]/g, (mark) => `&#${mark.charCodeAt(0)};`);

const columnName = (place) => (place < 26 ? "" : columnName(Math.floor(place / 26) - 1)) + String.fromCharCode(65 + (place % 26));

function cellOf(value, column, row) {
  const address = `${columnName(column)}${row + 1}`;
  if (typeof value !== "string") return Number.isFinite(value) ? `<c r="${address}"><v>${value}</v></c>` : "";
  return `<c r="${address}" s="${row ? TEXT_STYLE : HEADER_STYLE}" t="inlineStr"><is><t xml:space="preserve">${escaped(value)}</t></is></c>`;
}

function sheetOf(rows) {
  const widths = rows[0].map((title, i) => `<col min="${i + 1}" max="${i + 1}" width="${Math.max(14, title.length + 2)}" customWidth="1"/>`);
  const lines = rows.map((cells, row) => `<row r="${row + 1}">${cells.map((value, column) => cellOf(value, column, row)).join("")}</row>`);
  const frozenHeader = '<sheetViews><sheetView workbookViewId="0"><pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/></sheetView></sheetViews>';
  return `<worksheet xmlns="${MAIN}">${frozenHeader}<cols>${widths.join("")}</cols><sheetData>${lines.join("")}</sheetData></worksheet>`;
}

const links = (targets) => `<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${
  Object.entries(targets).map(([kind, path]) => `<Relationship Id="${kind}" Type="${LINKS}/${kind}" Target="${path}"/>`).join("")}</Relationships>`;

// The first row is the headers. `name` is the sheet's, in at most 31 letters and spaces.
export function asXlsx(name, rows) {
  const kinds = { "workbook": "sheet.main", "worksheets/sheet1": "worksheet", "styles": "styles" };
  const overrides = Object.entries(kinds).map(([part, kind]) => `<Override PartName="/xl/${part}.xml" ContentType="${TYPES}.${kind}+xml"/>`);
  const parts = {
    "[Content_Types].xml": `<Types xmlns="${SCHEMAS}/package/2006/content-types"><Default Extension="xml" ContentType="application/xml"/>`
      + `<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>${overrides.join("")}</Types>`,
    "_rels/.rels": links({ officeDocument: "xl/workbook.xml" }),
    "xl/workbook.xml": `<workbook xmlns="${MAIN}" xmlns:r="${LINKS}"><bookViews><workbookView/></bookViews>`
      + `<sheets><sheet name="${escaped(name)}" sheetId="1" r:id="worksheet"/></sheets></workbook>`,
    "xl/_rels/workbook.xml.rels": links({ worksheet: "worksheets/sheet1.xml", styles: "styles.xml" }),
    "xl/styles.xml": STYLES,
    "xl/worksheets/sheet1.xml": sheetOf(rows),
  };
  const declaration = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n';
  return zipped(Object.fromEntries(Object.entries(parts).map(([path, xml]) => [path, declaration + xml])));
}
