// Numbers, levels and lists as a trader types or pastes them.

const POWERS = { "": 0, "%": -2, bp: -4, bps: -4, k: 3, m: 6, mm: 6, mn: 6, mio: 6, bn: 9 };
const NUMBER = /^([+-]?)\s*([\d.,]*\d\.?)(?:e([+-]?\d+))?\s*(%|[a-z]*)$/;
// A decimal rate above this has most likely lost its percent sign.
const LARGEST_RATE = 0.25;

// The value, and the unit it was written in; null if it is no number.
export function written(text) {
  const [, sign, digits, exponent = 0, unit] = NUMBER.exec(text.trim().toLowerCase().replace("−", "-")) ?? [];
  if (!Object.hasOwn(POWERS, unit)) return null;
  const hasThousands = /^[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(digits) && unit !== "%";
  const plain = hasThousands ? digits.replaceAll(",", "") : digits.replace(/^([1-9]\d{0,2}(?:\.\d{3})+),/, (all) => all.replaceAll(".", "")).replace(",", ".");
  // Moving the exponent keeps 4.25% exactly 0.0425.
  const value = Number(`${sign}${plain}e${+exponent + POWERS[unit]}`);
  return Number.isFinite(value) ? { value, unit } : null;
}

export function numberIn(text, name) {
  const number = written(text);
  if (!number) throw new Error(`Give a number for ${name}, such as 0.5, 4.25%, 50bp or 10m${text.trim() && `, and not "${text.trim()}"`}.`);
  return number.value;
}

export function rateIn(text, name, largest = LARGEST_RATE) {
  const value = numberIn(text, name);
  if (Math.abs(value) > largest && !written(text).unit) {
    throw new Error(`As a decimal, ${text.trim()} is too large for ${name}. Write its unit: ${text.trim()}% or ${text.trim()}bp.`);
  }
  return value;
}

// A strike or a barrier: a number, ATM, or ATM+50bp. A percentage of anything but a rate is of the forward.
export function levelIn(text, name, { smile, isRate }) {
  const [, isOffset, rest] = /^(atmf?\s*(?=[+−-]|$))?(.*)$/is.exec(text.trim());
  if (isOffset && !rest) return smile.forward;
  const isShare = !isRate && /^(%|bps?)$/.test(written(rest)?.unit);
  const value = isRate ? rateIn(rest, name, Math.max(LARGEST_RATE, 2 * smile.strikes.at(-1))) : numberIn(rest, name);
  return (isOffset ? smile.forward : 0) + value * (isShare ? smile.forward : 1);
}

// 25d put, 25DP or 25Δ receiver as -0.25; null if it is not a delta.
export function deltaIn(text) {
  const [, size, side] = /^(\d+(?:\.\d+)?)\s*(?:d|δ|delta)\s*(c|call|payer|p|put|receiver)?$/.exec(text.trim().toLowerCase()) ?? [];
  return size ? (["p", "put", "receiver"].includes(side) ? -size : +size) / 100 : null;
}

// The cells of one line. A comma with no space after it may be within a number.
export function cellsIn(line) {
  const separator = [/\t/, /;/, /,\s+/].find((mark) => mark.test(line));
  const isOneNumber = /^\s*(\d{1,2},\d{3}|\d{1,3},\d{3}\.\d+|-?\d+,\d+\s*%)\s*$/.test(line);
  const cells = separator ? line.split(separator) : isOneNumber ? [line] : line.split(",");
  return cells.map((cell) => cell.trim());
}

export const linesIn = (text) => text.split(/[\r\n]+/).filter((line) => line.trim());

// A value for each smile, as [id, text] with an empty id where they go in order. They may be a row, a
// column, `id:value` pairs, ids beside or above their values, or a matrix of expiries by tenors.
export function listIn(text) {
  const apart = (line) => (/[\t;]|,\s/.test(line) ? line : line.trim().replace(/\s+(?=[\d.+-])/g, "\t").replaceAll(":\t", ":"));
  const lines = linesIn(text), isLabel = (cell) => !written(cell) || /^\d+m$/i.test(cell);
  let rows = lines.map((line) => (lines.length > 1 && written(line) ? [line.trim()] : cellsIn(apart(line))));
  if (!text.includes(":") && rows.length > 1) {
    const [head, ...body] = rows, hasHead = head.filter(Boolean).every(isLabel), hasSide = body.every((row) => row.length > 1 && isLabel(row[0]));
    if (hasHead && hasSide && body[0].length > 2) {
      const tenors = head.slice(1 - body[0].length);
      return body.flatMap(([expiry, ...cells]) => cells.map((cell, i) => [`${expiry}x${tenors[i]}`, cell])).filter(([, cell]) => cell);
    }
    if (hasSide && body[0].length === 2) return (hasHead ? body : rows).map(([id, cell]) => [id, cell]);
    if (hasHead && body.length === 1 && head.length > 1) return head.map((id, i) => [id, body[0][i] ?? ""]);
    if (hasHead) rows = body;
  }
  return rows.flat().filter(Boolean).map((cell) => [cell.slice(0, Math.max(cell.lastIndexOf(":"), 0)).trim(), cell.slice(cell.lastIndexOf(":") + 1)]);
}
