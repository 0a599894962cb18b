// What every page has: its data, and the plots that come ready made.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

// Plotly reads some tags and entities in its texts.
const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function draw(id, traces, layout) {
  const look = {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1d2733" },
    margin: { l: 8, r: 8, t: 24, b: 8 },
    hovermode: "closest",
    hoverlabel: { bgcolor: "white", align: "left" },
  };
  const modeBarButtons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  const config = { responsive: true, displaylogo: false, typesetMath: false, showTips: false, modeBarButtons };
  return Plotly.react(byId(id), traces, { ...look, ...layout }, config);
}

for (const [id, plot] of Object.entries(data.plots)) draw(id, plot.data, plot.layout);
