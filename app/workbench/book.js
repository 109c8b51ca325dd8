// A book as a trader types it, a line for each position: 5Yx10Y payer 4.25% 100m.

import { cellsIn, levelIn, linesIn, numberIn } from "./typed.js";

const KINDS = {
  call: ["call"], c: ["call"], payer: ["call"], caplet: ["call"], put: ["put"], p: ["put"], receiver: ["put"], floorlet: ["put"],
  straddle: ["call", "put"], digital_call: ["digital_call"], digital_put: ["digital_put"], forward: ["forward"],
};
// The kind is the last such word, since a smile's name may hold one too.
const POSITION = new RegExp(`^(?:(.*)(?<!digital)[\\s,;])?(${Object.keys(KINDS).join("|").replaceAll("_", "[_ ]")})[\\s,;]+(.*)$`, "i");

// `picks` has each smile by its label. Each position has its smile's pick, its kind, its strike and its quantity.
export function positionsIn(text, picks) {
  const byName = new Map([...picks].map(([label, pick]) => [label.toUpperCase(), pick]));
  return linesIn(text).flatMap((line, place) => {
    const [, before = "", kind, after] = POSITION.exec(line.trim()) ?? [], name = `position ${place + 1}`;
    if (!kind) throw new Error(`Line ${place + 1} needs a smile, a kind (call, put, payer, receiver, straddle, digital call or forward), a strike and a quantity.`);
    const label = before.replace(/[\s,;]+$/, ""), pick = picks.get(label) ?? byName.get(label.toUpperCase()) ?? (!label && picks.size === 1 && [...picks.values()][0]);
    if (!pick) throw new Error(`The smile of ${name}, "${label}", is not one of ${[...picks.keys()].slice(0, 6).join(", ")}${picks.size > 6 ? " and so on" : ""}.`);
    if (!pick.model) throw new Error(`The smile of ${name} has no fit. ${pick.error.message}`);
    const cells = /[\t;]|,\s/.test(after) || !/\s/.test(after) ? cellsIn(after) : after.split(/\s+/);
    if (cells.length !== 2) throw new Error(`After its kind, ${name} needs a strike and then a quantity.`);
    const [strike, quantity] = [levelIn(cells[0], `the strike of ${name}`, pick), numberIn(cells[1], `the quantity of ${name}`)];
    return KINDS[kind.toLowerCase().replace(" ", "_")].map((type) => ({ pick, type, strike, quantity }));
  });
}
