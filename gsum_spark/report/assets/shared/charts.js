// Draws plotly charts in the page's theme.
//
// The library takes over a second to start. A page that has spent as long on its data waits until a chart comes in sight.

import { inflated } from "./columns.js";
import { byId, element } from "./elements.js";

const charts = new Map(); // by the id of its element, the function that makes each chart
const pending = new Set();
const LARGE = 2_000_000; // characters of data
let library;
let waiting = byId("data").textContent.length > LARGE;

// Plotly reads some tags and entities in its texts.
export const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
export const themed = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const isNarrow = () => window.innerWidth < 640;

async function loaded() {
  await new Promise((resolve) => setTimeout(resolve, 20)); // so that the rest is painted first
  document.head.append(element("script", {}, new TextDecoder().decode(await inflated(byId("plotly").textContent))));
  return window.Plotly;
}

async function draw(id) {
  const plotly = await (library ??= loaded());
  const { data, layout, click } = charts.get(id)();
  const axes = Object.keys(layout).filter((key) => /^[xy]axis/.test(key));
  const lines = { gridcolor: themed("line"), zerolinecolor: themed("line"), linecolor: themed("line") };
  const look = {
    font: { family: "system-ui, sans-serif", size: 12, color: themed("text") },
    paper_bgcolor: themed("card"),
    plot_bgcolor: themed("card"),
    margin: { l: 8, r: 8, t: 28, b: 8 },
    hovermode: "closest",
    hoverlabel: {
      bgcolor: themed("card"),
      bordercolor: themed("faint"),
      font: { color: themed("text") },
      align: "left",
    },
    ...(isNarrow() && { dragmode: false }), // a finger scrolls the page
  };
  const config = { responsive: true, displayModeBar: false, typesetMath: false, showTips: false };
  const withLines = Object.fromEntries(axes.map((key) => [key, { ...lines, ...layout[key] }]));
  const plot = await plotly.react(byId(id), data, { ...look, ...layout, ...withLines }, config);
  plot.removeAllListeners("plotly_click");
  if (click) plot.on("plotly_click", ({ points }) => click(points[0]));
}

const showBusy = () => document.body.setAttribute("aria-busy", pending.size > 0);

function redraw(id) {
  if (waiting) return;
  const drawing = draw(id).finally(() => {
    pending.delete(drawing);
    showBusy();
  });
  pending.add(drawing);
  showBusy();
}

const redrawAll = () => [...charts.keys()].forEach(redraw);

const lookout = new IntersectionObserver((entries) => {
  if (!entries.some((entry) => entry.isIntersecting)) return;
  lookout.disconnect();
  waiting = false;
  redrawAll();
});

// `make` returns the chart's `data` and `layout`, and may add what a `click` on a point does.
export function chart(id, make) {
  charts.set(id, make);
  if (waiting) lookout.observe(byId(id));
  redraw(id);
  showBusy();
}

for (const query of ["(prefers-color-scheme: dark)", "(width < 640px)"]) {
  window.matchMedia(query).addEventListener("change", redrawAll);
}
