// The matrix of the drawn groups: each cell is a tie, coloured by how it compares with chance.

import { groups, nameOf, nounsOf, titleOf } from "../data/groups.js";
import { densityOf, layerOf, pairsOf } from "../data/ties.js";
import { toGroup } from "../data/view.js";
import { matrixOrder } from "../layout/order.js";
import { go } from "../shared/address.js";
import { chart, isNarrow, plain, themed } from "../shared/charts.js";
import { data } from "../shared/columns.js";
import { byId, fill, note } from "../shared/elements.js";
import { figure, roughly, shortened, times } from "../shared/words.js";
import { hasDropped } from "./captions.js";

const REACH = 5; // colours run from 2^-5 to 2^5 times chance

// A cell is an amount, or NaN where the page cannot tell whether there are edges.
function cellsOf({ marks, layer }) {
  const whole = marks.map((group) => layer.leftOut(group) === 0);
  const cells = marks.map((src, row) =>
    marks.map((_, column) => (row === column ? layer.inside(src) : whole[row] || whole[column] ? 0 : NaN)),
  );
  const [places, flagged] = [new Map(marks.map((group, at) => [group, at])), []];
  const ties = layer.tiesAmong(marks);
  if (!hasDropped(layer))
    for (const { src, dst } of ties)
      cells[places.get(src)][places.get(dst)] = cells[places.get(dst)][places.get(src)] = 0;
  for (const pair of pairsOf(layer.type, ties, marks)) {
    const ends = [places.get(pair.src), places.get(pair.dst)];
    for (const [row, column] of data.graph.directed || pair.src === pair.dst ? [ends] : [ends, ends.toReversed()]) {
      cells[row][column] = layer.amountOf(pair);
      if (data.method.drawn_ties && !layer.type && layerOf(0, data.method.drawn_ties).amountOf(pair))
        flagged.push([row, column]);
    }
  }
  return { cells, flagged };
}

function cellWords(amount, src, dst, layer) {
  const ends = `${plain(shortened(titleOf(src), 44))}<br>${src === dst ? "inside" : `${data.graph.directed ? "to" : "and"} ${plain(shortened(titleOf(dst), 44))}`}`;
  if (Number.isNaN(amount)) return `${ends}<br>not known`;
  const byChance = layer.byChance(src, dst);
  const density = `${layer.measure.mean.toLowerCase()} ${figure(densityOf(amount, src, dst))}`;
  return `${ends}<br>${layer.words(amount)}, ${density}<br>${roughly(byChance)} by chance${amount ? `: ${times(amount / byChance)}` : ""}`;
}

function plotOf({ marks, layer }, cells, flagged, hasUnknown) {
  const order = matrixOrder(
    cells.map((row, src) => row.map((amount, dst) => densityOf(amount || 0, marks[src], marks[dst]))),
  );
  const grid = (of) => order.map((row) => order.map((column) => of(cells[row][column], marks[row], marks[column])));
  const [gap, powers] = [marks.length > 50 || hasUnknown ? 0 : 1, [-4, -2, 0, 2, 4]];
  const common = { type: "heatmap", xgap: gap, ygap: gap, hoverinfo: "skip" };
  const known = {
    ...common,
    z: grid((amount, src, dst) => (amount > 0 ? Math.log2(amount / layer.byChance(src, dst)) : null)),
    text: grid((amount, src, dst) => cellWords(amount, src, dst, layer)),
    hoverinfo: "text",
    zmin: -REACH,
    zmax: REACH,
    colorscale: [
      [0, themed("below")],
      [0.5, themed("even")],
      [1, themed("above")],
    ],
    colorbar: {
      thickness: 9,
      outlinewidth: 0,
      len: 0.7,
      xpad: 4,
      tickvals: powers,
      ticktext: ["1/16", "1/4", "1×", "4×", "16×"],
    },
  };
  // Hatching lies behind all cells, and shows through those that are not known.
  const pattern = { shape: "/", size: 5, solidity: 0.25, bgcolor: themed("card"), fgcolor: themed("unknown") };
  const hatching = {
    type: "bar",
    x: [(marks.length - 1) / 2],
    y: [marks.length],
    base: -0.5,
    width: marks.length,
    marker: { pattern },
    zorder: -1,
    hoverinfo: "skip",
    showlegend: false,
  };
  const empty = {
    ...common,
    z: grid((amount) => (amount === 0 ? 1 : null)),
    showscale: false,
    colorscale: [
      [0, themed("card")],
      [1, themed("card")],
    ],
  };
  const [x, y] = [1, 0].map((end) => flagged.map((cell) => order.indexOf(cell[end])));
  const dots = {
    mode: "markers",
    x,
    y,
    hoverinfo: "skip",
    showlegend: false,
    marker: { color: themed("text"), size: Math.min(Math.max(110 / marks.length, 1.5), 6) },
  };
  const tickvals = order.map((_, at) => at).filter((at) => at % Math.ceil(marks.length / (isNarrow() ? 16 : 28)) === 0);
  const short = (group) =>
    data.levels.columns
      ? shortened(nameOf(group), isNarrow() ? 10 : 22)
      : isNarrow()
        ? groups.number[group]
        : `${shortened(nameOf(group), 20)} · ${groups.number[group]}`;
  const axis = {
    showgrid: false,
    zeroline: false,
    constrain: "domain",
    fixedrange: true,
    ticks: "",
    automargin: true,
    tickvals,
    tickfont: { size: 10 },
  };
  const ticktext = (words) => tickvals.map((at) => plain(words(marks[order[at]])));
  return {
    data: [...(hasUnknown ? [hatching, empty] : []), known, dots],
    layout: {
      xaxis: {
        ...axis,
        range: [-0.5, marks.length - 0.5],
        ticktext: ticktext((group) => (data.levels.columns ? shortened(nameOf(group), 10) : groups.number[group])),
      },
      yaxis: { ...axis, range: [marks.length - 0.5, -0.5], ticktext: ticktext(short), scaleanchor: "x" },
    },
    click: (point) => go(toGroup(marks[order[point.y]]), { followedLink: true }),
  };
}

export function showMatrix(view) {
  const { cells, flagged } = cellsOf(view);
  const unknown = cells.some((row) => row.some(Number.isNaN));
  const { layer, marks } = view;
  const reasons = [
    marks.some((group) => layer.dropped(group) !== 0) && "the summary dropped to fit its budget",
    marks.some((group) => !(layer.leftOut(group) <= layer.dropped(group) + 1e-9 * layer.ends(group))) &&
      "this page leaves out",
  ];
  const why = `a tie that ${reasons.filter(Boolean).join(", or that ")}`;
  chart("matrix", () => plotOf(view, cells, flagged, unknown));
  fill(
    byId("matrix-caption"),
    note(
      `The drawn ${nounsOf(groups.level[marks[0]])[1]}, with like ones side by side${data.graph.directed ? "; edges run from a row to a column" : ""}.`,
      "Blue is more than chance would give, and orange less.",
      cells.some((row) => row.includes(0)) && "An empty cell has no edges.",
      unknown && `A hatched cell is not known: it has no edges, or ${why}.`,
      flagged.length > 0 &&
        `A dot marks a pair that is ${data.method.tie_flags[data.method.drawn_ties].toLowerCase()}.`,
    ),
  );
}
