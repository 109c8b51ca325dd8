// The implied tree of a fitted model, out to the chosen smile's expiry.

import { faultsOf } from "../advice.js";
import { post } from "../api.js";
import { FAULT, axis, chart, draw } from "../charts.js";
import { card, counted, el, notes, percent, settings } from "../dom.js";
import { documentOf, smileOf } from "../selection.js";
import { numberIn } from "../typed.js";
import { unitsOf } from "../units.js";
import { formState } from "../work.js";

// Nodes less likely than this are not drawn, and branches only up to this many steps.
const FAINTEST = 1e-5, MOST_BRANCHED = 40;

export async function treeView({ root, signal, lead, leadPicker, number, offer, redraw }) {
  const pick = smileOf(lead, number), { model, smile } = pick;
  if (!model) return root.append(el("div.notes", {}, faultsOf([pick])));
  const state = formState("tree", { method: "trinomial", space: "term_and_skew", steps: "20" });
  const isTrinomial = state.method === "trinomial", units = unitsOf(pick);
  root.append(settings("Implied tree", state, [
    ["method", "Kind", ["trinomial", "derman_kani", "barle_cakici"]],
    ...(isTrinomial ? [["space", "State space", ["term_and_skew", "term", "skew", "regular"]]] : []),
    ["steps", "Steps"],
  ], redraw, leadPicker()));
  const request = { model: await documentOf(pick, signal), expiry: smile.expiry, method: state.method, state_space: state.space, steps: numberIn(state.steps, "the steps") };
  const tree = await post("trees", request, signal);
  offer("trees", request, tree);

  const at = (level, i) => ({ x: tree.times[level], y: tree.nodes[level][i] * units.strike, chance: tree.arrow_debreu[level][i] / tree.discounts[level] });
  const isShown = ({ chance }) => chance > FAINTEST, column = (points, key) => points.map((point) => point[key]);
  const nodes = tree.local_vols.flatMap((row, level) => row.map((vol, i) => ({ ...at(level, i), vol: 100 * vol, level, i }))).filter(isShown);
  const branches = (request.steps > MOST_BRANCHED ? [] : nodes).flatMap((node) =>
    (isTrinomial ? [0, 1, 2] : [0, 1]).map((k) => at(node.level + 1, node.i + k)).filter(isShown).flatMap((end) => [node, end, { x: null, y: null }]));
  const overridden = tree.overrides.map(({ level, node }) => at(level, node)).filter(isShown), holder = chart("tree", "tall");
  const caption = `Colour is the local vol and size the chance. Crosses mark ${counted(overridden.length, "overridden node")}. Options are repriced to ${percent(tree.repricing_error, 2)} of the ATM price.`;
  root.append(card("whole", "Nodes", el("p.hint", {}, caption), holder), el("div.notes", {}, notes(tree.warnings)));
  const xy = (points) => ({ x: column(points, "x"), y: column(points, "y") }), largest = Math.min(16, 400 / request.steps + 2);
  draw(holder, [
    { ...xy(branches), mode: "lines", line: { color: "#d8dee4", width: 0.7 }, hoverinfo: "skip" },
    {
      ...xy(nodes), mode: "markers", customdata: column(nodes, "chance"),
      marker: {
        color: column(nodes, "vol"), size: nodes.map(({ chance }) => largest * (0.3 + 0.7 * chance ** 0.3)), line: { width: 0 }, opacity: 1,
        colorscale: "Viridis", colorbar: { thickness: 10, outlinewidth: 0, ticksuffix: "%" },
      },
      hovertemplate: "%{y:.5g}: local vol %{marker.color:.3g}%, chance %{customdata:.3g}<extra></extra>",
    },
    { ...xy(overridden), mode: "markers", marker: { symbol: "x-thin", size: 8, line: { color: FAULT, width: 1.2 } }, hoverinfo: "skip" },
  ], { xaxis: axis("Years"), yaxis: units.strikeAxis("Level"), hovermode: "closest", showlegend: false });
}
