/** Draw the histogram of circle sizes, stacked by kind of circle. */
function drawCircles({ bands, kinds }) {
  if (!kinds.length) return;
  chart(byId("circle-sizes"), "Circles by their number of members and their kind", {
    grid: { left: 4, right: 14, top: 36, bottom: 4 },
    legend: { top: 0 },
    tooltip: { trigger: "axis" },
    xAxis: { data: bands },
    yAxis: { minInterval: 1, axisLabel: { formatter: brief } },
    series: kinds.map((row) => ({ type: "bar", stack: "all", name: row.kind, data: row.bands })),
  });
}

drawCircles(data.circles);
