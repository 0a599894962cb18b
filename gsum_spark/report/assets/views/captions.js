// The sentences that account for every node and edge of a view: what is drawn or listed, and how much is not.

import { WHOLE, countedOn, groups, nounsOf } from "../data/groups.js";
import { layerOf, remainder } from "../data/ties.js";
import { data } from "../shared/columns.js";
import { sum } from "../shared/rows.js";
import { capital, counted, figure, listed, percent } from "../shared/words.js";

const withShare = (part, whole) => `${figure(part)} (${percent(whole ? part / whole : 0)})`;
export const hasDropped = (layer) => data.graph.dropped > 0 && !layer.type;

function drawnGroups({ group, level, marks, candidates, isLeaf, parts }) {
  if (isLeaf) return marks.length < candidates && `Its ${figure(marks.length - 1)} strongest partners are drawn.`;
  const rest = groups.size[group] - sum(marks, (own) => groups.size[own]);
  if (!rest) return false;
  const allListed = sum(parts, (own) => groups.size[own]) === groups.size[group];
  const known = group === WHOLE ? data.levels.counts[level] : allListed && parts.length;
  const which = data.method.with_partners ? "the largest, each with its strongest partner" : "the largest";
  const others = known ? countedOn(level, known - marks.length) : "the others";
  const nodes = `${counted(rest, "node")} (${percent(rest / groups.size[group])})`;
  return `The picture has ${countedOn(level, marks.length)}: ${which}. It leaves out ${others}, with ${nodes}.`;
}

function drawnEdges({ group, marks, layer, isLeaf }, lines) {
  const [whole, inside] = isLeaf
    ? [layer.total(group), layer.inside(group)]
    : [layer.inside(group), sum(marks, (own) => layer.inside(own) || 0)];
  if (!whole)
    return whole === 0 && `There are no edges ${isLeaf ? "at" : "within"} it${layer.type ? " of this type" : ""}.`;
  const inLines = sum(
    isLeaf ? lines.filter(({ src, dst }) => src === group || dst === group) : lines,
    ({ amount }) => amount,
  );
  const rest = remainder(whole, inside + inLines);
  const parts = [
    `${withShare(inside, whole)} inside ${isLeaf ? "it" : "the discs"}`,
    inLines > 0 && `${withShare(inLines, whole)} in ${isLeaf ? "its lines" : counted(lines.length, "line")}`,
    rest > 0 && `${withShare(rest, whole)} not drawn${hasDropped(layer) ? " or dropped to fit the budget" : ""}`,
  ];
  const owner = group === WHOLE ? "The graph has" : isLeaf ? "It has" : "Within itself it has";
  return `${owner} ${layer.words(whole)}: ${listed(parts.filter(Boolean))}.`;
}

function markedLines({ marks, level }, lines) {
  const { drawn_ties: key, tie_flags: titles } = data.method;
  const [between, insides] = [
    sum(lines, ({ out, back }) => (out > 0) + (back > 0)),
    sum(marks, (own) => Number(layerOf(0, key).inside(own) > 0)),
  ];
  const where = `${counted(between, "pair")} between these ${nounsOf(level)[1]}, and ${figure(insides)} inside`;
  return `${capital(titles[key])}: ${where}. Each of the former has a line, and no other tie has.`;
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
      `A dashed line has less than chance would give${data.graph.directed ? ". An arrow shows that over two thirds run one way" : ""}.`,
  ];
}

// Says how much a list of ties lacks: `missing` of the `whole` that runs between groups, which is NaN if not known.
export function tiesLeftOut(layer, group, missing, whole) {
  const share = (part) => (whole > 0 ? ` (${percent(part / whole)} of what runs between groups)` : "");
  const amount = (part) => (Number.isNaN(part) ? "" : `, with ${layer.words(part)}${share(part)}`);
  const dropped = layer.dropped(group);
  const cut = Math.abs(missing - dropped) <= 1e-9 * layer.ends(group) ? 0 : missing - dropped;
  const what = Number.isNaN(whole) ? "further ties, and the insides of the groups that it lacks" : "further ties";
  const table = `The summary's table ${layer.type ? "layers" : "superedges"} has them.`;
  return [
    dropped !== 0 && `The summary dropped ties to fit its budget${amount(dropped)}.`,
    cut > 0 && `To stay small, this page leaves out ${what}${amount(cut)}. ${table}`,
    Number.isNaN(cut) && "If the summary is very large, this page leaves out further ties.",
  ];
}

export const PROFILES_LEFT_OUT =
  !data.all_profiles &&
  "To stay small, this page leaves out the rarest values, and the profiles of the smallest groups. The summary's table profiles has all.";
