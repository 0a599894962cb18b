// A timeline: rows and surprise over time, its alerts, and the groups and nodes behind the chosen window.

import { keyOfId, nodesWithKeys } from "../data/nodes.js";
import { expectedOf, pairsIn, startOf, surpriseOf, windowAt, windows } from "../data/windows.js";
import { go, link } from "../shared/address.js";
import { chart, themed } from "../shared/charts.js";
import { data, tables } from "../shared/columns.js";
import { button, byId, element, fill, note, userText } from "../shared/elements.js";
import { listing } from "../shared/listing.js";
import { cellText } from "../shared/names.js";
import { memoized, rowsWhere, sum } from "../shared/rows.js";
import { capital, counted, figure, percent, roughly, shortened } from "../shared/words.js";
import { groupColumns, nodeLink } from "./cells.js";

const PAGE_ROWS = 8;
const [FROM, TO] = data.graph.directed ? ["From", "To"] : ["Between", "And"];

const alerts = () => [...rowsWhere(windows.length, (window) => windows.alert[window])];
const toWindow = (window) => ({ window: startOf(Math.min(Math.max(window, 0), windows.length - 1)) });

const allStarts = memoized(() => Array.from(windows.rows, (_, window) => startOf(window)));

function plotOf(chosen) {
  const [all, marked] = [Array.from(windows.rows, (_, window) => window), alerts()];
  const trace = (name, some, value, yaxis, more) => ({
    name,
    x: some.map((window) => allStarts()[window]),
    y: some.map(value),
    customdata: some,
    yaxis,
    ...more,
  });
  const line = (colour, more) => ({
    mode: all.length > 1 ? "lines" : "markers",
    line: { color: themed(colour), width: 1.3, ...more },
  });
  const alarm = { mode: "markers", hoverinfo: "skip", marker: { color: themed("alert"), size: 8, symbol: "diamond" } };
  const [rows, surprise] = [(window) => windows.rows[window], (window) => surpriseOf(windows, window)];
  const cursor = {
    type: "line",
    x0: startOf(chosen),
    x1: startOf(chosen),
    yref: "paper",
    y0: 0,
    y1: 1,
    layer: "below",
    line: { color: themed("text"), width: 1 },
  };
  const axis = { automargin: true, fixedrange: true, rangemode: "tozero" };
  return {
    data: [
      trace("Expected", all, (window) => expectedOf(windows, window), "y", line("faint", { dash: "dot" })),
      trace("Rows", all, rows, "y", line("above")),
      trace("Surprise", all, surprise, "y2", { ...line("below"), showlegend: false }),
      trace("Alert", marked, rows, "y", alarm),
      trace("Alert", marked, surprise, "y2", { ...alarm, showlegend: false }),
    ],
    layout: {
      xaxis: { type: "date", anchor: "y2", automargin: true },
      yaxis: { ...axis, domain: [0.42, 1], title: { text: "Rows" } },
      yaxis2: { ...axis, domain: [0, 0.35], title: { text: "Surprise, bits" } },
      legend: { orientation: "h", y: 1, yanchor: "bottom" },
      hovermode: "x unified",
      shapes: [cursor],
      uirevision: "kept",
    },
    click: (point) => go(toWindow(point.customdata)),
  };
}

function scoreColumns(table) {
  return [
    { title: "Rows", key: "rows", number: true, value: (row) => table.rows[row] },
    {
      title: "Expected",
      key: "expected",
      number: true,
      value: (row) => expectedOf(table, row),
      show: (row) => (table.expected[row] ? roughly(expectedOf(table, row)) : "<0.001"),
    },
    {
      title: "Bits",
      key: "surprise",
      number: true,
      value: (row) => surpriseOf(table, row),
      show: (row) => surpriseOf(table, row).toFixed(1),
    },
  ];
}

function pairsList(id, heading, name, window, ends) {
  const [table, all] = [tables[name], windows.rows[window]];
  const rows = pairsIn(table, window);
  const rest = all - sum(rows, (row) => table.rows[row]);
  return listing({
    id,
    heading,
    file: `${name} ${startOf(window)}`,
    columns: [{ key: "start", value: () => startOf(window) }, ...ends(rows), ...scoreColumns(table)],
    rows,
    pageRows: PAGE_ROWS,
    notes: [
      rest > 0 &&
        `To stay small, this page has only the most surprising pairs. The others have ${counted(rest, "row")} (${percent(rest / all)}), and are in the summary's table ${name}.`,
    ],
  });
}

