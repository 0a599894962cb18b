// The lists of a view: the groups within it, its ties, its members and its profile.

import { WHOLE, groups, idWords, levelWords, nounsOf, titleOf } from "../data/groups.js";
import { membersOf } from "../data/nodes.js";
import { liftOf, profileOf, profiles, shareOf } from "../data/profiles.js";
import { densityOf, layerOf, pairsOf, remainder, types } from "../data/ties.js";
import { data } from "../shared/columns.js";
import { byId, fill, userText } from "../shared/elements.js";
import { listing } from "../shared/listing.js";
import { cellText } from "../shared/names.js";
import { sum } from "../shared/rows.js";
import { capital, counted, percent, roughly, times } from "../shared/words.js";
import { hasDropped, tiesLeftOut } from "./captions.js";
import { briefTitle, groupColumns, groupLink, levelColumn, nodeColumns, nodesLeftOut } from "./cells.js";

const signed = data.measures.find((measure) => measure.signed);
const fileOf = (group, what) => `${idWords(group).toLowerCase()} ${what}`;

export function groupListColumns(title, layer, words = titleOf) {
  const share = (group) => layer.inside(group) / layer.total(group);
  const ratio = (group) => layer.inside(group) / layer.byChance(group, group);
  return [
    levelColumn((group) => group),
    ...groupColumns(title, "", (group) => group, words),
    groups.side && { title: "Side", key: "side", value: (group) => groups.side[group], minor: true },
    { title: "Nodes", key: "nodes", number: true, value: (group) => groups.size[group] },
    { title: layer.measure.title, key: layer.key, number: true, value: (group) => layer.total(group) },
    signed && {
      title: signed.title,
      key: signed.key,
      number: true,
      minor: true,
      value: (group) => layerOf(layer.type, signed.key).total(group),
    },
    { key: `${layer.key}_inside`, value: (group) => layer.inside(group) },
    {
      title: "Inside",
      number: true,
      value: share,
      show: (group) => (layer.total(group) === 0 ? "" : percent(share(group))),
    },
    {
      title: "Against chance",
      key: "inside_against_chance",
      number: true,
      value: ratio,
      show: (group) => times(ratio(group)),
      minor: true,
    },
  ];
}

function partsList({ group, level, parts, layer }) {
  const rest = groups.size[group] - sum(parts, (own) => groups.size[own]);
  return listing({
    id: "parts",
    heading: userText(`${capital(levelWords(level))}${group === WHOLE ? "" : " within it"}`),
    file: fileOf(group, "groups"),
    columns: groupListColumns(capital(nounsOf(level)[0]), layer),
    rows: parts,
    notes: [
      rest > 0 &&
        `To stay small, this page leaves out the smallest ${nounsOf(level)[1]}, with ${counted(rest, "node")} (${percent(rest / groups.size[group])}).`,
    ],
  });
}

// In a group's own list, a row names only the other end.
function endColumns(group) {
  const [from, to] = data.graph.directed ? ["From", "To"] : ["Between", "And"];
  const ends = [...groupColumns(from, "src_", ({ src }) => src), ...groupColumns(to, "dst_", ({ dst }) => dst)];
  if (group === WHOLE) return ends;
  const other = ({ src, dst }) => (src === group ? dst : src);
  const show = (pair) =>
    pair.src === pair.dst
      ? "Inside"
      : [data.graph.directed && (pair.src === group ? "To " : "From "), groupLink(other(pair), briefTitle)];
  return [
    { title: "With", value: (pair) => groups.number[other(pair)], show },
    ...ends.map((column) => ({ ...column, title: undefined })),
  ];
}

