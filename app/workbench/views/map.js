// Parameters and fit errors of every smile. A click opens that smile.

import { FAULT, SCALE, SIGNED_SCALE, asText, axis, chart, dots, draw } from "../charts.js";
import { card, el, note } from "../dom.js";
import { cubeOf, labelOf, onCube, smileOf } from "../selection.js";

const MOST_LISTED = 30;

export async function mapView({ root, lead, leadPicker, market, show }) {
  const picks = market.smiles.map((_, i) => smileOf(lead, i)), cube = cubeOf(market);
  const first = picks.find(({ model }) => model)?.model, labels = market.smiles.map(labelOf);
  const column = (read) => picks.map((pick) => (pick.model ? read(pick) : null));
  const misses = ({ smile }) => smile.model_vols.map((vol, i) => 1e4 * Math.abs(vol - smile.market_vols[i]));
  const panels = [
    ["RMSE, bp", column((pick) => Math.hypot(...misses(pick)) / Math.sqrt(pick.smile.strikes.length))],
    ["Worst miss, bp", column((pick) => Math.max(...misses(pick)))],
    ...Object.keys(first?.curve ? {} : first?.params ?? {}).map((name) => [name, column(({ model }) => model.params[name])]),
  ].filter(([, values], place) => place < 2 || new Set(values).size > 1);
  const nodes = panels.map((_, place) => chart(`map-${place}`));
  const troubled = picks.map((pick, i) => ({ ...pick, i })).filter(({ error, result }) => error || (!first.curve && result.status !== "ok"));
  const trouble = troubled.slice(0, MOST_LISTED).map(({ error, result, i }) =>
    note((error ?? result.warnings[0]).message, error ? "error" : "warning", labels[i]));
  if (troubled.length > MOST_LISTED) trouble.push(note(`And ${troubled.length - MOST_LISTED} more. Download the result to see them all.`));
  root.append(
    el("div.row", {}, leadPicker(), el("span.hint", {}, "Click a point to open its smile. A cross marks a poor or failed fit.")),
    ...panels.map(([title], i) => card(i < 2 || panels.length % 3 !== 2 ? "half" : "third", title, nodes[i])),
    el("div.notes", {}, trouble),
  );
  const text = labels.map(asText), numbers = picks.map((_, i) => i);
  await Promise.all(panels.map(async ([, values], place) => {
    const where = (i) => (cube ? cube.cells[i].toReversed() : [picks[i].smile?.expiry, values[i] ?? 0]);
    const crosses = {
      x: troubled.map(({ i }) => where(i)[0]), y: troubled.map(({ i }) => where(i)[1]), customdata: troubled.map(({ i }) => i),
      mode: "markers", marker: { symbol: "x-thin", size: 8, line: { color: FAULT, width: 1.5 } }, hoverinfo: "none",
    };
    const hovertemplate = `%{text}: %{${cube ? "z" : "y"}:.4g}<extra></extra>`;
    const [trace, layout] = cube
      ? heatMap(cube, values, { text: onCube(cube, text), customdata: onCube(cube, numbers), hovertemplate })
      : [{ ...dots(picks.map(({ smile }) => smile?.expiry), values, "", lead.colour), text, customdata: numbers, hovertemplate },
        { xaxis: axis("Expiry, years", { type: "log", dtick: "D2", tickformat: "~g" }), yaxis: axis("") }];
    const drawn = await draw(nodes[place], [trace, crosses], { ...layout, hovermode: "closest", showlegend: false });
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
