// The panel beside the picture: the facts of a node or a group, and the group's profile.

import { WHOLE, groups, idWords, levelWords, nounsOf, titleOf, titleWithLevel, within } from "../data/groups.js";
import { groupOf, hasDegrees, nodeAttributes, nodeWords, nodes } from "../data/nodes.js";
import { liftOf, profileOf, profiles, shareOf } from "../data/profiles.js";
import { densityOf, layerOf, types } from "../data/ties.js";
import { data } from "../shared/columns.js";
import { byId, element, factList, fill, note, userText } from "../shared/elements.js";
import { cellText } from "../shared/names.js";
import { capital, counted, figure, percent, times } from "../shared/words.js";
import { PROFILES_LEFT_OUT, hasDropped } from "./captions.js";
import { groupLink, supernodeWords } from "./cells.js";

const VALUES = 4; // of each category. The list of the profile has the others
const MAX_TOP_GROUPS = 8;
const NODE_FIGURES = {
  degree: "Neighbours",
  out_degree: "Neighbours out",
  in_degree: "Neighbours in",
  strength: "Weight",
  out_strength: "Weight out",
  in_strength: "Weight in",
  margin: "Margin in bits",
};

const heading = (text) => element("h2", { id: "subject" }, userText(text));
const aside = (text) => element("span", { class: "aside" }, ` (${text})`);

// Four digits get no comma, since they may be a year.
const attributeFigure = (value) => (Math.abs(value) < 1e4 ? figure(value).replace(",", "") : figure(value));

function nodeFacts(node) {
  const text = (title, column) =>
    column?.[node] !== undefined && [title, column[node] === null ? aside("none") : userText(String(column[node]))];
  return factList([
    text("Id", nodes.id),
    text("Name", nodes.name),
    text("Side", nodes.side),
    ...nodeAttributes.map(({ name, column }) => text(name, nodes[column])),
    ...Object.entries(NODE_FIGURES).map(
      ([key, title]) => nodes[key] && [title, nodes[key][node] === Infinity ? "no rival" : figure(nodes[key][node])],
    ),
    data.graph.edge_types && hasDegrees && ["These count", "edges of all types"],
    ["In", groupOf(node) < 0 ? [supernodeWords(node), aside("too small for this page")] : groupLink(groupOf(node))],
  ]);
}

function edgeFacts(group, layer) {
  const [inside, total, { title }] = [layer.inside(group), layer.total(group), layer.measure];
  if (group === WHOLE) return [[title, figure(inside)]];
  if (Number.isNaN(inside))
    return [
      ["Sum of degrees", figure(layer.ends(group))],
      ["Inside", aside("dropped, and not counted")],
    ];
  const byChance = layer.byChance(group, group);
  return [
    [title, figure(total)],
    [
      "Inside",
      [
        figure(inside),
        total > 0 && aside(`${percent(inside / total)}${byChance ? `, ${times(inside / byChance)} chance` : ""}`),
      ],
    ],
    ["To others", figure(layer.outside(group))],
    hasDropped(layer) && [
      "In dropped ties",
      [figure(layer.dropped(group)), total > 0 && aside(percent(layer.dropped(group) / total))],
    ],
    groups.size[group] > 1 && [
      `${layerOf(layer.type, "edges").measure.mean} inside`,
      figure(densityOf(layerOf(layer.type, "edges").inside(group), group, group)),
    ],
  ];
}

// A fact with its usual value says nothing.
function methodFacts(group) {
  return Object.entries(data.method.facts).map(([key, [title, usual]]) => {
    const value = groups[key]?.[group] ?? usual;
    if (typeof usual === "boolean") return Boolean(value) !== usual && [title, value ? "yes" : "no"];
    return typeof value === "string"
      ? groups.size[group] > 1 && [title, value.replace("_", "-")]
      : value > usual && [title, figure(value)];
  });
}

