// Draws a query beside its match, at one scale, with the edits marked. Molecules are drawn as chemists draw them.

import { pairPlaces } from "../layout/structure.js";
import { data } from "../shared/columns.js";
import { element, shape } from "../shared/elements.js";
import { counted, shortened } from "../shared/words.js";

const UNIT = 30; // the length of an edge
const MARGIN = 22;
const WIDE = 560; // A wider picture gets a row of the page to itself, or its labels would be too small to read.
const LETTER = 7; // about the width of one
const MAX_LETTERS = 28;
const APART = 6; // from its axis, each of two edges that lead both ways
const LEAST = [170, 90]; // of a picture's width and height, so that a tiny graph is not blown up
const STROKES = { 1: [0], 2: [-2.4, 2.4], 3: [-3.6, 0, 3.6] }; // of each type of bond, beside its axis

const written = (label) => shortened(label, MAX_LETTERS);
const halfWidth = (label) => (LETTER * written(label).length) / 2;
const isMutual = (graph, edge) =>
  data.directed && graph.src.some((src, back) => src === graph.dst[edge] && graph.dst[back] === graph.src[edge]);
const keyOf = (ends) => JSON.stringify(data.directed ? ends : [...ends].sort());
const line = ([x1, y1], [x2, y2], attributes, ...content) => shape("line", { x1, y1, x2, y2, ...attributes }, content);

// Returns a function that gives the point so far along an edge, and so far to its left.
function along(from, to) {
  const length = Math.hypot(to[0] - from[0], to[1] - from[1]) || 1;
  const [dx, dy] = [(to[0] - from[0]) / length, (to[1] - from[1]) / length];
  return Object.assign((far, aside) => [from[0] + far * dx + aside * dy, from[1] + far * dy - aside * dx], {
    span: length,
  });
}

function edgeShapes(graph, edge, points, radii, inner) {
  const [src, dst, label] = [graph.src[edge], graph.dst[edge], graph.edge_labels[edge]];
  const at = along(points[src], points[dst]);
  const [across, down] = [0, 1].map((axis) => Math.abs(points[dst][axis] - points[src][axis]) / at.span);
  const clear = (node) =>
    Math.min(
      Math.max(radii[node], halfWidth(graph.labels[node]) * (radii[node] > 4)) / across,
      radii[node] / down || 0,
    );
  const [start, end] = data.molecules ? [radii[src], at.span - radii[dst]] : [clear(src) + 2, at.span - clear(dst) - 2];
  const mutual = isMutual(graph, edge);
  const aside = mutual ? APART : 0;
  const strokes = data.molecules && Object.hasOwn(STROKES, label) ? STROKES[label] : [aside];
  const parts = strokes.map((own) => line(at(start, own), at(end, own)));
  if (data.directed) {
    const corners = [at(end, aside), at(end - 7, aside + 3), at(end - 7, aside - 3)];
    parts.push(shape("polygon", { points: corners.join(" ") }));
  }
  if (data.molecules && label === "4") {
    const side = inner(src, dst, at) * 4.5;
    parts.push(line(at(Math.max(start, 4), side), at(Math.min(end, at.span - 4), side), { class: "aromatic" }));
  } else if (label && !(data.molecules && Object.hasOwn(STROKES, label))) {
    const [x, y] = at(mutual ? start + 0.7 * (end - start) : (start + end) / 2, 2.4 * aside);
    parts.push(shape("text", { x, y, class: "of-edge" }, written(label)));
  }
  return parts;
}

// Tells on which side of an aromatic bond its ring lies: where the nearer aromatic bonds lead.
function ringSide(graph, points) {
  const around = graph.ids.map(() => []);
  graph.src.forEach((src, edge) => {
    if (graph.edge_labels[edge] !== "4") return;
    around[src].push(graph.dst[edge]);
    around[graph.dst[edge]].push(src);
  });
  return (src, dst, at) => {
    const [origin, left] = [at(0, 0), at(0, 1)];
    const beside = (node) =>
      [0, 1].reduce((sum, axis) => sum + (points[node][axis] - origin[axis]) * (left[axis] - origin[axis]), 0);
    return [...around[src], ...around[dst]].reduce((sum, node) => sum + Math.sign(Math.round(beside(node))), 0) < 0
      ? -1
      : 1;
  };
}

function picture(side, graph, places, edits, [width, height]) {
  const [points, marks] = [places.map((point) => point.map((value) => UNIT * value)), new Map()];
  for (const edit of edits.filter((own) => own[side] !== undefined))
    marks.set(keyOf([edit[side]].flat()), edit.edit.split(" ")[0]);
  const linked = new Set([...graph.src, ...graph.dst]);
  const names = graph.labels.map((label, node) => (data.molecules && label === "C" && linked.has(node) ? "" : label));
  const radii = names.map((name) => (name ? 8 : data.molecules ? 0 : 4));
  const [edgeMarks, nodeMarks] = [
    graph.src.map((src, edge) => {
      const mark = marks.get(keyOf([graph.ids[src], graph.ids[graph.dst[edge]]]));
      const [at, aside] = [along(points[src], points[graph.dst[edge]]), isMutual(graph, edge) ? APART : 0];
      return mark && line(at(0, aside), at(at.span, aside), { class: `edit ${mark}` });
    }),
    points.map(([cx, cy], node) => {
      const mark = marks.get(keyOf([graph.ids[node]]));
      return mark && shape("circle", { cx, cy, r: 11, class: `edit ${mark}` });
    }),
  ];
  const nodes = points.map(([x, y], node) =>
    shape(
      "g",
      {},
      shape("title", {}, shortened(`${graph.ids[node]} ${graph.labels[node]}`, 200)),
      shape("circle", {
        cx: x,
        cy: y,
        r: names[node] || data.molecules ? 8 : 4,
        class: radii[node] === 4 ? "dot" : "target",
      }),
      names[node] && shape("text", { x, y }, written(names[node])),
    ),
  );
  const inner = ringSide(graph, points);
  const title = side === "query" ? "Query" : "Match";
  const described = `${title}: ${counted(graph.ids.length, "node")}, ${counted(graph.src.length, "edge")}, ${marks.size} of them edited`;
  return element(
    "figure",
    { class: side },
    shape(
      "svg",
      { viewBox: [-width / 2, -height / 2, width, height].join(" "), role: "img", "aria-label": described },
      edgeMarks,
      nodeMarks,
      graph.src.map((_, edge) => edgeShapes(graph, edge, points, radii, inner)),
      nodes,
    ),
    element("figcaption", {}, title),
  );
}

export function pairPictures({ query, graph, images, edits }) {
  const widest = (labels) => Math.max(0, ...[query, graph].flatMap((own) => own[labels]).map(halfWidth));
  const [ofNodes, ofEdges] = data.molecules ? [0, 0] : [widest("labels"), widest("edge_labels")];
  const stretch = data.molecules ? 1 : 1.5 + (1.5 * ofNodes + 2 * ofEdges) / UNIT;
  const both = pairPlaces(query, graph, images).map((own) => own.map((point) => point.map((value) => stretch * value)));
  const size = LEAST.map((least, axis) =>
    Math.max(least, ...both.flat().map((point) => 2 * (UNIT * Math.abs(point[axis]) + MARGIN + (axis ? 0 : ofNodes)))),
  );
  return element(
    "div",
    { class: size[0] > WIDE ? "pair wide" : "pair", style: `max-width: ${Math.round(2.5 * size[0])}px` },
    picture("query", query, both[0], edits, size),
    picture("graph", graph, both[1], edits, size),
  );
}
