// The picture of the supergraph. Marks are sized in pixels, so it is drawn again when its room changes.

const { picture } = data;
const drawn = picture.x.map((_, place) => place);
const PALETTE = ["#5b93dd", "#ea705b", "#3fa66b", "#eea92b", "#8e66c2", "#35b0bf", "#d96bb0", "#96694a", "#a3b532", "#24456e"];
const SYMBOLS = { clique: "circle", star: "star", in_star: "star", out_star: "star-diamond", disconnected: "circle-open" };
const GREY = "#c3c9d2";
const WIDTH = 1.55;
const MAX_CAPTIONS = 45;
const MARGIN = { l: 4, r: 4, t: 30, b: 4 };

const nodesOf = (own) => own.reduce((sum, place) => sum + supernodes.size[place], 0);

function grouped(nameOf) {
  const groups = new Map();
  for (const place of drawn) groups.set(nameOf(place), [...(groups.get(nameOf(place)) ?? []), place]);
  return [...groups].filter(([name]) => name !== null).sort((one, other) => nodesOf(other[1]) - nodesOf(one[1]));
}

// Colours go by label if a few labels lead most nodes; else by side, by glyph, or by the share of edges inside.
const labelGroups = grouped((place) => (allStrays(place) ? null : leadingLabel(place, 0.6))).slice(0, PALETTE.length);
const led = labelGroups.flatMap(([, own]) => own);
const byLabel = nodesOf(led) > 0.6 * nodesOf(drawn.filter((place) => !allStrays(place)));

function colourGroups() {
  if (byLabel) return [...labelGroups.map(([name, own]) => [inWords(name, "label"), own]), [null, drawn.filter((place) => !led.includes(place))]];
  if (supernodes.side) return grouped((place) => `${supernodes.side[place]} nodes`);
  return supernodes.glyph ? grouped((place) => (supernodes.size[place] > 1 ? GLYPHS[supernodes.glyph[place]] : "single node")) : null;
}

function marks(own, scale, colours, more) {
  const symbol = own.map((place) => (supernodes.glyph && supernodes.size[place] > 1 ? SYMBOLS[supernodes.glyph[place]] : "circle"));
  const line = { color: "white", width: symbol.map((name) => (name.endsWith("open") ? 3 : 1)) };
  return {
    mode: "markers",
    x: own.map((place) => picture.x[place]),
    y: own.map((place) => picture.y[place]),
    customdata: own,
    hovertext: own.map((place) => `${plain(fullName(place))}<br>${counted(supernodes.size[place], "node")}`),
    hoverinfo: "text",
    marker: { size: own.map((place) => 2 * scale * picture.radius[place]), symbol, line, opacity: 1, ...colours },
    ...more,
  };
}

function markTraces(scale) {
  const groups = colourGroups();
  if (groups) {
    return groups.map(([name, own], at) =>
      marks(own, scale, { color: name === null ? GREY : PALETTE[at] }, { name: plain(name ?? "other or mixed"), showlegend: true }),
    );
  }
  const title = { text: `${data.weighted ? "Weight" : "Edges"} inside`, side: "top", font: { size: 11 } };
  const colorbar = { title, tickformat: ".0%", dtick: 0.5, thickness: 9, len: 0.3, y: 1, yanchor: "top", outlinewidth: 0 };
  const colorscale = [[0, "#f0a13a"], [0.35, "#a9cfc0"], [0.65, "#7dbbde"], [1, "#5b93dd"]];
  const linked = drawn.filter((place) => !allStrays(place));
  return [
    marks(linked, scale, { color: linked.map(insideShare), cmin: 0, cmax: 1, colorscale, colorbar }),
    marks(drawn.filter(allStrays), scale, { color: GREY }),
  ];
}

function tieTraces(ties, color) {
  const heaviest = Math.max(...picture.ties.map((tie) => tie[2]));
  const widest = drawn.length > 40 ? 5 : 8;
  const byWidth = new Map();
  for (const tie of ties) {
    const width = Math.max(Math.round(widest * Math.sqrt(tie[2] / heaviest)), 1);
    byWidth.set(width, [...(byWidth.get(width) ?? []), tie]);
  }
  return [...byWidth].map(([width, own]) => {
    // A line ends at the rim of its marks, so that its arrow shows, and open marks stay empty.
    const along = (axis) =>
      own.flatMap(([src, dst]) => {
        const step = (axis[dst] - axis[src]) / Math.hypot(picture.x[dst] - picture.x[src], picture.y[dst] - picture.y[src]);
        return [axis[src] + step * picture.radius[src], axis[dst] - step * picture.radius[dst], null];
      });
    const size = own.flatMap((tie) => [0, tie[3] ? 7 + 1.5 * width : 0, 0]);
    const marker = { symbol: "arrow", angleref: "previous", size, color, opacity: 1, line: { width: 0 } };
    return { mode: "lines+markers", x: along(picture.x), y: along(picture.y), line: { width, color }, marker, hoverinfo: "skip" };
  });
}

// Names for as many supernodes as have room, the largest first.
function nameTrace(scale) {
  const boxes = [];
  for (const place of drawn) {
    const text = nickname(place, !byLabel) || String(supernodes.name[place]);
    const [width, radius] = [(3.2 * text.length + 2) / scale, picture.radius[place]];
    const fits = width < 1.25 * radius;
    const x = Math.min(Math.max(picture.x[place], width), WIDTH - width);
    const y = picture.y[place] - (fits ? 0 : radius + 7 / scale);
    const clear = boxes.every((other) => Math.abs(other.x - x) > other.width + width || Math.abs(other.y - y) > 13 / scale);
    if (clear && (fits || boxes.filter((other) => !other.fits).length < MAX_CAPTIONS)) boxes.push({ x, y, width, fits, text });
  }
  const textfont = { size: 11, color: "#101820", shadow: "0 0 2px white, 0 0 2px white, 0 0 3px white" };
  return { mode: "text", x: boxes.map((box) => box.x), y: boxes.map((box) => box.y), text: boxes.map((box) => plain(box.text)), textfont, hoverinfo: "skip" };
}

function drawSupergraph(chosen) {
  const { clientWidth, clientHeight } = byId("supergraph");
  const scale = Math.max(Math.min((clientWidth - (colourGroups() ? 8 : 90)) / (WIDTH + 0.04), (clientHeight - 34) / 1.06), 1);
  const own = picture.ties.filter(([src, dst]) => src === chosen || dst === chosen);
  const ring = { symbol: "circle-open", color: "#101820", line: { width: 2 }, size: 2 * scale * picture.radius[chosen] + 8 };
  const traces = [
    ...tieTraces(picture.ties.filter((tie) => !own.includes(tie)), "rgba(110, 124, 142, 0.42)"),
    ...tieTraces(own, "#39465a"),
    ...markTraces(scale),
    ...(chosen < drawn.length ? [{ mode: "markers", x: [picture.x[chosen]], y: [picture.y[chosen]], marker: ring, hoverinfo: "skip" }] : []),
    nameTrace(scale),
  ];
  return draw("supergraph", traces.map((trace) => ({ showlegend: false, ...trace })), {
    xaxis: { visible: false, range: [-0.02, WIDTH + 0.02] },
    yaxis: { visible: false, range: [-0.04, 1.02], scaleanchor: "x" },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant", itemclick: false, itemdoubleclick: false },
    margin: MARGIN,
    uirevision: "kept",
  });
}
