// The sentences that account for every node and edge of a view: what is drawn or listed, and how much is not.

import { WHOLE, countedOn, groups, nounsOf } from "../data/groups.js";
import { layerOf, remainder } from "../data/ties.js";
import { data } from "../shared/columns.js";
import { sum } from "../shared/rows.js";
import { capital, counted, figure, listed, percent } from "../shared/words.js";

const withShare = (part, whole) => `${figure(part)} (${percent(whole ? part / whole : 0)})`;
const ofAll = (layer, amount) =>
  layer.measure.noun ? `the ${counted(amount, layer.measure.noun)}` : `the weight of ${figure(amount)}`;
export const hasDropped = (layer) => data.dropped > 0 && !layer.type;

function drawnGroups({ group, level, marks, candidates, isSupernode, parts }) {
  if (isSupernode) return marks.length < candidates && `Its ${figure(marks.length - 1)} strongest partners are drawn.`;
  const rest = groups.size[group] - sum(marks, (own) => groups.size[own]);
  if (!rest) return false;
  const allListed = sum(parts, (own) => groups.size[own]) === groups.size[group];
  const known = group === WHOLE ? data.levels.counts[level] : allListed && parts.length;
  const which = data.method.with_partners ? "the largest, each with its strongest partner" : "the largest";
  const others = known ? countedOn(level, known - marks.length) : "the others";
  const nodes = `${counted(rest, "node")} (${percent(rest / groups.size[group])})`;
  return `The picture has ${countedOn(level, marks.length)}: ${which}. It leaves out ${others}, with ${nodes}.`;
}

function drawnEdges({ group, marks, layer, isSupernode }, lines) {
  const [whole, inside] = isSupernode
    ? [layer.total(group), layer.inside(group)]
    : [layer.inside(group), sum(marks, (own) => layer.inside(own) || 0)];
  if (!whole)
    return whole === 0 && `There are no edges ${isSupernode ? "at" : "within"} it${layer.type ? " of this type" : ""}.`;
  const inLines = sum(
    isSupernode ? lines.filter(({ src, dst }) => src === group || dst === group) : lines,
    ({ amount }) => amount,
  );
  const rest = remainder(whole, inside + inLines);
  const parts = [
    `${withShare(inside, whole)} inside ${isSupernode ? "it" : "the discs"}`,
    `${withShare(inLines, whole)} in ${isSupernode ? "its lines" : counted(lines.length, "line")}`,
    rest > 0 && `${withShare(rest, whole)} not drawn${hasDropped(layer) ? " or dropped to fit the budget" : ""}`,
  ];
  return `Of ${ofAll(layer, whole)} ${isSupernode ? "at it" : group === WHOLE ? "in all" : "within it"}: ${listed(parts.filter(Boolean))}.`;
}

function markedLines({ marks, level }, lines) {
  const { drawn_ties: key, tie_flags: titles } = data.method;
  const [between, insides] = [
    sum(lines, ({ out, back }) => (out > 0) + (back > 0)),
    sum(marks, (own) => Number(layerOf(0, key).inside(own) > 0)),
  ];
  const where = `${counted(between, "pair")} between these ${nounsOf(level)[1]}, and ${figure(insides)} inside`;
  return `${capital(titles[key])}: ${where}. The lines are all of those between, and no others.`;
}

export function pictureCaption(view, { lines, byMethod }) {
  const shrunk = view.marks.some((group) => groups.strays?.[group] === groups.size[group]);
  const width = `a line's width its ${view.layer.measure.title.toLowerCase()}`;
  return [
    drawnGroups(view),
    drawnEdges(view, lines),
    byMethod && markedLines(view, lines),
    data.method.legend,
    `A disc's area shows its nodes${shrunk ? ", though strays may be drawn smaller" : ""}${lines.length ? `, and ${width}` : ""}.`,
    lines.length > 0 &&
      `A dashed line has less than chance would give${data.graph.directed ? ", and an arrow means that most run one way" : ""}.`,
  ];
}

// Says how much the ties hold that a list lacks. `whole` is what all ties hold.
export function tiesLeftOut(layer, missing, whole) {
  if (missing === 0) return false;
  const amount = Number.isNaN(missing)
    ? ""
    : `, with ${layer.words(missing)} (${percent(missing / whole)} of what runs between groups)`;
  if (hasDropped(layer)) return `Left out: ties that the summary dropped to fit its budget${amount}.`;
  return `Left out, to keep this page small: weaker ties${amount}. The summary's table ${layer.type ? "layers" : "superedges"} has all.`;
}
