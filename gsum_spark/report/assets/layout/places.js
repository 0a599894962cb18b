// Places marks so that closely tied ones lie together, and none overlap. The same ties always give the same picture.

import { backbone, closeness } from "./backbone.js";

const STEPS = 150;
const GOLDEN_ANGLE = 2.39996;

// Fills in the lengths of all shortest paths. `apart` gives that of two points without one, from the longest.
export function shortestPaths(lengths, apart) {
  lengths.forEach((onward, via) => {
    for (const row of lengths)
      for (let to = 0; to < row.length; to++) row[to] = Math.min(row[to], row[via] + onward[to]);
  });
  const unjoined = apart(Math.max(...lengths.map((row) => Math.max(...row.filter(Number.isFinite)))));
  return lengths.map((row) => row.map((length) => (Number.isFinite(length) ? length : unjoined)));
}

// Shortest paths along the backbone, where a close tie is short. Marks that no path joins lie a little further apart.
function distances(ties, totals) {
  const lengths = totals.map((_, one) => Float64Array.from(totals, (_, other) => (one === other ? 0 : Infinity)));
  const chosen = backbone(ties, totals);
  const closest = Math.max(...chosen.map((tie) => closeness(tie, totals)));
  for (const tie of chosen)
    lengths[tie.one][tie.other] = lengths[tie.other][tie.one] = Math.min((closest / closeness(tie, totals)) ** 0.2, 3);
  return shortestPaths(lengths, (longest) => 1 + 0.7 * longest);
}

// Stress by gradient descent over pairs, with steps that shrink (Zheng, Pawar and Goodman 2018).
export function leastStress(lengths) {
  const count = lengths.length;
  const points = lengths.map((_, mark) =>
    [Math.cos, Math.sin].map((wave) => Math.sqrt(mark + 0.5) * wave(mark * GOLDEN_ANGLE)),
  );
  const longest = Math.max(...lengths.map((row) => Math.max(...row)), 1);
  for (let step = 0; step < 40; step++) {
    const rate = longest ** 2 * (0.01 / longest ** 2) ** (step / 39);
    for (let turn = 1; turn < count; turn++) {
      for (let one = 0; one < count; one++) {
        const other = (one + 1 + ((turn + 7 * step) % (count - 1))) % count;
        const [from, to, wanted] = [points[one], points[other], lengths[one][other]];
        const [dx, dy] = [to[0] - from[0] || 1e-6, to[1] - from[1]];
        const pull = (Math.min(rate / wanted ** 2, 1) * (1 - wanted / Math.sqrt(dx * dx + dy * dy))) / 2;
        from[0] += pull * dx;
        from[1] += pull * dy;
        to[0] -= pull * dx;
        to[1] -= pull * dy;
      }
    }
  }
  return points;
}

// Turns the points so that their longer axis is level, and then by a further angle.
export function upright(points, further = 0) {
  const mean = (of) => points.reduce((total, point) => total + of(point), 0) / points.length;
  const [x0, y0] = [mean(([x]) => x), mean(([, y]) => y)];
  const spread =
    Math.atan2(
      2 * mean(([x, y]) => (x - x0) * (y - y0)),
      mean(([x, y]) => (x - x0) ** 2 - (y - y0) ** 2),
    ) / 2;
  const angle = spread + further;
  return points.map(([x, y]) => [x * Math.cos(angle) + y * Math.sin(angle), y * Math.cos(angle) - x * Math.sin(angle)]);
}

// Turns the points' longer axis along the longer side of the picture, and stretches them to fill it.
function fitted(points, width, height) {
  const turned = upright(points, height > width ? Math.PI / 2 : 0);
  const ranges = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...turned.map((point) => point[axis]))));
  const [least, used] = [
    Math.max(...ranges.map(([low, high]) => high - low), 1e-9) / 3,
    1 - 0.62 / Math.sqrt(points.length),
  ];
  return turned.map((point) =>
    ranges.map(
      ([low, high], axis) =>
        (0.5 + (used * (point[axis] - (low + high) / 2)) / Math.max(high - low, least)) * [width, height][axis],
    ),
  );
}

// Pushes overlapping boxes apart along the axis on which they overlap less.
function separate(points, boxes, sides) {
  for (let step = 0, moved = true; step < STEPS && moved; step++) {
    moved = false;
    points.forEach((point, one) => {
      for (let other = 0; other < one; other++) {
        const [dx, dy] = [
          point[0] - points[other][0],
          point[1] + boxes[one].drop - points[other][1] - boxes[other].drop,
        ];
        const [acrossX, acrossY] = [
          boxes[one].half[0] + boxes[other].half[0] - Math.abs(dx),
          boxes[one].half[1] + boxes[other].half[1] - Math.abs(dy),
        ];
        if (acrossX <= 0.5 || acrossY <= 0.5) continue;
        const [axis, push] =
          acrossX < acrossY ? [0, (dx < 0 ? -0.5 : 0.5) * acrossX] : [1, (dy < 0 ? -0.5 : 0.5) * acrossY];
        point[axis] += push;
        points[other][axis] -= push;
        moved = true;
      }
    });
    points.forEach((point, mark) => {
      const { half, drop } = boxes[mark];
      point[0] = Math.min(Math.max(point[0], half[0]), sides[0] - half[0]);
      point[1] = Math.min(Math.max(point[1], half[1] - drop), sides[1] - half[1] - drop);
    });
  }
  return points;
}

// Returns the centre of each mark. Its box has `half` a width and a height, and its middle lies `drop` below that centre.
export function placesOf(ties, totals, boxes, width, height) {
  return separate(fitted(leastStress(distances(ties, totals)), width, height), boxes, [width, height]);
}
