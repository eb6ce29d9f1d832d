// The chart of calls by day, in which days with few or no calls are orange, and the stages' times.
if (data.days.length) {
  const odd = new Set(data.oddDays);
  chart(byId("days"), "Calls by day", {
    xAxis: { data: data.days.map(([day]) => day) },
    yAxis: { axisLabel: { formatter: brief }, splitNumber: 3 },
    tooltip: { trigger: "axis" },
    series: {
      type: "bar",
      barMinHeight: 3,
      barMaxWidth: 40,
      data: data.days.map(([day, value]) => ({
        value,
        itemStyle: { color: odd.has(day) ? ORANGE : BLUE },
      })),
    },
  });
}
bars(byId("timings"), "Seconds by stage", data.timings, (seconds) => seconds.toFixed(1));