function groupFacts({ group, layer }) {
  const size = groups.size[group];
  const levels = data.levels.counts.map((count, level) => [capital(levelWords(level)), figure(count)]).reverse();
  return factList([
    group !== WHOLE && data.levels.columns && ["Id", idWords(group)],
    ["Nodes", [figure(size), group !== WHOLE && aside(`${percent(size / data.graph.nodes)} of all`)]],
    group !== WHOLE && groups.side && ["Side", groups.side[group]],
    group !== WHOLE &&
      groups.left_size && [
        "Left and right",
        `${figure(groups.left_size[group])} and ${figure(size - groups.left_size[group])}`,
      ],
    layer.type > 0 && ["Edge type", userText(types[layer.type - 1])],
    ...edgeFacts(group, layer),
    ...data.measures
      .filter(({ signed }) => signed)
      .map(({ key }) => ["Sum of weights", figure(layerOf(layer.type, key).total(group))]),
    ...(group === WHOLE ? levels : methodFacts(group)),
  ]);
}

function valueRow(row) {
  const bar = element("span", { class: "bar", style: `width: ${100 * shareOf(row)}%` });
  const cells = [figure(profiles.count[row]), percent(shareOf(row)), times(liftOf(row))];
  return element(
    "tr",
    {},
    element("td", { class: "value" }, bar, cellText(profiles.value[row])),
    cells.map((cell) => element("td", { class: "number" }, cell)),
  );
}

function profile(group) {
  const parts = data.attributes.map(({ name, kind }, attribute) => {
    const rows = profileOf(group, attribute);
    if (!rows.length) return false;
    const title = element("h3", {}, userText(name));
    if (kind === "category") {
      const more = rows.length > VALUES && note(`And ${counted(rows.length - VALUES, "more value")}, listed below.`);
      return [title, element("table", { class: "profile" }, rows.slice(0, VALUES).map(valueRow)), more];
    }
    const [low, median, high] = [profiles.low, profiles.median, profiles.high].map((column) =>
      attributeFigure(column[rows[0]]),
    );
    return [title, element("p", {}, `Median ${median}`, aside(`half lie from ${low} to ${high}`))];
  });
  const hasCategory = parts.some((part, at) => part && data.attributes[at].kind === "category");
  return [
    parts,
    hasCategory &&
      note("Members with the value, their share, and how many times as common it is here as in the whole graph."),
    note(PROFILES_LEFT_OUT),
  ];
}

function attributesExplained() {
  const known = data.attributes.filter((own) => !own.unprofiled).sort((one, other) => other.explained - one.explained);
  return (
    known.length > 0 && [
      element("h3", {}, `Explained by the ${data.words.nouns}`),
      factList(known.map((own) => [own.name, percent(own.explained)])),
      note(`How much of an attribute a node's ${data.words.noun} tells, beyond chance.`),
    ]
  );
}

// The top level, where the whole graph has opened on a lower one.
function topLevel({ group, level }) {
  const top = data.levels.counts.length - 1;
  if (group !== WHOLE || level === top || data.levels.counts[top] > MAX_TOP_GROUPS) return false;
  const rows = within(WHOLE, top).map((own) =>
    element("li", {}, groupLink(own), aside(counted(groups.size[own], "node"))),
  );
  return [element("h3", {}, "The top level"), element("ul", {}, rows)];
}

export function showDetails(view) {
  const { node, group, level } = view;
  const ofGroup = [groupFacts(view), group === WHOLE ? attributesExplained() : profile(group)];
  if (node === undefined) {
    const hint = group === WHOLE && note(`Open a ${nounsOf(level)[0]} by its disc or its row, down to single nodes.`);
    return fill(byId("details"), heading(titleWithLevel(group)), ofGroup, topLevel(view), hint);
  }
  fill(
    byId("details"),
    heading(nodeWords(node)),
    nodeFacts(node),
    groupOf(node) >= 0 && [element("h2", { class: "second" }, userText(titleOf(group))), ofGroup],
  );
}
