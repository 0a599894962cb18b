// The lists of a comparison: the nodes that moved, came or left, and the flows that they add up to.

import { NONE, SIDES, idWords, nameOf, sizeOf, titleOf } from "../data/changes.js";
import { go, link } from "../shared/address.js";
import { data, tables } from "../shared/columns.js";
import { byId, element, fill, menu } from "../shared/elements.js";
import { listing } from "../shared/listing.js";
import { cellText, listsIds, namedNode } from "../shared/names.js";
import { byFalling, memoized, rowsWhere } from "../shared/rows.js";
import { matcher } from "../shared/search.js";
import { counted, figure } from "../shared/words.js";

const { nodes, flows } = tables;
const KINDS = { moved: "Moved", added: "New", removed: "Gone" };

const kindIn = (table, row) => (table.old[row] === NONE ? "added" : table.new[row] === NONE ? "removed" : "moved");
const toBlocks = (ends) => ({ old: undefined, new: undefined, find: undefined, show: undefined, ...ends });

function endColumns(table) {
  return SIDES.flatMap((side) => [
    {
      title: side === "old" ? "From" : "To",
      key: side,
      value: (row) => (table[side][row] === NONE ? null : table[side][row]),
      show: (row) => link(toBlocks({ [side]: table[side][row] }), cellText(titleOf(side, table[side][row]))),
    },
    { key: `${side}_name`, value: (row) => nameOf(side, table[side][row]) },
  ]);
}

// A node is found by its id and its name, and by the name or the number of a block that it left or joined.
function found(query) {
  const own = matcher(query, [nodes.id, nodes.name]);
  const blockMatches = (side, block) => {
    const name = listsIds(nameOf(side, block)) ? null : nameOf(side, block);
    return matcher(query, [[idWords(side, block)]])(0) === 2 || matcher(query, [[name]])(0) > 0;
  };
  const [inOld, inNew] = SIDES.map((side) => memoized((block) => block !== NONE && blockMatches(side, block)));
  return (node) => 2 * own(node) || Number(inOld(nodes.old[node]) || inNew(nodes.new[node]));
}

export function showMovers({ find, show, ...ends }) {
  const sides = SIDES.filter((side) => ends[side] !== undefined);
  const kind = Object.hasOwn(KINDS, show)
    ? show
    : show === "all" || find || sides.length || !data.counts.moved
      ? "all"
      : "moved";
  const [match, scores] = [find ? found(find) : () => 1, new Uint8Array(nodes.length)];
  const wanted = (node) =>
    (kind === "all" || kindIn(nodes, node) === kind) && sides.every((side) => nodes[side][node] === Number(ends[side]));
  const rows = byFalling(
    rowsWhere(nodes.length, (node) => wanted(node) && (scores[node] = match(node))),
    (node) => nodes.degree[node],
  );
  const all = data.counts.moved + data.counts.added + data.counts.removed;
  const kinds = [
    ...Object.entries(KINDS).map(([key, title]) => [key, `${title} (${figure(data.counts[key])})`]),
    ["all", `All changes (${figure(all)})`],
  ];
  const filters = sides.map((side) => [
    side === "old" ? " From " : " To ",
    cellText(titleOf(side, Number(ends[side]))),
    ".",
  ]);
  fill(
    byId("menus"),
    menu("show", "Nodes", kinds, kind, (own) => go({ show: own })),
    sides.length > 0 &&
      element("p", { id: "filter" }, filters, " ", link({ old: undefined, new: undefined }, `All ${data.words.nouns}`)),
  );
  const list = listing({
    id: "movers",
    file: "changed nodes",
    heading: counted(rows.length, "node"),
    columns: [
      {
        title: "Node",
        key: "id",
        value: (node) => nodes.id[node],
        show: (node) => cellText(namedNode(nodes.id[node], nodes.name[node])),
      },
      nodes.name.some(Boolean) && { key: "name", value: (node) => nodes.name[node] },
      nodes.side && { title: "Side", key: "side", value: (node) => nodes.side[node] },
      ...endColumns(nodes),
      { title: "Degree", key: "degree", number: true, value: (node) => nodes.degree[node], minor: true },
    ],
    rows: byFalling(rows, (node) => scores[node]),
    empty: `${find || sides.length ? "No node that moved, came or left matches." : "None."} Those that stayed in their ${data.words.noun} are not listed.`,
    notes: [
      nodes.length < all &&
        `To stay small, this page has ${figure(nodes.length)} of the ${figure(all)} changes: moves first, and the best-connected. gsum diff --nodes-out writes all moves.`,
    ],
  });
  fill(byId("changed-nodes"), list);
}

export function showMoves() {
  const rows = byFalling(
    rowsWhere(flows.length, (flow) => !flows.stays[flow]),
    (flow) => flows.nodes[flow],
  );
  const nodesLink = (flow) => link(toBlocks({ old: flows.old[flow], new: flows.new[flow] }), figure(flows.nodes[flow]));
  const size = (side, title) => ({
    title,
    key: `${side}_size`,
    number: true,
    minor: true,
    value: (flow) => (flows[side][flow] === NONE ? NaN : sizeOf(side, flows[side][flow])),
    show: (flow) => flows[side][flow] !== NONE && figure(sizeOf(side, flows[side][flow])),
  });
  const columns = [
    ...endColumns(flows),
    { title: "Nodes", key: "nodes", number: true, value: (flow) => flows.nodes[flow], show: nodesLink },
    size("old", "Old size"),
    size("new", "New size"),
  ];
  fill(
    byId("all-moves"),
    listing({ id: "moves", heading: counted(rows.length, "flow"), file: "flows", columns, rows }),
  );
}
