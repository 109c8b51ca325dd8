// Vols across strikes and expiries, within the range that was quoted.

import { post } from "../api.js";
import { axis, chart, draw, interpolate, scaled, spaced } from "../charts.js";
import { card, el, note, notes } from "../dom.js";
import { cubeOf, smileOf } from "../selection.js";
import { unitsOf } from "../units.js";

export async function surfaceView({ root, signal, lead, leadPicker, market, number, offer }) {
  const cube = cubeOf(market), tenor = cube?.cells[number][1];
  const picks = market.smiles.map((_, i) => smileOf(lead, i))
    .filter(({ model, smile }, i) => model && (model.curve || smile.strikes.length > 1) && cube?.cells[i][1] === tenor)
    .sort((a, b) => a.smile.expiry - b.smile.expiry);
  const smiles = picks.map(({ smile }) => smile), expiries = smiles.map(({ expiry }) => expiry);
  if (leadPicker()) root.append(el("div.row", {}, leadPicker()));
  if (!(expiries[0] < expiries.at(-1))) return root.append(note(`A surface needs fitted smiles at two expiries or more${tenor ? `, and the ${tenor} tenor has fewer` : ""}.`));
  const { model } = picks[0], units = unitsOf(picks[0]);

  if (!model.curve) {
    const { isRate } = picks[0], node = chart("surface", "tall");
    const grids = smiles.map(({ strikes }) => spaced(strikes[0], strikes.at(-1), 41));
    const x = grids.map((grid, i) => grid.map((k) => (isRate ? 1e4 * (k - smiles[i].forward) : k / smiles[i].forward)));
    const z = grids.map((grid, i) => grid.map((k) => units.vol * interpolate(k, smiles[i].strikes, smiles[i].model_vols)));
    root.append(card("whole", `Implied vol${tenor ? `, ${tenor} tenor` : ""}, drawn through the model's vols at the quotes`, node));
    return drawSurface(node, x, expiries, z, isRate ? "Strike less forward, bp" : "Strike / forward", units.volName);
  }
  const edges = [0, -1].map((end) => smiles.map(({ strikes, forward }) => strikes.at(end) / forward));
  const strikes = spaced(Math.max(Math.min(...edges[0]), 0.5), Math.min(Math.max(...edges[1]), 1.6), 67);
  const times = spaced(Math.sqrt(expiries[0]), Math.sqrt(expiries.at(-1)), 36).map((root) => root * root);
  const request = { model, expiries: times, strikes, strike_type: "moneyness" }, reply = await post("surface", request, signal);
  offer("surface", request, reply);
  const quoted = (rows) => rows.map((row, i) => {
    const [low, high] = edges.map((edge) => interpolate(times[i], expiries, edge));
    return scaled(row.map((vol, j) => (strikes[j] >= low && strikes[j] <= high ? vol : null)), 100);
  });
  const nodes = [chart("surface", "tall"), chart("local", "tall")];
  const warnings = reply.warnings.filter(({ code }) => code !== "extrapolated");
  root.append(card("half", "Implied vol", nodes[0]), card("half", "Local vol", nodes[1]), el("div.notes", {}, notes(warnings)));
  drawSurface(nodes[0], strikes, times, quoted(reply.implied_vols), "Strike / forward", "Black vol, %");
  drawSurface(nodes[1], strikes, times, quoted(reply.local_vols), "Level / forward", "Local vol, %");
}

let hasWebGl;

function drawSurface(node, x, y, z, across, height) {
  hasWebGl ??= Boolean(document.createElement("canvas").getContext("webgl"));
  const colours = { colorscale: "Viridis", colorbar: { thickness: 10, len: 0.6, outlinewidth: 0 } };
  if (hasWebGl) {
    const rows = Array.isArray(x[0]) ? x.map((row, i) => row.map(() => y[i])) : y;
    const away = Math.max(1, (1.4 * node.clientHeight) / node.clientWidth);
    const side = (text) => ({ title: { text, font: { size: 12 } }, nticks: 6 });
    const scene = {
      xaxis: side(across), yaxis: side("Years"), zaxis: side(height),
      camera: { eye: { x: 1.15 * away, y: -1.55 * away, z: 0.7 * away }, center: { z: -0.15 } }, aspectratio: { x: 1, y: 1, z: 0.7 },
    };
    return draw(node, [{ type: "surface", x, y: rows, z, ...colours }], { scene, hovermode: "closest", margin: { l: 0, r: 0, t: 0, b: 0 } });
  }
  // Remote desktops often have no WebGL.
  const grid = Array.isArray(x[0]) ? spaced(Math.min(...x.flat()), Math.max(...x.flat()), 81) : x;
  const within = (i) => grid.map((at) => (at >= x[i][0] && at <= x[i].at(-1) ? interpolate(at, x[i], z[i]) : null));
  const flat = { type: "heatmap", x: grid, y, z: grid === x ? z : z.map((_, i) => within(i)), ...colours };
  return draw(node, [flat], { xaxis: axis(across), yaxis: axis("Years"), hovermode: "closest" });
}
