// What an address asks to see: a group or a node, the groups to draw, and the edges to count.

import { data } from "../shared/columns.js";
import { WHOLE, groupWithKey, groups, keyOf, levelNumber, within } from "./groups.js";
import { nodes, nodesWithKeys } from "./nodes.js";
import { layerOf, types } from "./ties.js";

export const MARKS = [16, 48, 150, 256]; // the numbers of marks on offer
const [FEW, MANY] = [8, 24]; // groups to open on
export const measures = data.measures.filter((measure) => !measure.signed);

// The changes to an address that open a group or a node. The type and the measure stay.
const FRESH = { level: undefined, marks: undefined, lines: undefined, find: undefined };
export const toGroup = (group) => ({ ...FRESH, group: keyOf(group), node: undefined });
export const toNode = (key) => ({ ...FRESH, group: undefined, node: key });

// A group opens into the first level down on which it has several parts. The top of a fitted tree often has only two
// or three groups, so the whole graph opens on a level with about a dozen, unless the user has chosen the top one.
function levelBelow(group) {
  const { counts, chosen_top: chosenTop } = data.levels;
  let level = groups.level[group] - 1;
  while (level > 0 && groups.size[within(group, level)[0]] === groups.size[group]) level--;
  while (group === WHOLE && !chosenTop && level > 0 && counts[level] < FEW && counts[level - 1] <= MANY) level--;
  return level;
}

function strongestPartners(group, layer) {
  return layer
    .tiesOf(group)
    .sort((one, other) => other.out + other.back - one.out - one.back)
    .map(({ dst }) => dst);
}

// Of many parts, the largest. Where a method's supernodes hang on small hubs, each brings its strongest partner.
function chosenParts(parts, most, layer) {
  if (parts.length <= most || !data.method.with_partners) return parts.slice(0, most);
  const chosen = new Set();
  for (let at = 0; chosen.size < most; at++)
    for (const group of [parts[at], ...strongestPartners(parts[at], layer).slice(0, 1)]) chosen.add(group);
  return [...chosen].slice(0, most);
}

// A reduced graph is drawn whole, and so are parts that are not too many to name.
function usualMarks(parts) {
  if (data.method.drawn_ties) return MARKS.at(-1);
  return parts.length > 0 && (parts.length <= MARKS[1] || data.method.with_partners) ? MARKS[1] : MARKS[0];
}

// Without its side, the id of a bipartite graph's node means the left one if there is one.
function nodeWithKey(key) {
  const keys = data.graph.bipartite ? [key, `left:${key}`, `right:${key}`] : [key];
  const found = nodesWithKeys(keys);
  return keys.map((own) => found.get(own)).find((node) => node !== undefined);
}

export function layerAt({ type, count }) {
  return layerOf(types.indexOf(type) + 1, (measures.find(({ key }) => key === count) ?? measures[0]).key);
}

// `parts` are the groups within the view's, on `level`. A leaf has none in this page, and is drawn among its partners.
export function viewOf(address) {
  const node = address.node === undefined ? undefined : nodeWithKey(address.node);
  const asked =
    node !== undefined ? nodes.group[node] : address.group === undefined ? WHOLE : groupWithKey(address.group);
  const group = Math.max(asked, WHOLE);
  const [layer, wanted] = [layerAt(address), Number(address.level ?? NaN) - levelNumber(0)];
  const isBelow = Number.isInteger(wanted) && wanted >= 0 && wanted < groups.level[group];
  const level = isBelow ? wanted : Math.max(levelBelow(group), 0);
  const parts = groups.level[group] ? within(group, level) : [];
  const isLeaf = !parts.length;
  const candidates = isLeaf ? [group, ...strongestPartners(group, layer)] : parts;
  const most = MARKS.find((count) => String(count) === address.marks) ?? usualMarks(parts);
  const marks = isLeaf ? candidates.slice(0, most) : chosenParts(parts, most, layerOf(0, layer.key));
  const unknown = [
    address.node !== undefined && node === undefined && ["node", address.node],
    node === undefined && asked < 0 && ["group", address.group],
    address.type !== undefined && !layer.type && ["edge type", address.type],
  ].filter(Boolean);
  return {
    node,
    group,
    isLeaf,
    level,
    parts,
    marks,
    most,
    candidates: candidates.length,
    layer,
    allLines: address.lines === "all",
    unknown,
  };
}
