// The picture of a view: a disc for each group, and lines for their ties. Discs and lines share one coordinate system.

import { groups, keyOf, nameOf, titleOf } from "../data/groups.js";
import { layerOf } from "../data/ties.js";
import { toGroup } from "../data/view.js";
import { backbone } from "../layout/backbone.js";
import { placesOf } from "../layout/places.js";
import { following, hashWith } from "../shared/address.js";
import { data } from "../shared/columns.js";
import { byId, fill, shape } from "../shared/elements.js";
import { sum } from "../shared/rows.js";
import { counted, shortened, times } from "../shared/words.js";
import { colouring } from "./colours.js";
import { zoomable } from "./zoom.js";

const INK = 0.11; // the share of the picture that discs cover
const [LABEL_HEIGHT, LABEL_FONT] = [15, "12px system-ui, sans-serif"];
const ruler = Object.assign(document.createElement("canvas").getContext("2d"), { font: LABEL_FONT });

function tiesBetween(marks, layer) {
  const places = new Map(marks.map((group, mark) => [group, mark]));
  const all = layer
    .tiesAmong(marks)
    .map((tie) => ({ ...tie, one: places.get(tie.src), other: places.get(tie.dst), amount: tie.out + tie.back }));
  return all.filter(({ amount }) => amount > 0);
}

// Returns the ties that are drawn, whether the method chose them, and whether there are more to draw.
export function linesOf({ marks, layer, group, isLeaf, allLines }) {
  const ties = tiesBetween(marks, layer);
  if (data.method.drawn_ties && !layer.type) {
    const flags = layerOf(0, data.method.drawn_ties);
    const has = (tie, backwards) => flags.amountOf({ tie: tie.tie, backwards }) > 0;
    const marked = ties.map((tie) => ({
      ...tie,
      out: tie.out * has(tie, false),
      back: tie.back && tie.back * has(tie, true),
    }));
    return {
      lines: marked.map((tie) => ({ ...tie, amount: tie.out + tie.back })).filter(({ amount }) => amount > 0),
      byMethod: true,
    };
  }
  const strongest = isLeaf
    ? ties.filter(({ src, dst }) => src === group || dst === group)
    : backbone(
        ties,
        marks.map((own) => layer.ends(own)),
      );
  return { lines: allLines ? ties : strongest, hasMore: strongest.length < ties.length };
}

function radiiOf(marks, width, height) {
  const nodes = (group) => groups.size[group];
  const linked = marks.filter((group) => groups.strays?.[group] !== nodes(group));
  const largest = Math.max(...(linked.length ? linked : marks).map(nodes)); // a group of strays would dwarf the others
  const sizes = marks.map((group) => Math.min(nodes(group), largest));
  const unit = Math.min(
    Math.sqrt(((marks.length > 50 ? INK / 2 : INK) * width * height) / Math.PI / sum(sizes)),
    (0.11 * Math.min(width, height)) / Math.sqrt(largest),
  );
  return sizes.map((size) => Math.max(unit * Math.sqrt(size), marks.length > 50 ? 4 : 9));
}

// The layout follows the edges of all types, so that the marks stay where they are when a type is picked.
function placedMarks({ marks, layer, isLeaf }, width, height) {
  const [radii, all] = [radiiOf(marks, width, height), layerOf(0, layer.key)];
  const labels = marks.map((group) => shortened(nameOf(group), width < 500 ? 16 : 26));
  const halves = labels.map((label) => ruler.measureText(label).width / 2 + 3);
  let boxes = radii.map((radius, mark) => ({
    half: [Math.max(radius + 5, halves[mark]), radius + 5 + LABEL_HEIGHT / 2],
    drop: LABEL_HEIGHT / 2,
  }));
  if (sum(boxes, ({ half }) => 4 * half[0] * half[1]) > 0.55 * width * height) {
    const spacing = 0.33 * Math.sqrt((width * height) / marks.length); // without labels, but with room to see the lines
    boxes = radii.map((radius) => ({ half: Array(2).fill(Math.max(radius + 2, spacing)), drop: 0 }));
  }
  const ties = tiesBetween(marks, all).filter(({ one, other }) => !isLeaf || one === 0 || other === 0);
  const points = placesOf(
    ties,
    marks.map((group) => all.ends(group)),
    boxes,
    width,
    height - (boxes[0].drop ? 0 : LABEL_HEIGHT),
  );
  return marks.map((group, mark) => ({
    group,
    x: points[mark][0],
    y: points[mark][1],
    radius: radii[mark],
    label: labels[mark],
    half: halves[mark],
  }));
}

