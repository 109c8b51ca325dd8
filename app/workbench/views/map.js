// Parameters and fit errors of every smile. A click opens that smile.

import { advised } from "../advice.js";
import { FAULT, SCALE, SIGNED_SCALE, asText, axis, chart, dots, draw, expiryAxis } from "../charts.js";
import { card, el, hint } from "../dom.js";
import { atmVolOf, boundsAt, cubeOf, isSurface, labelOf, missesOf, onCube, parametersAt, smileOf, statusOf } from "../selection.js";
import { unitsOf } from "../units.js";

const MOST_LISTED = 30;
const CROSS = { symbol: "x", size: 9, color: FAULT, line: { color: "#fff", width: 1 } };
const RING = { symbol: "circle", size: 15, color: "#ffffff00", line: { color: "#f59e0b", width: 2 } };

export async function mapView({ root, lead, leadPicker, market, show }) {
  const picks = market.smiles.map((_, i) => smileOf(lead, i)), cube = cubeOf(market), labels = market.smiles.map(labelOf);
  const each = (read) => picks.map((pick) => (pick.model ? read(pick) : null));
  const misses = each((pick) => missesOf(pick)), parameters = each(parametersAt);
  const bounds = each(boundsAt), isBound = (i, name) => picks[i].smile?.filled || bounds[i]?.some((bound) => !name || bound === name);
  const names = [...new Set(parameters.flatMap((own) => own?.map(({ name }) => name) ?? []))];
  const units = picks.filter(({ model }) => model).slice(0, 1).map(unitsOf)[0];
  const panels = [
    { title: "RMSE, bp", values: misses.map((own) => own?.rmse) },
    { title: "Worst miss, bp", values: misses.map((own) => own?.worst) },
    { title: `At the money: ${units?.volName ?? "vol"}`, values: each((pick) => atmVolOf(pick) * units.vol) },
    ...names.map((name) => ({ title: name, name, values: parameters.map((own) => own?.find((one) => one.name === name)?.value) }))
      .filter(({ name, values }) => new Set(values.filter((value) => value != null)).size > 1 || picks.some((_, i) => isBound(i, name))),
  ];
  const nodes = panels.map((_, place) => chart(`map-${place}`, "pointing"));
  const troubled = picks.filter((pick) => ["failed", "poor_fit"].includes(statusOf(pick)));
  const told = troubled.filter(({ error }) => error || !isSurface(lead));
  const trouble = told.slice(0, MOST_LISTED).map(({ error, result, number }) =>
    advised(error ?? result.warnings[0], error ? "error" : "warning", labels[number], lead.card, number));
  if (isSurface(lead)) trouble.unshift(...picks[0].result.warnings.map((warning) => advised(warning, "warning", "", lead.card)));
  if (told.length > MOST_LISTED) trouble.push(hint(`And ${told.length - MOST_LISTED} more. The Parameters view lists them all.`));
  root.append(
    el("div.row", {}, leadPicker(), hint("Click a point to open its smile. A red cross marks a poor or failed fit, and an orange ring a parameter on its bound",
      picks.some(({ smile }) => smile?.filled) ? ", or a node filled from its neighbours." : ".")),
    ...panels.map(({ title }, i) => card(panels.length < 5 ? "half" : "third", title, nodes[i])),
    el("div.notes", {}, trouble),
  );
  const numbers = picks.map((_, i) => i), expiries = picks.map(({ smile }) => smile?.expiry);
  await Promise.all(panels.map(async ({ name, values }, place) => {
    const where = (i) => (cube ? cube.cells[i].toReversed() : [expiries[i], values[i] ?? 0]);
    const marks = (marked, marker, kind) =>
      ({ name: kind, x: marked.map((i) => where(i)[0]), y: marked.map((i) => where(i)[1]), mode: "markers", marker, hoverinfo: "skip" });
    const text = labels.map((label, i) => asText(label) + (picks[i].smile?.filled ? ", filled from its neighbours" : isBound(i, name) ? ", on a bound" : ""));
    const hovertemplate = `%{text}: %{${cube ? "z" : "y"}:.4g}<extra></extra>`;
    const [trace, layout] = cube
      ? heatMap(cube, values, { text: onCube(cube, text), customdata: onCube(cube, numbers), hovertemplate })
      : [{ ...dots(expiries, values, "", lead.colour), text, customdata: numbers, hovertemplate }, { xaxis: expiryAxis(expiries), yaxis: axis("") }];
    const traces = [trace, marks(troubled.map(({ number }) => number), CROSS, "Poor"), marks(numbers.filter((i) => isBound(i, name)), RING, "On a bound")];
    const drawn = await draw(nodes[place], traces, { ...layout, hovermode: "closest", showlegend: false });
    drawn?.on("plotly_click", ({ points }) => points[0].customdata != null && setTimeout(() => show("Smile", points[0].customdata)));
  }));
}

export function heatMap(cube, values, more) {
  const isSigned = values.some((value) => value < 0);
  const trace = {
    type: "heatmap", x: cube.tenors, y: cube.expiries, z: onCube(cube, values), xgap: 1, ygap: 1, hoverongaps: false,
    colorscale: isSigned ? SIGNED_SCALE : SCALE, zmid: isSigned ? 0 : undefined, colorbar: { thickness: 10, outlinewidth: 0 }, ...more,
  };
  const side = (name, count, flip) => axis(name, { type: "category", showgrid: false, range: flip ? [count - 0.5, -0.5] : [-0.5, count - 0.5] });
  return [trace, { xaxis: side("Tenor", cube.tenors.length), yaxis: side("Expiry", cube.expiries.length, true) }];
}