function tieColumns(group, layer) {
  const byChance = ({ src, dst }) => layer.byChance(src, dst);
  const ratio = (pair) => layer.amountOf(pair) / byChance(pair);
  const flags = Object.entries(layer.type ? {} : data.method.tie_flags);
  const measures = data.measures.toSorted((one, other) => (one.key === layer.key) - (other.key === layer.key));
  return [
    levelColumn(({ src }) => src),
    ...endColumns(group),
    layer.type > 0 && { key: "type", value: () => types[layer.type - 1] },
    ...measures.map(({ key, title }) => ({
      title,
      key,
      number: true,
      value: (pair) => layerOf(layer.type, key).amountOf(pair),
      minor: key !== layer.key && key !== signed?.key,
    })),
    {
      title: "By chance",
      key: `${layer.key}_by_chance`,
      number: true,
      value: byChance,
      show: (pair) => roughly(byChance(pair)),
      minor: group === WHOLE || Boolean(signed),
    },
    { title: "Ratio", key: "ratio", number: true, value: ratio, show: (pair) => times(ratio(pair)) },
    {
      title: flags.length ? layer.measure.mean : undefined,
      key: layer.measure.mean.toLowerCase().replaceAll(" ", "_"),
      number: true,
      minor: true,
      value: (pair) => densityOf(layer.amountOf(pair), pair.src, pair.dst),
    },
    ...flags.map(([key, title]) => ({
      title,
      key,
      value: (pair) => (layerOf(0, key).amountOf(pair) > 0 ? "yes" : "no"),
      minor: key !== data.method.drawn_ties,
    })),
  ];
}

function tiesList({ group, level, parts, layer }) {
  const ties = group === WHOLE ? layer.tiesAmong(parts) : layer.tiesOf(group);
  const insides = group === WHOLE ? [] : [group];
  const pairs = pairsOf(layer.type, ties, insides).map((pair) => [
    pair.src === pair.dst ? Infinity : layer.amountOf(pair),
    pair,
  ]);
  const [all, inside] =
    group === WHOLE
      ? [layer.inside(WHOLE), sum(parts, (own) => layer.inside(own))]
      : [layer.total(group), layer.inside(group)];
  const missing = remainder(all, inside + sum(ties, ({ out, back }) => out + back));
  const lacksParts = group === WHOLE && parts.length < data.levels.counts[level];
  return listing({
    id: "ties",
    heading: userText(group === WHOLE ? `Ties between ${levelWords(level)}` : "Its ties"),
    file: fileOf(group, "ties"),
    columns: tieColumns(group, layer),
    rows: pairs.sort((one, other) => other[0] - one[0]).map(([, pair]) => pair),
    empty: hasDropped(layer) ? "The summary kept none." : "None.",
    notes: [
      tiesLeftOut(layer, group, missing, lacksParts ? NaN : all - inside),
      pairs.length > 0 && "By chance, each group would have as many edges, but to random partners.",
      pairs.length > 0 && signed && "Some weights are negative, so the picture and chance do not go by weight.",
    ],
  });
}

function membersList({ group }) {
  const rows = membersOf(group);
  const notes = [nodesLeftOut(rows.length, groups.size[group], group === WHOLE ? "nodes" : "members")];
  return listing({
    id: "members",
    heading: group === WHOLE ? "Nodes" : "Members",
    file: fileOf(group, "members"),
    columns: nodeColumns(groups.level[group] > 0),
    rows,
    notes,
  });
}

export function valueColumns(brief = data.attributes.length === 1) {
  return [
    {
      title: "Attribute",
      key: "attribute",
      value: (row) => data.attributes[profiles.attribute[row]].name,
      minor: brief,
    },
    { title: "Value", key: "value", value: (row) => profiles.value[row], show: (row) => cellText(profiles.value[row]) },
    { title: "Members", key: "count", number: true, value: (row) => profiles.count[row] },
    { title: "Share", key: "share", number: true, value: shareOf, show: (row) => percent(shareOf(row)), minor: true },
    { title: "Lift", key: "lift", number: true, value: liftOf, show: (row) => times(liftOf(row)) },
  ];
}

function valuesList({ group }) {
  const byAttribute = data.attributes.map(({ kind }, attribute) =>
    kind === "category" ? profileOf(group, attribute) : [],
  );
  const notes = byAttribute.map((rows, attribute) => {
    const rest = groups.size[group] - sum(rows, (row) => profiles.count[row]);
    return (
      rows.length > 0 &&
      rest > 0 &&
      userText(
        `For ${data.attributes[attribute].name}, ${counted(rest, "member has", "members have")} no value, or one too rare to list.`,
      )
    );
  });
  const rows = byAttribute.flat();
  return (
    rows.length > 0 &&
    listing({
      id: "values",
      heading: "Its members' values",
      file: fileOf(group, "values"),
      columns: valueColumns(),
      rows,
      notes,
    })
  );
}

export function showLists(view) {
  const lists =
    groups.level[view.group] === 0
      ? [membersList, tiesList, valuesList]
      : [partsList, tiesList, membersList, valuesList];
  fill(
    byId("lists"),
    lists.map((list) => list(view)),
  );
}
