// Links to groups and nodes, and the columns that several lists share.

import { groups, idWords, isNamedByIds, levelNumber, nameOf, titleOf } from "../data/groups.js";
import {
  degreeOf,
  groupOf,
  hasDegrees,
  keyOfNode,
  nodeAttributes,
  nodeWords,
  nodes,
  supernodeNumber,
} from "../data/nodes.js";
import { toGroup, toNode } from "../data/view.js";
import { link } from "../shared/address.js";
import { data } from "../shared/columns.js";
import { cellText } from "../shared/names.js";
import { capital, figure } from "../shared/words.js";

const OWN_KEYS = /^(id|name|side|supernode|margin|(out_|in_)?(degree|strength))$/; // of a saved list of nodes

// `words` gives the text of the link.
export const groupLink = (group, words = titleOf) => link(toGroup(group), cellText(words(group)));
export const briefTitle = (group) => (isNamedByIds(group) ? idWords(group) : titleOf(group));
export const nodeLink = (node) => link(toNode(keyOfNode(node)), cellText(nodeWords(node)));
export const supernodeWords = (node) => `${capital(data.words.noun)} ${supernodeNumber(node)}`;

// A linked column for the group of each row, which a file has as its stable id and its name.
export function groupColumns(title, prefix, groupIn, words = briefTitle) {
  return [
    {
      title,
      key: `${prefix}id`,
      value: (row) => groups.number[groupIn(row)],
      show: (row) => groupLink(groupIn(row), words),
    },
    { key: `${prefix}name`, value: (row) => groups.name[groupIn(row)] },
  ];
}

export const levelColumn = (groupIn) => ({ key: "level", value: (row) => levelNumber(groups.level[groupIn(row)]) });

export function nodeColumns(withSupernode) {
  const stored = (key) => nodes[key] && { key, value: (node) => nodes[key][node] };
  const supernode = (node) =>
    groupOf(node) < 0 ? supernodeWords(node) : groupLink(groupOf(node), data.levels.columns ? nameOf : idWords);
  return [
    { title: "Node", key: "id", value: (node) => nodes.id[node], show: nodeLink },
    stored("name"),
    nodes.side && { ...stored("side"), title: "Side" },
    ...nodeAttributes.map(({ name, column, kind }, at) => ({
      title: name,
      key: OWN_KEYS.test(name) ? `attribute_${name}` : name,
      value: (node) => nodes[column][node],
      ...(kind === "number" && {
        number: true,
        order: (node) => Number.parseFloat(nodes[column][node]?.replace(",", ".")),
      }),
      show: (node) => cellText(nodes[column][node]),
      minor: at > 0,
    })),
    {
      title: withSupernode ? capital(data.words.noun) : undefined,
      key: "supernode",
      value: supernodeNumber,
      show: supernode,
    },
    hasDegrees && {
      title: data.graph.edge_types ? "Degree, all types" : "Degree",
      key: "degree",
      number: true,
      value: degreeOf,
    },
    ...["out_degree", "in_degree", "strength", "out_strength", "in_strength", "margin"].map(stored),
  ];
}

export function nodesLeftOut(listed, all, what) {
  if (listed >= all) return false;
  const which = hasDegrees ? "the best-connected" : `those of the largest ${data.words.nouns}`;
  return `To stay small, this page has ${figure(listed)} of the ${figure(all)} ${what}: ${which}. The summary's table nodes has all.`;
}
