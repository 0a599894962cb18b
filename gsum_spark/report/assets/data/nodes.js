// The nodes that the page lists. A node is its row in the table.

import { data, tables } from "../shared/columns.js";
import { namedNode } from "../shared/names.js";
import { byFalling, rowsWhere } from "../shared/rows.js";
import { groups } from "./groups.js";

export const nodes = tables.nodes;
export const hasDegrees = Boolean(nodes.degree ?? nodes.out_degree);
export const nodeAttributes = data.attributes.filter(({ column }) => column);

export const degreeOf = (node) =>
  nodes.degree ? nodes.degree[node] : hasDegrees ? nodes.out_degree[node] + nodes.in_degree[node] : 0;
export const bestConnectedFirst = (some) => (hasDegrees ? byFalling(some, degreeOf) : some);

// A node's supernode, or -1 if the page does not list that. `nodes.group` is then the lowest listed group above it.
export const groupOf = (node) => (nodes.unlisted[node] < 0 ? nodes.group[node] : -1);
export const supernodeNumber = (node) => (groupOf(node) < 0 ? nodes.unlisted[node] : groups.number[groupOf(node)]);

// The two sides of a bipartite graph may use the same ids.
export const keyOfId = (id, side) => (data.graph.bipartite ? `${side}:${id}` : String(id));
export const keyOfNode = (node) => keyOfId(nodes.id[node], nodes.side?.[node]);
export const nodeWords = (node) => namedNode(nodes.id[node], nodes.name?.[node]);

// Returns the node of each of these keys that the page lists.
export function nodesWithKeys(keys) {
  const ids = keys.map((key) => (data.graph.bipartite ? key.slice(key.indexOf(":") + 1) : key));
  const [asStored, wanted] = [new Set(Array.isArray(nodes.id) ? ids : ids.map(Number)), new Set(keys)];
  const found = Array.from(
    rowsWhere(nodes.length, (node) => asStored.has(nodes.id[node])),
    (node) => [keyOfNode(node), node],
  );
  return new Map(found.filter(([key]) => wanted.has(key)));
}

export function membersOf(group) {
  const inside = new Uint8Array(groups.length);
  for (let row = 0; row < groups.length; row++) inside[row] = row === group || inside[groups.parent[row]];
  return bestConnectedFirst(rowsWhere(nodes.length, (node) => inside[nodes.group[node]]));
}
