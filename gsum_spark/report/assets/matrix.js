// The density matrix: on a logarithmic scale, unless all pairs are dense.

function drawMatrix() {
  const { order, gaps, densities } = data.matrix;
  const sorted = Float64Array.from(densities).sort();
  const [least, most] = [sorted[Math.floor(sorted.length / 12)] ?? 1, sorted.at(-1) ?? 1];
  const logarithmic = most > 30 * least;
  const z = order.map(() => order.map(() => null));
  const customdata = order.map((row) => order.map((column) => [supernodes.name[row], supernodes.name[column], 0]));
  let cell = 0;
  densities.forEach((density, at) => {
    cell += gaps[at];
    const [row, column] = [Math.floor(cell / order.length), cell % order.length];
    z[row][column] = logarithmic ? Math.log10(density) : density;
    customdata[row][column][2] = density;
  });

  const borders = [0];
  for (const place of order) borders.push(borders.at(-1) + Math.sqrt(supernodes.size[place]));
  const ticks = { tickvals: [], ticktext: [] };
  order.forEach((place, at) => {
    const middle = (borders[at] + borders[at + 1]) / 2;
    if (middle - (ticks.tickvals.at(-1) ?? -Infinity) < borders.at(-1) / 32) return;
    ticks.tickvals.push(middle);
    ticks.ticktext.push(plain([supernodes.name[place], nickname(place)].filter((part) => part !== "").join(": ")));
  });

  const [zmin, zmax] = logarithmic ? [Math.log10(least), Math.log10(most)] : [0, most];
  const powers = Array.from({ length: logarithmic ? Math.floor(zmax) - Math.ceil(zmin) + 1 : 0 }, (_, at) => Math.ceil(zmin) + at);
  const steps = logarithmic ? { tickvals: powers, ticktext: powers.map((power) => (power < -4 ? `1e${power}` : figure(10 ** power))) } : {};
  const heatmap = {
    type: "heatmap", x: borders, y: borders, z, zmin, zmax, customdata,
    colorscale: [[0, "#f1f6d9"], [0.3, "#b5e0c0"], [0.55, "#4fb3c4"], [0.8, "#2463ab"], [1, "#0b1d55"]],
    colorbar: { thickness: 10, outlinewidth: 0, len: 0.8, ...steps },
    hovertemplate: `${Noun} %{customdata[0]} ${data.directed ? "to" : "and"} %{customdata[1]}: %{customdata[2]}<extra></extra>`,
  };
  const axis = { showgrid: false, zeroline: false, constrain: "domain", showline: true, mirror: true, linecolor: "#dfe3e9", ticks: "" };
  return draw("matrix", [heatmap], {
    xaxis: { ...axis, showticklabels: false, range: [0, borders.at(-1)] },
    yaxis: { ...axis, ...ticks, tickfont: { size: 10 }, automargin: true, scaleanchor: "x", range: [borders.at(-1), 0] },
  });
}
