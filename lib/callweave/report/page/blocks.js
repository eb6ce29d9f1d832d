/** Draw AutoPart's block matrix, the distances between blocks, and the table of outlier ties. */
function drawBlocks({ ids, sizes, ones, distances, outliers }) {
  const cells = (value) => ids.flatMap((_, a) => ids.map((_, b) => [b, a, value(a, b)]));
  const density = (a, b) => ones[a][b] / (sizes[a] * sizes[b]);
  const oneIn = (logarithm) => `1 in ${brief(Math.round(10 ** -logarithm))}`;
  const block = (at) => `block ${ids[at]} (${count(sizes[at])} members)`;
  const square = { left: 1, right: 1, top: 1, bottom: "10%", show: true, borderColor: "#dfe4ea" };
  const legend = (values, spelled) => {
    const [min, max] = [
      Math.min(...values.map((cell) => cell[2])),
      Math.max(...values.map((cell) => cell[2])),
    ];
    const place = {
      orient: "horizontal",
      left: "center",
      bottom: 0,
      itemWidth: 12,
      hoverLink: false,
    };
    return {
      min,
      max,
      dimension: 2,
      text: [spelled(max), spelled(min)],
      inRange: { color: RAMP },
      ...place,
    };
  };

  const starts = [0];
  sizes.forEach((size) => starts.push(starts.at(-1) + size));
  const patches = cells((a, b) => Math.log10(density(a, b))).filter((cell) => isFinite(cell[2]));
  chart(byId("block-matrix"), "The matrix of ties, sorted by block", {
    grid: square,
    xAxis: { show: false, min: 0, max: starts.at(-1) },
    yAxis: { show: false, min: 0, max: starts.at(-1), inverse: true },
    visualMap: legend(patches, oneIn),
    tooltip: {
      formatter: ({ value: [b, a, logarithm] }) =>
        `From ${block(a)}<br>to ${block(b)}:<br>${oneIn(logarithm)} pairs is tied`,
    },
    series: {
      type: "custom",
      progressive: 0,
      data: patches,
      renderItem(_, api) {
        const [b, a] = [api.value(0), api.value(1)];
        const corner = (step) => api.coord([starts[b + step], starts[a + step]]).map(Math.round);
        const [[x, y], [right, bottom]] = [corner(0), corner(1)];
        const shape = { x, y, width: right - x, height: bottom - y };
        return { type: "rect", shape, style: { fill: api.visual("color") } };
      },
    },
  });

  const apart = cells((a, b) => distances[a][b]);
  chart(byId("block-distances"), "Distances between blocks", {
    grid: square,
    xAxis: { show: false, data: ids },
    yAxis: { show: false, data: ids, inverse: true },
    visualMap: legend(apart, decimal),
    tooltip: {
      formatter: ({ value: [b, a, distance] }) =>
        `Blocks ${ids[a]} and ${ids[b]}: ${decimal(distance)}`,
    },
    series: { type: "heatmap", progressive: 0, data: apart },
  });

  const ends =
    outliers[0]?.src == null
      ? [{ title: "Odd ties", value: (row) => row.count_all, spell: count }]
      : [
          { title: "Subscriber", value: (row) => row.src, isText: true },
          { title: "Other subscriber", value: (row) => row.dst, isText: true },
        ];
  sortableTable(byId("outlier-table"), outliers, [
    { title: "Block", value: (row) => row.src_block },
    { title: "Other block", value: (row) => row.dst_block },
    ...ends,
    { title: "Bits", value: (row) => row.bits, spell: (bits) => bits.toFixed(1) },
  ]);
}

if (data.blocks.count > 1) drawBlocks(data.blocks);