const groupEnds = () => [
  ...groupColumns(FROM, "src_", (row) => tables.traffic.src[row]),
  ...groupColumns(TO, "dst_", (row) => tables.traffic.dst[row]),
];

function nodeEnds(rows) {
  const key = (end, row) => keyOfId(tables.events[end][row], end === "src" ? "left" : "right");
  const known = nodesWithKeys(rows.flatMap((row) => [key("src", row), key("dst", row)]));
  const show = (end, row) =>
    known.has(key(end, row)) ? nodeLink(known.get(key(end, row))) : cellText(tables.events[end][row]);
  return [
    [FROM, "src"],
    [TO, "dst"],
  ].map(([title, end]) => ({
    title,
    key: end,
    value: (row) => tables.events[end][row],
    show: (row) => show(end, row),
  }));
}

function showWindow(window, unknown) {
  const [findings, isAlert] = [data.timeline.findings[window] ?? [], windows.alert[window]];
  const isEarly = window < data.timeline.learning;
  const told = `${counted(windows.rows[window], "row")} against ${roughly(expectedOf(windows, window))} expected, and ${figure(surpriseOf(windows, window))} bits of surprise.`;
  fill(
    byId("window"),
    unknown && element("p", { role: "alert" }, "This page has no window at ", userText(shortened(unknown, 40)), "."),
    element(
      "h3",
      { id: "window-heading", tabindex: -1 },
      `${startOf(window)} UTC `,
      element("span", { class: isAlert ? "badge" : "aside" }, isAlert ? "Alert" : isEarly ? "not judged" : "no alert"),
    ),
    element(
      "p",
      {},
      isEarly
        ? `${counted(windows.rows[window], "row")}. The first ${data.timeline.learning} windows are only learned from.`
        : told,
    ),
    findings.length > 0 &&
      element(
        "ul",
        {},
        findings.map((sentence) => element("li", {}, sentence)),
      ),
    element(
      "div",
      { class: "lists" },
      pairsList("traffic", `${capital(data.words.nouns)} behind it`, "traffic", window, groupEnds),
      pairsList("events", "Nodes behind it", "events", window, nodeEnds),
    ),
    note(
      "These lists expect rows by the forecast for the window.",
      "Bits of surprise, and the sentences above, allow for how busy the whole window turned out.",
    ),
  );
}

// Until one is chosen, the window is the most surprising of the alerts, or of all.
export function showTimeline(start) {
  const [asked, candidates] = [start === undefined ? -1 : windowAt(start), alerts()];
  const worst = (candidates.length ? candidates : [...windows.rows.keys()]).reduce((best, own) =>
    windows.surprise[own] > windows.surprise[best] ? own : best,
  );
  const window = asked < 0 ? worst : asked;
  Object.assign(byId("slider"), { value: window, ariaValueText: startOf(window) });
  chart("history", () => plotOf(window));
  showWindow(window, asked < 0 && start);
}

export function startTimeline() {
  const slider = element("input", {
    id: "slider",
    type: "range",
    min: 0,
    max: windows.length - 1,
    "aria-label": "Window",
  });
  slider.addEventListener("input", () => go(toWindow(Number(slider.value)), { typing: true }));
  const step = (by) => () => go(toWindow(Number(slider.value) + by));
  fill(byId("stepper"), button("Earlier", step(-1)), slider, button("Later", step(1)));
  const columns = [
    { title: "Start", key: "start", value: startOf, show: (window) => link(toWindow(window), startOf(window)) },
    ...scoreColumns(windows).map((column) => ({ ...column, minor: column.key === "expected" })),
  ];
  const rows = alerts().sort((one, other) => windows.surprise[other] - windows.surprise[one]);
  fill(
    byId("alerts"),
    listing({
      id: "alert-list",
      file: "alerts",
      heading: counted(rows.length, "alert"),
      columns,
      rows,
      pageRows: PAGE_ROWS,
      empty: "No window raises one.",
    }),
  );
}
