/** Draw the section on spokes: their table, the chosen spoke's panel and the eigenvector plots. */
function drawSpokes({ rows, plots }) {
  const byNumber = new Map(rows.map((row) => [row.spoke, row]));
  const columns = [
    { title: "Spoke", value: (row) => row.spoke },
    ...(rows[0]?.surprise == null
      ? []
      : [{ title: "Surprise", value: (row) => row.surprise, spell: (n) => count(Math.round(n)) }]),
    { title: "Kind", value: (row) => row.kind, isText: true },
    { title: "Members", value: (row) => row.size, spell: count },
    { title: "Density", value: (row) => row.density, spell: share },
    { title: "Conductance", value: (row) => row.conductance, spell: decimal, isMinor: true },
  ];
  const options = {
    choose,
    search: "Search by number or kind",
    matches: (row, query) => isAmong(query, row.spoke, [row.kind, ...(row.members ?? [])]),
  };
  const mark = rows.length && sortableTable(byId("spoke-table"), rows, columns, options);

  function choose(row) {
    if (!row) return;
    describe(row);
    reveal(byId("spoke"));
  }

  /** Highlight a spoke in the table, and show its spy plot and members in the details panel. */
  function describe(row) {
    mark(row);
    const who = row.shown < row.size ? `${row.shown} of its ${count(row.size)}` : `its ${row.size}`;
    const meaning = `A row and a column for each of ${who} members. A filled cell is a tie.`;
    const members = row.members && [
      element("h4", {}, "Members"),
      element("p", {}, row.members.join(", ")),
    ];
    byId("spoke").replaceChildren(
      element("h3", {}, `Spoke ${row.spoke}, ${row.kind}`),
      element("p", { className: "note" }, meaning),
      spyPlot(row),
      ...(members ?? []),
      element(
        "p",
        { className: "note" },
        "For all its members: ",
        element("code", {}, `callweave export DIR --table spokes --spoke ${row.spoke} --out spoke.csv`),
      ),
    );
  }

  const places = plots.map(() => byId("plots").appendChild(element("div", { className: "chart" })));
  plots.forEach((points, at) =>
    drawEigenvectors(places[at], points, 2 * at + 1).on("click", ({ value }) =>
      choose(byNumber.get(value[2])),
    ),
  );
  if (rows.length) describe(rows[0]);
}

/** Return a canvas of a spoke's adjacency matrix. `spy` holds `shown` rows of bits, in base64. */
function spyPlot({ spoke, shown, spy }) {
  const ariaLabel = `The ties within spoke ${spoke}`;
  const canvas = element("canvas", {
    className: "spy",
    width: shown,
    height: shown,
    role: "img",
    ariaLabel,
  });
  const [pen, bytes] = [canvas.getContext("2d"), atob(spy)];
  pen.fillStyle = colourOf(spoke);
  for (let cell = 0; cell < shown * shown; cell++) {
    const isTie = bytes.charCodeAt(cell >> 3) & (128 >> (cell & 7));
    if (isTie) pen.fillRect(cell % shown, Math.floor(cell / shown), 1, 1);
  }
  return canvas;
}

/** Plot eigenvector `first + 1` against `first`. A point is [x, y, its spoke or -1]. */
function drawEigenvectors(place, points, first) {
  const axis = (number) => ({
    name: `vector ${number}`,
    nameLocation: "middle",
    nameGap: 6,
    nameTextStyle: { color: "#566372" },
    min: ({ min }) => Math.min(min, 0) - 12,
    max: ({ max }) => Math.max(max, 0) + 12,
    axisLabel: { show: false },
    axisTick: { show: false },
    axisLine: { lineStyle: { color: "#dfe4ea" } },
    splitLine: { show: false },
  });
  const dots = { type: "scatter", progressive: 0 };
  return chart(place, `Eigenvector ${first + 1} against eigenvector ${first}`, {
    grid: { left: 24, right: 6, top: 6, bottom: 24, show: true, borderColor: "#dfe4ea" },
    xAxis: axis(first),
    yAxis: axis(first + 1),
    tooltip: { formatter: ({ value }) => `Spoke ${value[2]}` },
    series: [
      {
        ...dots,
        data: points.filter((point) => point[2] < 0),
        symbolSize: 4,
        color: GREY,
        silent: true,
        large: true,
      },
      {
        ...dots,
        data: points.filter((point) => point[2] >= 0),
        symbolSize: 6,
        itemStyle: { color: ({ value }) => colourOf(value[2]) },
      },
    ],
  });
}

drawSpokes(data.spokes);
