/** Draw the flows between previous and current communities, and the table of events. */
function drawChanges({ flows, events }) {
  if (flows.length) {
    const side = (at, prefix, position) =>
      [...new Set(flows.map((flow) => flow[at]))].map((number) => ({
        name: `${prefix} ${number}`,
        itemStyle: { color: colourOf(number) },
        label: { position, formatter: String(number) },
      }));
    chart(byId("flows"), "The largest flows between communities", {
      tooltip: {
        formatter: ({ data: { source, target, name }, value }) =>
          `${name ?? `${source} ${target}`}: ${count(value)} numbers`,
      },
      series: {
        type: "sankey",
        left: 44,
        right: 44,
        top: 8,
        bottom: 8,
        nodeGap: 10,
        nodeWidth: 12,
        draggable: false,
        emphasis: { focus: "adjacency" },
        lineStyle: { color: "source", opacity: 0.35 },
        data: [...side(0, "From", "left"), ...side(1, "to", "right")],
        links: flows.map(([from, to, value]) => ({
          source: `From ${from}`,
          target: `to ${to}`,
          value,
        })),
      },
    });
  }
  if (events.length) {
    const columns = [
      { title: "Event", value: (row) => row.event, isText: true },
      { title: "Was", value: (row) => row.previous },
      { title: "Is", value: (row) => row.community },
      { title: "Shared", value: (row) => row.shared, spell: count },
      { title: "Members now", value: (row) => row.size, spell: count },
    ];
    sortableTable(byId("event-table"), events, columns, {
      search: "Search by number or event",
      matches: (row, query) =>
        [row.previous, row.community].some((id) => isAmong(query, id, [row.event])),
    });
  }
}

drawChanges(data.lineage);
