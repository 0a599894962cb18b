// The path to the view, the link that returns to it, and the menus that choose what is counted and drawn.

import { groups, levelNumber, levelWords, pathTo, titleWithLevel } from "../data/groups.js";
import { groupOf, nodeWords } from "../data/nodes.js";
import { edgesOfType, types } from "../data/ties.js";
import { MARKS, measures, toGroup } from "../data/view.js";
import { go, link } from "../shared/address.js";
import { data } from "../shared/columns.js";
import { byId, element, fill, menu, note, userText } from "../shared/elements.js";
import { capital, counted, figure, shortened } from "../shared/words.js";
import { supernodeWords } from "./cells.js";

function showPath({ group, node }) {
  const step = (text) => userText(shortened(text, 44));
  const steps = pathTo(group).map((own) =>
    own === group && node === undefined ? step(titleWithLevel(own)) : link(toGroup(own), step(titleWithLevel(own))),
  );
  if (node !== undefined) steps.push(...(groupOf(node) < 0 ? [supernodeWords(node)] : []), step(nodeWords(node)));
  fill(
    byId("path"),
    steps.map((own, at) => element("li", { "aria-current": at === steps.length - 1 && "page" }, own)),
  );
}

function typeMenu({ layer }) {
  const named = types.map((name, at) => [
    at + 1,
    `${shortened(name, 40)} (${counted(edgesOfType.get(at + 1), "edge")})`,
  ]);
  return menu("type", "Edge type", [[0, "All types"], ...named], layer.type, (type) => go({ type: types[type - 1] }));
}

function levelMenu({ group, level }) {
  const levels = Array.from({ length: groups.level[group] }, (_, at) => groups.level[group] - 1 - at);
  const options = levels.map((own) => [levelNumber(own), capital(shortened(levelWords(own), 40))]);
  return menu("level", "Show", options, levelNumber(level), (own) => go({ level: own, marks: undefined }));
}

function marksMenu({ most, candidates }) {
  const counts = MARKS.filter((_, at) => at === 0 || MARKS[at - 1] < candidates);
  const options = counts.map((count) => [
    count,
    count < candidates ? `${count} of ${figure(candidates)}` : `All ${candidates}`,
  ]);
  return menu("marks", "Draw", options, Math.min(most, counts.at(-1)), (count) => go({ marks: count }));
}

export function showToolbar(view, hasMoreLines) {
  showPath(view);
  const lines = [["strongest", "The strongest"], ...(hasMoreLines ? [["all", "All"]] : [])];
  fill(
    byId("menus"),
    levelMenu(view),
    typeMenu(view),
    menu(
      "count",
      "Count",
      measures.map(({ key, title }) => [key, title]),
      view.layer.key,
      (key) => go({ count: key }),
    ),
    marksMenu(view),
    menu("lines", "Lines", lines, view.allLines ? "all" : "strongest", (own) =>
      go({ lines: own === "all" ? own : undefined }),
    ),
  );
  const rare = data.all_types - types.length;
  fill(
    byId("notices"),
    view.unknown.map(([kind, key]) =>
      element("p", { role: "alert" }, `This page has no ${kind} `, userText(shortened(key, 80)), "."),
    ),
    note(
      rare > 0 &&
        `To stay small, this page cannot pick out the ${counted(rare, "rarest edge type")}. The summary's table layers has all.`,
    ),
  );
}

export function watchLinkButton() {
  const own = byId("permalink");
  own.hidden = location.protocol === "about:";
  own.addEventListener("click", async (event) => {
    event.preventDefault();
    const copied = await navigator.clipboard?.writeText(location.href).then(
      () => true,
      () => false,
    );
    fill(byId("copied"), copied ? "Copied." : "Copy the address above: it returns to this view.");
  });
}

export function showLink() {
  byId("permalink").href = location.hash || "#";
  fill(byId("copied"));
}
