// Colours marks by the first that suits: a category, their ancestors, their side, a method's column, the share inside.

import { groups, pathTo, titleWithLevel } from "../data/groups.js";
import { profileOf, profiles, shareOf } from "../data/profiles.js";
import { data } from "../shared/columns.js";
import { element, userText } from "../shared/elements.js";
import { sum } from "../shared/rows.js";
import { shortened } from "../shared/words.js";

const PALETTE = [
  "#6ea3e6",
  "#f08a76",
  "#5cbb85",
  "#f0b548",
  "#ab8ad8",
  "#4fc0ce",
  "#e489c1",
  "#b99070",
  "#b5c454",
  "#8d9bd0",
];
const RAMP = ["#f0a13a", "#b5d3c0", "#6ea3e6"];
const GREY = "#b4bcc7";
const MOST = 0.6; // of a group that must have a value, and of the nodes whose groups must have one

const swatch = (colour) => element("span", { class: "swatch", style: `background: ${colour}` });

function byValue(marks, title, valueOf, least) {
  const nodes = new Map();
  for (const group of marks) nodes.set(valueOf(group), (nodes.get(valueOf(group)) ?? 0) + groups.size[group]);
  const values = [...nodes.keys()]
    .filter((value) => value !== null)
    .sort((one, other) => nodes.get(other) - nodes.get(one))
    .slice(0, PALETTE.length);
  if (!values.length || sum(values, (value) => nodes.get(value)) < least * sum([...nodes.values()])) return undefined;
  const colourOf = (group) => PALETTE[values.indexOf(valueOf(group))] ?? GREY;
  const entries = [
    ...values.map((value, at) => [shortened(value, 40), PALETTE[at]]),
    ...(nodes.size > values.length ? [["other or mixed", GREY]] : []),
  ];
  return {
    colourOf,
    legend: [
      element("b", {}, userText(title)),
      entries.map(([text, colour]) => element("span", {}, swatch(colour), userText(text))),
    ],
  };
}

function byAttribute(marks) {
  const categories = data.attributes
    .filter(({ kind }) => kind === "category")
    .sort((one, other) => other.explained - one.explained);
  for (const attribute of categories) {
    const leading = (group) => {
      const [row] = profileOf(group, data.attributes.indexOf(attribute));
      return row !== undefined && shareOf(row) >= MOST ? profiles.value[row] : null;
    };
    const found = byValue(marks, attribute.name, leading, MOST);
    if (found && new Set(marks.map(found.colourOf)).size > 1) return found;
  }
}

// Where the view skips levels, colours tell which of its own children each mark lies in.
function byAncestor({ group, level, marks }) {
  const depth = pathTo(group).length;
  const found =
    groups.level[group] > level + 1 && byValue(marks, "Within", (mark) => titleWithLevel(pathTo(mark)[depth]), MOST);
  return found && new Set(marks.map(found.colourOf)).size > 1 && found;
}

function byShareInside(layer) {
  const colourOf = (group) => {
    const along = (2 * layer.inside(group)) / layer.total(group);
    if (!Number.isFinite(along)) return GREY;
    return along < 1
      ? `color-mix(in srgb, ${RAMP[0]}, ${RAMP[1]} ${100 * along}%)`
      : `color-mix(in srgb, ${RAMP[1]}, ${RAMP[2]} ${100 * Math.min(along - 1, 1)}%)`;
  };
  const ramp = element("span", { class: "swatch ramp", style: `background: linear-gradient(to right, ${RAMP})` });
  return {
    colourOf,
    legend: [element("b", {}, `${layer.measure.title} inside`), element("span", {}, "none", ramp, "all")],
  };
}

// Returns the `colourOf` each group, and the `legend`.
export function colouring(view) {
  const { marks, layer } = view;
  const { colour, facts } = data.method;
  const own = (group) => (groups.size[group] > 1 ? groups[colour][group].replace("_", "-") : "single node");
  return (
    byAttribute(marks) ||
    byAncestor(view) ||
    (groups.side && byValue(marks, "Side", (group) => groups.side[group], 0)) ||
    (colour && byValue(marks, facts[colour][0], own, 0)) ||
    byShareInside(layer)
  );
}
