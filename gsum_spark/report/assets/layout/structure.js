// Places the nodes of two small graphs so that their edges are about 1 long, their rings are regular, and the nodes that
// map to each other lie at the same places.

import { leastStress, shortestPaths, upright } from "./places.js";

const MAX_RING = 8;
const SWEEPS = 120;

// The nodes of a shortest cycle through an edge, in order, or none if that is long.
function ringThrough(around, src, dst) {
  const before = new Map([[src, -1]]);
  for (let [front, depth] = [[src], 1]; depth < MAX_RING && !before.has(dst); depth++) {
    front = front.flatMap((node) =>
      [...around[node]].filter(
        (next) => !before.has(next) && !(node === src && next === dst) && before.set(next, node),
      ),
    );
  }
  const ring = [];
  for (let node = dst; before.has(node); node = before.get(node)) ring.push(node);
  return ring;
}

// How far apart every two nodes should lie: 1 along an edge, evenly around a common neighbour, and by a ring's chords.
function wantedLengths(graph) {
  const around = graph.ids.map(() => new Set());
  graph.src.forEach((src, edge) => (around[src].add(graph.dst[edge]), around[graph.dst[edge]].add(src)));
  const lengths = around.map((_, one) => Float64Array.from(around, (_, other) => (one === other ? 0 : Infinity)));
  const shorten = (one, other, length) => (lengths[one][other] = Math.min(lengths[one][other], length));
  around.forEach((own, node) => {
    for (const one of own) {
      shorten(node, one, 1);
      for (const other of own) shorten(one, other, own.size > 3 ? 1.65 : Math.sqrt(3));
    }
  });
  for (const ring of graph.src.map((src, edge) => ringThrough(around, src, graph.dst[edge]))) {
    const chord = (steps) => Math.abs(Math.sin((Math.PI * steps) / ring.length) / Math.sin(Math.PI / ring.length));
    ring.forEach((one, at) => ring.forEach((other, to) => shorten(one, other, chord(at - to))));
  }
  return shortestPaths(lengths, (longest) => 1.5 + 0.45 * longest);
}

// Stress majorization, a node at a time. Near pairs count most, and far ones only keep their distance.
function polished(points, lengths) {
  let stress = 0;
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    stress = 0;
    points.forEach((point, one) => {
      let [x, y, total] = [0, 0, 0];
      points.forEach((other, at) => {
        if (at === one) return;
        const [dx, dy, wanted] = [point[0] - other[0] || (one - at) * 1e-6, point[1] - other[1], lengths[one][at]];
        const apart = Math.sqrt(dx * dx + dy * dy);
        const weight = 1 / Math.min(wanted, Math.max(apart, 1)) ** 2 / (wanted * wanted) ** (wanted > 2.01 ? 1.5 : 0.5);
        x += weight * (other[0] + (wanted * dx) / apart);
        y += weight * (other[1] + (wanted * dy) / apart);
        total += weight;
        stress += weight * (apart - wanted) ** 2;
      });
      if (total) points[one] = [x / total, y / total];
    });
  }
  return { points, stress };
}

// Turns, and if need be mirrors, points so that each lies as near to its target as it can. Some have no target.
function turnedOnto(points, targets) {
  const pairs = points.flatMap((point, node) => (targets[node] ? [[point, targets[node]]] : []));
  const mean = (of) => pairs.reduce((total, pair) => total + of(...pair), 0) / Math.max(pairs.length, 1);
  const [x0, y0, u0, v0] = [mean(([x]) => x), mean(([, y]) => y), mean((_, [u]) => u), mean((_, [, v]) => v)];
  const [{ mirror, cos, sin }] = [1, -1]
    .map((mirror) => ({
      mirror,
      cos: mean(([x, y], [u, v]) => (x - x0) * (u - u0) + mirror * (y - y0) * (v - v0)),
      sin: mean(([x, y], [u, v]) => (x - x0) * (v - v0) - mirror * (y - y0) * (u - u0)),
    }))
    .sort((one, other) => Math.hypot(other.cos, other.sin) - Math.hypot(one.cos, one.sin));
  const angle = Math.atan2(sin, cos);
  return points.map(([x, y]) => [
    u0 + (x - x0) * Math.cos(angle) - mirror * (y - y0) * Math.sin(angle),
    v0 + (x - x0) * Math.sin(angle) + mirror * (y - y0) * Math.cos(angle),
  ]);
}

const freePlaces = (lengths) => polished(leastStress(lengths), lengths);

// Returns the places of the query's nodes and of the graph's, around the origin. `images` maps the one to the other.
export function pairPlaces(query, graph, images) {
  const [mine, lengths] = [upright(freePlaces(wantedLengths(query)).points), wantedLengths(graph)];
  const targets = [];
  images.forEach((image, node) => image >= 0 && (targets[image] = mine[node]));
  const free = freePlaces(lengths);
  const start = turnedOnto(free.points, targets).map((point, node) => targets[node] ?? point);
  const anchored = polished(start, lengths); // it may stay tangled, if the graphs differ much
  const both = [mine, turnedOnto((anchored.stress < 1.3 * free.stress + 0.05 ? anchored : free).points, targets)];
  const centre = [0, 1].map((axis) => {
    const values = both.flat().map((point) => point[axis]);
    return (Math.min(...values) + Math.max(...values)) / 2;
  });
  return both.map((points) => points.map(([x, y]) => [x - centre[0], y - centre[1]]));
}
