// The results of a search: nodes by id, name or attribute, groups by name, and the groups that have a value.

import { WHOLE, groups, titleWithLevel } from "../data/groups.js";
import { bestConnectedFirst, nodeAttributes, nodes } from "../data/nodes.js";
import { profiles } from "../data/profiles.js";
import { layerAt } from "../data/view.js";
import { data } from "../shared/columns.js";
import { byId, element, fill, note, userText } from "../shared/elements.js";
import { listing } from "../shared/listing.js";
import { byFalling, rowsWhere, sum } from "../shared/rows.js";
import { folded, matcher } from "../shared/search.js";
import { counted } from "../shared/words.js";
import { PROFILES_LEFT_OUT } from "./captions.js";
import { groupColumns, levelColumn, nodeColumns, nodesLeftOut } from "./cells.js";
import { groupListColumns, valueColumns } from "./lists.js";

const PAGE_ROWS = 10;

// Those that equal the query come before those that only hold it.
function bestFirst(length, match, ordered = (rows) => rows) {
  const scores = new Uint8Array(length);
  const found = ordered(rowsWhere(length, (row) => (scores[row] = match(row))));
  return byFalling(found, (row) => scores[row]);
}

// The very id comes first, and a node's own id or name counts for more than an attribute.
function foundNodes(query, named) {
  const attributes = (named ? [named] : nodeAttributes).map(({ column }) => nodes[column]);
  const [byName, byAttribute] = [matcher(query, named ? [] : [nodes.id, nodes.name]), matcher(query, attributes)];
  const match = (node) => {
    const own = byName(node);
    return own === 2 ? 3 + (String(nodes.id[node]) === query.trim()) : Math.max(own, byAttribute(node));
  };
  return bestFirst(nodes.length, match, bestConnectedFirst);
}

const searchable = [...data.attributes, { name: "id", column: "id" }, { name: "name", column: "name" }];

// A query of the form `attribute: value` searches only that attribute.
function parsed(typed) {
  for (const { index } of typed.matchAll(/:/g)) {
    const named = searchable.find(({ name }) => folded(name) === folded(typed.slice(0, index).trim()));
    if (named && typed.slice(index + 1).trim()) return { named, query: typed.slice(index + 1) };
  }
  return { query: typed };
}

function foundGroups(query) {
  const [, number] = query.trim().match(new RegExp(`^(?:group|${data.words.noun})\\s+(\\d+)$`, "i")) ?? [];
  const byName = matcher(query, [groups.name]);
  return bestFirst(groups.length, (group) =>
    group === WHOLE ? 0 : groups.number[group] === Number(number) ? 3 : byName(group),
  );
}

function foundValues(query, named) {
  const match = matcher(query, [profiles.value]);
  const wanted = (row) => profiles.count[row] > 0 && (!named || data.attributes[profiles.attribute[row]] === named);
  return bestFirst(
    profiles.length,
    (row) => (wanted(row) ? match(row) : 0),
    (rows) => byFalling(rows, (row) => profiles.count[row]),
  );
}

export function showResults(typed, type, count) {
  byId("results").hidden = typed === undefined;
  if (typed === undefined) return fill(byId("results"));
  const { named, query } = parsed(typed);
  const groupIn = (row) => profiles.group[row];
  const lists = [
    { id: "found-nodes", noun: ["node"], rows: foundNodes(query, named), columns: nodeColumns(true) },
    {
      id: "found-groups",
      noun: ["group by name", "groups by name"],
      rows: named ? [] : foundGroups(query),
      columns: groupListColumns("Group", layerAt({ type, count }), titleWithLevel),
    },
    {
      id: "found-values",
      noun: ["value in a group", "values in groups"],
      rows: foundValues(query, named),
      columns: [levelColumn(groupIn), ...groupColumns("Group", "", groupIn, titleWithLevel), ...valueColumns(true)],
    },
  ].filter(({ rows }) => rows.length);
  fill(
    byId("results"),
    element(
      "h2",
      { role: "status" },
      lists.length ? "Found for " : "Nothing in this page matches ",
      userText(`“${typed.trim()}”`),
    ),
    element(
      "div",
      { class: "lists" },
      lists.map((list) => listing({ ...list, heading: counted(list.rows.length, ...list.noun), pageRows: PAGE_ROWS })),
    ),
    note(
      nodesLeftOut(nodes.length, data.graph.nodes, "nodes"),
      groups.length <= sum(data.levels.counts) &&
        `This page has ${counted(groups.length - 1, "group")}, and leaves out the smallest.`,
      PROFILES_LEFT_OUT,
    ),
  );
}
