// The blocks of two summaries, and the nodes that went between them. A block is its stable id on its side.

import { data, tables } from "../shared/columns.js";
import { listsIds } from "../shared/names.js";
import { capital, isolated } from "../shared/words.js";

export const NONE = -1; // the old block of a new node, and the new block of one that is gone
export const SIDES = ["old", "new"];

const rows = Object.fromEntries(
  SIDES.map((side) => [side, new Map(Array.from(tables[side].number, (number, row) => [number, row]))]),
);
const stored = (column, side, block) => tables[side][column]?.[rows[side].get(block)];

export const nameOf = (side, block) => stored("name", side, block) ?? null;
export const matchOf = (side, block) => stored("match", side, block) ?? NONE;
export const sizeOf = (side, block) =>
  block === NONE ? data.counts[side === "old" ? "added" : "removed"] : stored("size", side, block);
export const idWords = (side, block) =>
  block === NONE ? (side === "old" ? "New" : "Gone") : `${capital(data.words.noun)} ${block}`;

export function titleOf(side, block) {
  const name = nameOf(side, block);
  return name === null || listsIds(name) ? idWords(side, block) : `${idWords(side, block)}: ${isolated(name)}`;
}
