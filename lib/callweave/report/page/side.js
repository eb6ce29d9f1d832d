// The charts of a side job's page. `data` lists their specifications, from report/side/parts.py.
const rounded = new Intl.NumberFormat("en-US", { maximumSignificantDigits: 3 }).format;
const figure = (n) => (n && Math.abs(n) < 0.001 ? n.toExponential(2) : rounded(n));

/** Draw a scatter or line chart from its specification in the element `place`. */
function plot(place, { title, series, x, y, logarithmic, joined }) {
  const axis = (name, letter) => ({
    type: logarithmic.includes(letter) ? "log" : "value",
    name,
    scale: true,
    nameLocation: "middle",
    nameGap: letter === "x" ? 26 : 44,
    axisLabel: {
      hideOverlap: true,
      formatter: (n) => (n < 0.001 && n > 0 ? n.toExponential() : n >= 1000 ? brief(n) : n),
    },
  });
  chart(place, title, {
    grid: { left: 22, right: 18, top: series.length > 1 ? 52 : 12, bottom: 24 },
    legend: { show: series.length > 1, top: 0 },
    xAxis: axis(x, "x"),
    yAxis: axis(y, "y"),
    tooltip: { formatter: ({ value }) => value.map(figure).join(", ") },
    series: series.map(([name, points]) => ({
      name,
      type: joined ? "line" : "scatter",
      symbolSize: joined ? 3 : 6,
      data: points,
    })),
  });
}

data.forEach((spec, number) => {
  const place = byId(`chart-${number}`);
  if (!spec.bars) return plot(place, spec);
  place.style.height = `${20 + 26 * spec.bars.length}px`;
  bars(place, spec.title, spec.bars, figure);
});
