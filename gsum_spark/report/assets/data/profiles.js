// What a group's members are like. A category gives its values, the commonest first, and a number its quartiles.

import { data, tables } from "../shared/columns.js";
import { indexBy } from "../shared/rows.js";
import { WHOLE, groups } from "./groups.js";
import { groupOf, nodes } from "./nodes.js";

// A label that has no stored profile is counted among the nodes. If some are left out, only the commonest is known.
function labelCounts() {
  const [byGroup, totals] = [new Map(), new Map()];
  const add = (counts, value, count) => counts.set(value, (counts.get(value) ?? 0) + count);
  const note = (group, value, count) =>
    value !== null && add((byGroup.has(group) ? byGroup : byGroup.set(group, new Map())).get(group), value, count);
  if (nodes.length === data.graph.nodes) {
    nodes.label.forEach((value, node) => (note(groupOf(node), value, 1), add(totals, value, 1)));
  } else {
    groups.label.forEach((value, group) =>
      note(group, value, Math.round((groups.label_share?.[group] ?? 1) * groups.size[group])),
    );
  }
  byGroup.delete(-1);
  return [...byGroup].flatMap(([group, counts]) =>
    [...counts].map(([value, count]) => ({ group, value, count, total: totals.get(value) ?? NaN })),
  );
}

function allRows() {
  const stored = tables.profiles ?? { group: [], attribute: [], value: [], count: [], total: [], length: 0 };
  const attribute = data.attributes.findIndex((own) => own.unprofiled);
  if (attribute < 0) return stored;
  const counted = labelCounts().map((row) => ({ ...row, attribute }));
  const columns = ["group", "attribute", "value", "count", "total"].map((name) => [
    name,
    [...stored[name], ...counted.map((row) => row[name])],
  ]);
  return { ...stored, ...Object.fromEntries(columns), length: stored.length + counted.length };
}

export const profiles = allRows();

const rowsOf = indexBy(profiles.length, groups.length, (row) => profiles.group[row]);

export const shareOf = (row) => profiles.count[row] / groups.size[profiles.group[row]];
export const liftOf = (row) => (shareOf(row) * groups.size[WHOLE]) / profiles.total[row];

export function profileOf(group, attribute) {
  return [...rowsOf(group)]
    .filter((row) => profiles.attribute[row] === attribute)
    .sort((one, other) => profiles.count[other] - profiles.count[one]);
}
