// The tree of groups. A group is its row in the table. Row 0 is the whole graph, and larger groups come first.

import { data, tables } from "../shared/columns.js";
import { listsIds } from "../shared/names.js";
import { indexBy, memoized } from "../shared/rows.js";
import { capital, counted, isolated } from "../shared/words.js";

export const groups = tables.groups;
export const WHOLE = 0;
const childrenOf = indexBy(groups.length, groups.length, (row) => (row === WHOLE ? -1 : groups.parent[row]));

// Levels are numbered as in the summary that they were taken from.
export const levelNumber = (level) => data.levels.first + level;
export const nounsOf = (level) => (level ? ["group", "groups"] : [data.words.noun, data.words.nouns]);
export const countedOn = (level, count) => counted(count, ...nounsOf(level));
const columnOf = (level) => data.levels.columns?.at(-1 - levelNumber(level));

export function levelWords(level) {
  if (columnOf(level) !== undefined) return `groups by ${columnOf(level)}`;
  return level || data.levels.first ? `groups on level ${levelNumber(level)}` : data.words.nouns;
}

export function idWords(group) {
  if (group === WHOLE) return "Whole graph";
  return `${capital(nounsOf(groups.level[group])[0])} ${groups.number[group]}`;
}

export const isNamedByIds = (group) => listsIds(groups.name[group]);

// Users' own groups go by their names alone, and two of a level may have the same, under other parents or on two sides.
const nameCounts = memoized(() => {
  const counts = new Map();
  groups.name.forEach((name, row) =>
    counts.set(`${groups.level[row]} ${name}`, 1 + (counts.get(`${groups.level[row]} ${name}`) ?? 0)),
  );
  return counts;
});

export function nameOf(group) {
  const name = isolated(groups.name[group] ?? "");
  if (isNamedByIds(group)) return groups.size[group] === 1 ? `node ${name}` : `led by ${name}`;
  if (!data.levels.columns || nameCounts().get(`${groups.level[group]} ${groups.name[group]}`) === 1) return name;
  if (groups.parent[group] !== WHOLE) return `${nameOf(groups.parent[group])} / ${name}`;
  return groups.side ? `${groups.side[group]}: ${name}` : name;
}

export function titleOf(group) {
  if (group === WHOLE) return idWords(group);
  return data.levels.columns ? nameOf(group) : `${idWords(group)}: ${nameOf(group)}`;
}

// For where groups of several levels meet, since each level has its own numbers.
export function titleWithLevel(group) {
  const level = groups.level[group];
  return group === WHOLE || !level || data.levels.columns
    ? titleOf(group)
    : `${idWords(group)} on level ${levelNumber(level)}: ${nameOf(group)}`;
}

export const pathTo = (group) => (group === WHOLE ? [WHOLE] : [...pathTo(groups.parent[group]), group]);

// The listed groups of a lower level that lie within a group.
export function within(group, level) {
  let found = [group];
  for (let above = groups.level[group]; above > level; above--)
    found = found.flatMap((parent) => [...childrenOf(parent)]);
  return found.sort((one, other) => groups.size[other] - groups.size[one] || one - other);
}

// In an address, a group is its level and its stable id, which outlast a new report and the next night's run.
export const keyOf = (group) =>
  group === WHOLE ? undefined : `${levelNumber(groups.level[group])}.${groups.number[group]}`;

export const groupWithKey = memoized((key) => {
  const [level, number] = key.split(".").map(Number);
  return groups.number.findIndex(
    (own, row) => row !== WHOLE && own === number && levelNumber(groups.level[row]) === level,
  );
});