// A line runs from rim to rim. It has an arrow if over twice as much runs one way as the other.
function lineShape(tie, placed, layer, widest) {
  const [from, to] = tie.back > tie.out ? [placed[tie.other], placed[tie.one]] : [placed[tie.one], placed[tie.other]];
  const length = Math.hypot(to.x - from.x, to.y - from.y) || 1;
  const along = (distance, aside = 0) => {
    const [dx, dy] = [(to.x - from.x) / length, (to.y - from.y) / length];
    return [from.x + dx * distance - dy * aside, from.y + dy * distance + dx * aside].map((value) => value.toFixed(1));
  };
  const [width, end] = [widest(tie.amount), length - to.radius];
  const head =
    data.graph.directed && Math.max(tie.out, tie.back) > 2 * Math.min(tie.out, tie.back) ? 5 + 1.3 * width : 0;
  const [[x1, y1], [x2, y2]] = [along(from.radius), along(end - head)];
  const ratio =
    tie.amount / (layer.byChance(tie.src, tie.dst) + (data.graph.directed ? layer.byChance(tie.dst, tie.src) : 0));
  return shape(
    "g",
    { class: ratio < 1 ? "tie weak" : "tie", "data-ends": `${keyOf(tie.src)} ${keyOf(tie.dst)}` },
    shape(
      "title",
      {},
      `${titleOf(from.group)}\n${titleOf(to.group)}\n${layer.words(tie.amount)}, ${times(ratio)} chance`,
    ),
    shape("line", { x1, y1, x2, y2, "stroke-width": width }),
    head > 0 &&
      shape("polygon", { points: [along(end), along(end - head, head / 2), along(end - head, -head / 2)].join(" ") }),
  );
}

function markShape({ group, x, y, radius }, view, colour, highlight) {
  const told = `${titleOf(group)}, ${counted(groups.size[group], "node")}`;
  const events = {
    pointerenter: () => highlight(group),
    focus: () => highlight(group),
    pointerleave: () => highlight(),
    blur: () => highlight(),
  };
  const kind = view.isLeaf && group === view.group ? "mark chosen" : "mark";
  return shape(
    "a",
    {
      class: kind,
      href: hashWith(toGroup(group)),
      click: following(toGroup(group)),
      "aria-label": told,
      "data-group": keyOf(group),
      ...events,
    },
    shape("title", {}, told),
    shape("circle", { cx: x, cy: y, r: radius, style: `fill: ${colour}` }),
  );
}

// Texts keep their size as the picture is zoomed, so more of them find room. Larger groups come first.
function labelShapes(placed, width, height, scale, offsetX, offsetY) {
  const [taken, most] = [[], placed.length > 50 ? 12 * scale : Infinity];
  return placed.map(({ group, x, y, radius, label, half }) => {
    const [middleX, middleY, number] = [scale * x + offsetX, scale * y + offsetY, String(groups.number[group])];
    const box = {
      x: Math.min(Math.max(middleX, half), width - half),
      y: middleY + scale * radius + 13,
      half,
    };
    const covers = (disc) =>
      Math.abs(scale * disc.x + offsetX - box.x) < half + scale * disc.radius - 4 &&
      Math.abs(scale * disc.y + offsetY - box.y + 4) < scale * disc.radius + 3;
    const inSight = middleX > 0 && middleX < width && box.y > 0 && box.y < height - 2;
    const clear =
      inSight &&
      taken.length < most &&
      !placed.some(covers) &&
      taken.every(
        (other) => Math.abs(other.x - box.x) >= other.half + half - 3 || Math.abs(other.y - box.y) >= LABEL_HEIGHT - 2,
      );
    if (clear) taken.push(box);
    return [
      !data.levels.columns &&
        scale * radius > 3.4 * number.length + 1.5 &&
        shape("text", { class: "number", x: middleX, y: middleY + 4 }, number),
      clear && shape("text", { class: "label", x: box.x, y: box.y }, label),
    ];
  });
}

export function showPicture(view, lines) {
  const { clientWidth: width, clientHeight: height } = byId("picture");
  if (!width) return;
  const [placed, { colourOf, legend }] = [placedMarks(view, width, height), colouring(view)];
  const heaviest = lines.reduce((most, { amount }) => Math.max(most, amount), 0);
  const widest = (amount) =>
    Math.max((lines.length > 300 ? 1.5 : lines.length > 60 ? 4 : 8) * Math.sqrt(amount / heaviest), 0.8);
  const drawn = lines.map((tie) => lineShape(tie, placed, view.layer, widest));
  const highlight = (group) => {
    svg.classList.toggle("pointing", group !== undefined);
    lines.forEach(({ src, dst }, at) => drawn[at].classList.toggle("own", src === group || dst === group));
  };
  const [world, labels] = [
    shape(
      "g",
      {},
      drawn,
      placed.map((mark) => markShape(mark, view, colourOf(mark.group), highlight)),
    ),
    shape("g", { "aria-hidden": true }),
  ];
  const svg = shape(
    "svg",
    { width, height, role: "group", tabindex: -1, "aria-label": "The groups and their ties" },
    world,
    labels,
  );
  const buttons = zoomable(svg, width, height, (scale, x, y) => {
    world.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
    fill(labels, labelShapes(placed, width, height, scale, x, y));
  });
  fill(byId("picture"), svg);
  fill(byId("zoom"), buttons);
  fill(byId("legend"), legend);
}
