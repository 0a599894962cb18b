// The answers by query, a page at a time. Each is a card with both graphs, its measures, and its edits in words.

import { link } from "../shared/address.js";
import { data, tables } from "../shared/columns.js";
import { byId, element, factList, fill, note, userText } from "../shared/elements.js";
import { matcher } from "../shared/search.js";
import { capital, counted, figure, isolated, shortened } from "../shared/words.js";
import { pairPictures } from "./structures.js";

const PAGE_CARDS = 24;
const MAX_CHARACTERS = 200;
const BONDS = { 1: "single", 2: "double", 3: "triple", 4: "aromatic" };

const answers = tables.answers;
const columnOf = (name) => answers[data.columns.indexOf(name)];
const valueOf = (name, row) => columnOf(name)?.[row] ?? null;
const text = (value) => userText(shortened(value, MAX_CHARACTERS));
const keptFacts = (side, row) =>
  factList(data.kept[side].map((name) => valueOf(name, row) !== null && [name, text(valueOf(name, row))]));

function measures(row) {
  const [ged, lower, upper, rank, proved, probability] = "ged lower upper rank proved probability"
    .split(" ")
    .map((name) => valueOf(name, row));
  const distance = ged === null ? `undecided, ${lower} to ${upper} edits` : counted(Number(ged), "edit");
  const parts = [
    rank !== null && `${{ true: "proved ", false: "unproved " }[proved] ?? ""}rank ${rank}`,
    probability === null ? distance : `probability ${figure(Number(probability))}`,
  ];
  return capital(parts.filter(Boolean).join(" · "));
}

function editInWords({ edit, query, graph, from, to }) {
  const [verb, kind] = edit.split(" ");
  const own = (word) => isolated(shortened(word, 40));
  const label = (word) => (data.molecules && kind === "edge" && Object.hasOwn(BONDS, word) ? BONDS[word] : own(word));
  const ids = [query ?? graph].flat().map(own);
  const noun = data.molecules ? { node: "atom", edge: "bond" }[kind] : kind;
  const labels = [from, to].filter((word) => word !== undefined).map((word) => (word ? label(word) : "no label"));
  const said = verb === "relabel" || from || to ? `: ${labels.join(" to ")}` : "";
  return `${capital(verb)} ${noun} ${ids.join(data.directed ? " → " : "–")}${verb === "insert" ? " of the match" : ""}${said}`;
}

function card(row) {
  const picture = answers.picture[row] && JSON.parse(answers.picture[row]);
  const edits = picture ? picture.edits.map((edit) => element("li", {}, editInWords(edit))) : [];
  return element(
    "article",
    { class: "match" },
    element("h3", {}, text(valueOf("graph", row))),
    element("p", { class: "aside" }, measures(row)),
    keptFacts("graph", row),
    picture ? pairPictures(picture) : note("These graphs are too large to draw."),
    edits.length > 0 &&
      element("details", {}, element("summary", {}, counted(edits.length, "edit")), element("ol", {}, edits)),
  );
}

function querySection(rows) {
  return element(
    "section",
    {},
    element("h2", {}, "Query ", text(valueOf("query", rows[0]))),
    keptFacts("query", rows[0]),
    element("div", { class: "matches" }, rows.map(card)),
  );
}

// Cuts rows into queries, and those into pages. A query's rows are never parted.
function pagesOf(rows) {
  const queries = [];
  for (const row of rows) {
    if (queries.length && valueOf("query", queries.at(-1)[0]) === valueOf("query", row)) queries.at(-1).push(row);
    else queries.push([row]);
  }
  const pages = [[]];
  for (const own of queries) {
    if (pages.at(-1).length && pages.at(-1).flat().length + own.length > PAGE_CARDS) pages.push([]);
    pages.at(-1).push(own);
  }
  return pages;
}

let lastFind;

export function showMatches({ find, page }) {
  const matches = find
    ? matcher(find, ["query", "graph", ...data.kept.query, ...data.kept.graph].map(columnOf))
    : () => 1;
  const pages = pagesOf(Array.from({ length: answers.length }, (_, row) => row).filter(matches));
  const typed = lastFind !== undefined && lastFind !== (find ?? "");
  const at = typed ? 0 : Math.min(Math.max(Math.floor(page) || 1, 1), pages.length) - 1;
  lastFind = find ?? "";
  const nothing = answers.length ? "No answer on this page has that text." : "There are no answers.";
  fill(byId("queries"), pages[at].length ? pages[at].map(querySection) : element("section", {}, nothing));
  fill(
    byId("pages"),
    pages.length > 1 && [
      element("span", { class: "range" }, `Page ${figure(at + 1)} of ${figure(pages.length)}`),
      at > 0 && link({ page: at }, "Previous"),
      at < pages.length - 1 && link({ page: at + 2 }, "Next"),
    ],
  );
}
