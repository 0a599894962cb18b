// The chart of where the nodes went. Every bar is as tall as its block: what is not drawn apart flows to "Others".

import { NONE, SIDES, matchOf, sizeOf, titleOf } from "../data/changes.js";
import { go } from "../shared/address.js";
import { chart, isNarrow, plain, themed } from "../shared/charts.js";
import { data, tables } from "../shared/columns.js";
import { byId, fill, note } from "../shared/elements.js";
import { sum } from "../shared/rows.js";
import { counted, figure, shortened } from "../shared/words.js";

const MAX_BLOCKS = 12; // on each side
const OTHERS = -2;
const COLOURS = { stayed: "#9aa4b1", moved: "#e07b1a", new: "#3fa66b", gone: "#d64541" };

const { flows } = tables;
const kindOf = (flow) =>
  flows.old[flow] === NONE ? "new" : flows.new[flow] === NONE ? "gone" : flows.stays[flow] ? "stayed" : "moved";

// The ends of the largest changes, each with its match. Moves come first, and blocks that only stayed last.
function chosenBlocks() {
  const urgency = (flow) => ({ moved: 0, new: 1, gone: 1, stayed: 2 })[kindOf(flow)];
  const chosen = { old: new Set(), new: new Set() };
  for (const flow of [...flows.nodes.keys()].sort(
    (one, other) => urgency(one) - urgency(other) || flows.nodes[other] - flows.nodes[one],
  )) {
    SIDES.forEach((side, at) => {
      const ends = [
        [side, flows[side][flow]],
        [SIDES[1 - at], matchOf(side, flows[side][flow])],
      ];
      for (const [own, block] of ends) if (block !== NONE && chosen[own].size < MAX_BLOCKS) chosen[own].add(block);
    });
  }
  return chosen;
}

function ribbonsOf(chosen) {
  const ribbons = new Map();
  flows.nodes.forEach((nodes, flow) => {
    const [from, to] = SIDES.map((side) =>
      flows[side][flow] === NONE || chosen[side].has(flows[side][flow]) ? flows[side][flow] : OTHERS,
    );
    if (from < 0 && to < 0) return;
    const key = [from, to, kindOf(flow)].join();
    ribbons.set(key, { old: from, new: to, kind: kindOf(flow), nodes: nodes + (ribbons.get(key)?.nodes ?? 0) });
  });
  return [...ribbons.values()];
}

function plotOf(ribbons) {
  const bars = SIDES.flatMap((side) =>
    [...new Set(ribbons.map((ribbon) => ribbon[side]))].map((block) => ({ side, block })),
  );
  const barOf = (side) =>
    ribbons.map((ribbon) => bars.findIndex((bar) => bar.side === side && bar.block === ribbon[side]));
  const nodesAt = ({ side, block }) =>
    block >= 0 ? sizeOf(side, block) : sum(ribbons, (ribbon) => (ribbon[side] === block ? ribbon.nodes : 0));
  const words = ({ side, block }) =>
    block === OTHERS ? "Others" : shortened(titleOf(side, block), isNarrow() ? 19 : 30);
  const sankey = {
    type: "sankey",
    arrangement: "fixed",
    valueformat: ",d",
    valuesuffix: " nodes",
    textfont: { color: themed("text"), size: 11, shadow: `0 0 3px ${themed("card")}` },
    node: {
      label: bars.map((bar) => plain(`${words(bar)} (${figure(nodesAt(bar))})`)),
      color: themed("above"),
      line: { width: 0 },
      pad: 12,
      thickness: 10,
      hoverinfo: "none",
    },
    link: {
      source: barOf("old"),
      target: barOf("new"),
      value: ribbons.map(({ nodes }) => nodes),
      color: ribbons.map(({ kind }) => COLOURS[kind]),
      customdata: ribbons.map(({ kind }) => kind),
      hovertemplate: "%{value} %{customdata}<extra></extra>",
    },
  };
  const click = ({ source, pointNumber }) => {
    const ends = source ? ribbons[pointNumber] : { [bars[pointNumber].side]: bars[pointNumber].block };
    go(Object.fromEntries(SIDES.map((side) => [side, ends[side] === OTHERS ? undefined : ends[side]])), {
      followedLink: true,
    });
  };
  return { data: [sankey], layout: { margin: { l: 2, r: 2, t: 10, b: 10 } }, click };
}

export function showFlows() {
  const chosen = chosenBlocks();
  const { nouns } = data.words;
  const [olds, news] = SIDES.map((side) => data.blocks[side] - chosen[side].size);
  const { kept, moved, added, removed } = data.counts;
  const lacking = kept + moved + added + removed - sum(flows.nodes);
  chart("flows", () => plotOf(ribbonsOf(chosen)));
  fill(
    byId("flows-caption"),
    note(
      `Old ${nouns} are on the left and new ones on the right, each with all its nodes.`,
      "Grey nodes stayed, orange ones moved, green ones are new, and red ones are gone. A click lists those that changed.",
      olds + news > 0 &&
        `The ${nouns} that changed most are drawn, and ${figure(olds)} old and ${figure(news)} new ones are not. The bars for new, gone and other nodes have only what flows to or from those that are drawn.`,
      lacking > 0 && `To stay small, this page leaves out the smallest flows, with ${counted(lacking, "node")}.`,
    ),
  );
}
