const CHOSEN_RIM = { fill: null, stroke: INK, lineWidth: 4 };

/** Draw the section on communities: their table, the chosen one's panel, and the charts. */
function drawCommunities({ rows, sizes, links, attributes, measures, mapped }) {
  const byNumber = new Map(rows.map((row) => [row.community, row]));
  const named = (row) => `Community ${row.community}: ${count(row.size)} members`;
  const commonest = (row, at) => row.makeUp?.[at]?.[1][0];

  const columns = [
    { title: "Community", value: (row) => row.community },
    { title: "Members", value: (row) => row.size, spell: count },
    ...(rows[0].on_net == null
      ? []
      : [{ title: "Your own", value: (row) => row.on_net, spell: count }]),
    { title: "Ties inside", value: (row) => row.internal_ties, spell: count, isMinor: true },
    { title: "Conductance", value: (row) => row.conductance, spell: decimal },
    ...(rows.some((row) => row.traits)
      ? [{ title: "Profile", isText: true, isLong: true, value: (row) => row.traits }]
      : []),
    ...attributes.slice(0, 2).map((name, at) => ({
      title: `Commonest ${name}`,
      isText: true,
      value: (row) => commonest(row, at)?.[0],
      spell: (value, row) => `${value} (${share(commonest(row, at)[1] / row.makeUp[at][0])})`,
    })),
  ];
  const texts = (row) => [
    ...attributes.flatMap((_, at) => commonest(row, at)?.[0] ?? []),
    row.traits ?? "",
    ...(row.leaders ?? []),
  ];
  let marks; // the functions that mark the chosen community in the table and the charts

  /** Draw the table and the charts, sorted and coloured by the measure at this position, if any. */
  function arrange(at) {
    const measure = measures[at];
    const value = (row) => row.means?.[at];
    const added = { title: measure?.title, value, spell: (mean) => spellMean(mean, measure) };
    const lowest = (row) => value(row) ?? -Number.MAX_VALUE;
    const sorted = measure ? [...rows].sort((a, b) => lowest(b) - lowest(a)) : rows;
    const shown = measure ? [columns[0], added, ...columns.slice(1)] : columns;
    byId("community-table").replaceChildren();
    const inTable = sortableTable(byId("community-table"), sorted, shown, {
      choose,
      search: attributes.length ? "Search by number or commonest value" : "Search by number",
      matches: (row, query) => isAmong(query, row.community, texts(row)),
    });
    const shade = measure && shading(rows, value, added.spell, byId("colour-scale"));
    byId("colour-scale")?.toggleAttribute("hidden", !measure);
    const [colours, inHierarchy] = drawHierarchy(rows, named, choose, shade);
    marks = [inTable, inHierarchy, ...(mapped ? [drawMap(rows, links, colours, named, choose)] : [])];
    describe(sorted[0]);
  }

  function choose(row) {
    if (!row) return;
    describe(row);
    reveal(byId("community"));
  }

  /** Mark a community in the table and the charts, and fill the details panel with its figures. */
  function describe(row) {
    marks.forEach((mark) => mark(row));
    const figures = [
      ["Members", row.size],
      ["of whom your own", row.on_net],
      ["of whom attached", row.attached],
      ["Ties inside", row.internal_ties],
      ["Ties leading out", row.cut_ties],
      ["Joined", row.members_joined],
      ["Left", row.members_left],
      ["Went silent", row.members_silent],
    ].flatMap(([label, figure]) => (figure == null ? [] : [[label, count(figure)]]));
    figures.push(["Conductance", decimal(row.conductance)], ["Branch", row.path.join(" › ")]);
    if (row.geographic_purity != null) figures.push(["Live nearby", share(row.geographic_purity)]);
    if (row.levels?.length > 1) figures.push(["Levels", row.levels.join(" › ")]);
    const neighbours = row.neighbours?.map(([other, ties]) => {
      const link = { className: "link", onclick: () => choose(byNumber.get(other)) };
      return [element("button", link, `Community ${other}`), `${count(ties)} ties`];
    });
    const means = measures.flatMap((measure, at) => {
      const [own, all] = [row.means?.[at], measure.overall].map((n) => spellMean(n, measure));
      return measure.kind === "category" || !own ? [] : [[measure.title, `${own} (all: ${all})`]];
    });
    const part = (title, content) => (content ? [element("h4", {}, title), content] : []);
    byId("community").replaceChildren(
      element("h3", {}, `Community ${row.community}`),
      ...(row.traits ? [element("p", { id: "traits" }, `${row.traits}.`)] : []),
      facts(figures),
      ...part("Means", means.length && facts(means)),
      ...attributes.flatMap((name, at) => part(`Make-up by ${name}`, makeUp(row.makeUp?.[at]))),
      ...part("Most tied to", neighbours && facts(neighbours)),
      ...part("Top ranked", row.leaders && element("p", {}, row.leaders.join(", "))),
    );
  }

  /** Return a table of one attribute's commonest values, or a note if they are withheld. */
  function makeUp(found) {
    if (!found)
      return element("p", { className: "note" }, "Not shown: too few members have a value.");
    const [known, values] = found;
    const rest = values.reduce((left, [, members]) => left - members, known);
    const line = (label, members) => {
      const bar = element("span", { className: "bar" });
      bar.style.width = share(members / known);
      return [element("div", {}, label, bar), `${count(members)} (${share(members / known)})`];
    };
    const others = rest ? [line(element("em", {}, "others"), rest)] : [];
    const table = facts([...values.map((value) => line(...value)), ...others]);
    table.style.tableLayout = "fixed";
    return table;
  }

  arrange(-1);
  byId("colour-by")?.addEventListener("change", ({ target }) => arrange(target.selectedIndex - 1));
  drawSizes(sizes);
  if (links.length) {
    const strongest = links.slice(0, 12).map(([a, b, ties]) => [`${a} and ${b}`, ties]);
    bars(byId("links"), "The strongest links between communities", strongest, count);
  }
}

/** Format the mean of a number, a date or a share. A mean that is withheld gives nothing. */
function spellMean(mean, { kind }) {
  if (mean == null) return "";
  if (kind === "date") return new Date(Math.round(mean) * 864e5).toISOString().slice(0, 10);
  return kind === "number" ? mean.toLocaleString("en-US", { maximumSignificantDigits: 4 }) : share(mean);
}

/** Return a function that gives a row's colour by its value, and fill the element `legend`. */
function shading(rows, value, spell, legend) {
  const shades = RAMP.slice(1);
  const values = rows.map(value).filter((mean) => mean != null).sort((a, b) => a - b);
  // The steps are equal, but leave out the ends, so that one extreme does not wash out the rest.
  const [low, high] = [0.05, 0.95].map((part) => values[Math.round(part * (values.length - 1))]);
  const starts = shades.map((_, at) => (at ? low + (at * (high - low)) / shades.length : values[0]));
  const keys = values.length ? shades.map((shade, at) => swatch(shade, `from ${spell(starts[at])}`)) : [];
  legend.replaceChildren(...keys, swatch(GREY, "too few to show"));
  return (row) => (value(row) == null ? GREY : shades[starts.findLastIndex((s) => s <= value(row))]);
}

/** Build the treemap's tree by grouping communities on each step of their `path`, largest first. */
function treeOf(rows, depth = 0) {
  if (rows.length === 1)
    return { row: rows[0], value: rows[0].size, leaves: 1, name: `${rows[0].community}` };
  const branches = new Map();
  for (const row of rows) {
    // Components that are a single community share a branch, since there can be thousands.
    const step =
      depth === 0 && row.path.length === 1 ? "apart" : (row.path[depth] ?? -row.community);
    branches
      .set(step, branches.get(step) ?? [])
      .get(step)
      .push(row);
  }
  const children = [...branches.values()].map((branch) => treeOf(branch, depth + 1));
  if (children.length === 1) return children[0];
  const value = children.reduce((sum, child) => sum + child.value, 0);
  children.sort((a, b) => b.value - a.value);
  return { children, value, leaves: rows.length, name: `${count(rows.length)} communities` };
}

/**
 * Draw the treemap, coloured by branch or by `shade(row)`.
 * Returns each row's colour in a map, and a function that marks a row.
 */
function drawHierarchy(rows, named, choose, shade) {
  const tree = treeOf(rows);
  const [main, ...minor] = tree.children ?? [];
  // The giant component would be a frame around everything, so its branches take its place.
  if (main?.children && main.value > tree.value / 2) tree.children = [...main.children, ...minor];
  const [colours, leaves] = [new Map(), []];
  let branches = 0;
  const styled = ({ children, row, name, value }, colour) => {
    if (children) {
      const id = `branch ${branches++}`;
      return { id, name, value, children: children.map((child) => styled(child, colour)) };
    }
    colour = shade?.(row) ?? colour;
    colours.set(row, colour);
    const isDark = echarts.color.lum(colour, 1) < 0.55;
    const style = { itemStyle: { color: colour }, label: { color: isDark ? "white" : INK } };
    return { id: `leaf ${row.community}`, name, value, leaf: leaves.push(row) - 1, ...style };
  };
  const frame = (border, gap, hasHeading) => ({
    itemStyle: { borderColor: border, borderWidth: gap, gapWidth: Math.max(gap, 1) },
    upperLabel: { show: hasHeading, height: 18, color: INK, fontSize: 11 },
  });
  const place = byId("hierarchy");
  const drawn = chart(place, "The hierarchy of communities", {
    tooltip: {
      formatter: ({ data: { leaf }, name, value }) =>
        leaf == null ? `${name}: ${count(value)} members` : named(leaves[leaf]),
    },
    series: {
      type: "treemap",
      name: "Everyone",
      data: (tree.children ?? [tree]).map((branch, at) => styled(branch, DISTINCT_COLOURS[at] ?? GREY)),
      left: 0,
      right: 0,
      top: 0,
      bottom: 32,
      roam: false,
      animation: false,
      leafDepth: 64, // every level is drawn, and a click on a branch fills the chart with it
      drillDownIcon: "",
      visibleMin: 12,
      nodeClick: false,
      label: { overflow: "truncate", ellipsis: "…", fontSize: 11, minMargin: 0, padding: 1 },
      // A truncated number would name another community, so such a label is moved off the chart.
      labelLayout: ({ text, rect }) =>
        /^\d+$/.test(text) && 7 * text.length + 4 > rect.width ? { x: -99 } : {},
      itemStyle: { borderColor: "white", gapWidth: 1 },
      levels: [frame("white", 3, false), frame("#e3e8ed", 1, true)],
      breadcrumb: {
        left: 0,
        bottom: 0,
        itemStyle: { color: "#e3e8ed", textStyle: { color: INK } },
      },
    },
  });
  drawn.on("click", ({ data: node }) => {
    if (node?.leaf != null) choose(leaves[node.leaf]);
    else if (node?.id) drawn.dispatchAction({ type: "treemapRootToNode", targetNodeId: node.id });
  });
  // The rim is a shape of its own, which follows its tile whenever the chart is drawn again.
  const rim = new echarts.graphic.Rect({ z: 100, silent: true, invisible: true, style: CHOSEN_RIM });
  let chosen;
  const follow = () => {
    const cells = drawn.getModel()?.getSeriesByIndex(0).getData();
    const node = cells?.tree.root.getNodeById(`leaf ${chosen?.community}`);
    const tile = node?.getLayout()?.isInView && cells.getItemGraphicEl(node.dataIndex);
    const { width = 0, height = 0 } = tile ? node.getLayout() : {};
    const [x, y] = tile ? tile.transformCoordToGlobal(0, 0) : [0, 0];
    if (rim.invisible === !tile && rim.shape.x === x && rim.shape.y === y) return;
    rim.attr({ invisible: !tile, shape: { x, y, width, height } });
  };
  drawn.getZr().add(rim);
  drawn.on("finished", follow);
  return [colours, (row) => ((chosen = row), follow())];
}

/** Return a shift in pixels for each point, which sets those that share a spot on a spiral. */
function spread(pixels, sizes) {
  const spots = new Map(); // the number of points so far, and the area that they cover
  return pixels.map((point, at) => {
    const spot = String(point.map((coordinate) => Math.round(coordinate / 4)));
    const [before, area] = spots.get(spot) ?? [0, 0];
    spots.set(spot, [before + 1, area + (sizes[at] + 2) ** 2 / 4]);
    const [radius, angle] = [before && Math.sqrt(area) + sizes[at] / 2, 2.4 * before];
    return [radius * Math.cos(angle), radius * Math.sin(angle)];
  });
}

/** Draw each located community, with lines for the `links`. Return a function that marks one. */
function drawMap(rows, links, colours, named, choose) {
  const located = rows.filter((row) => row.lat != null);
  const at = new Map(located.map((row) => [row.community, [row.lon, row.lat]]));
  const place = byId("map");
  const [[east, width], [north, height]] = ["lon", "lat"].map((axis) => {
    const degrees = located.map((row) => row[axis]);
    const [least, most] = [Math.min(...degrees), Math.max(...degrees)];
    return [(least + most) / 2, 1.2 * (most - least) + 0.05];
  });
  // Scale the axes so that a kilometre has the same length horizontally and vertically.
  const stretch =
    (place.clientWidth - 50) / (place.clientHeight - 36) / Math.cos((north * Math.PI) / 180);
  const up = Math.max(height, width / stretch);
  const axis = (middle, span) => ({
    ...roamed(middle, span, 0, 1),
    axisLine: { show: false },
    axisTick: { show: false },
    axisLabel: {
      formatter: "{value}°",
      showMinLabel: false,
      showMaxLabel: false,
      hideOverlap: true,
    },
    splitLine: { lineStyle: { color: "#eef1f4" } },
  });
  const lines = links.filter(([a, b]) => at.has(a) && at.has(b));
  const widest = place.clientWidth / 14;
  const sizes = located.map((row) => 3 + widest * Math.sqrt(row.size / located[0].size));
  const perDegree = [(place.clientWidth - 50) / up / stretch, (place.clientHeight - 36) / up];
  const pixels = located.map(({ lon, lat }) => [lon * perDegree[0], lat * perDegree[1]]);
  const shifts = spread(pixels, sizes);
  const disc = (row, n) => ({ value: at.get(row.community), symbolSize: sizes[n], symbolOffset: shifts[n] });
  const drawn = chart(place, "A map of the communities", {
    xAxis: axis(east, up * stretch),
    yAxis: axis(north, up),
    tooltip: { formatter: ({ dataIndex }) => named(located[dataIndex]) },
    series: [
      {
        type: "lines",
        coordinateSystem: "cartesian2d",
        silent: true,
        data: lines.map(([a, b, ties]) => ({
          coords: [at.get(a), at.get(b)],
          lineStyle: {
            color: "#7d8996",
            opacity: 0.4,
            width: 0.5 + 4 * Math.sqrt(ties / lines[0][2]),
          },
        })),
      },
      {
        type: "scatter",
        z: 3,
        progressive: 0,
        data: located.map((row, n) => ({
          ...disc(row, n),
          itemStyle: {
            color: colours.get(row),
            opacity: 0.85,
            borderColor: "white",
            borderWidth: 0.5,
          },
        })),
      },
      {
        id: "chosen",
        type: "scatter",
        z: 4,
        silent: true,
        itemStyle: { color: "transparent", opacity: 1, borderColor: INK, borderWidth: 3 },
      },
    ],
  });
  const update = (options) => drawing.then(() => drawn.isDisposed() || drawn.setOption(options));
  const hasDragged = roam(place, ({ x, y, zoom }) =>
    update({ xAxis: roamed(east, up * stretch, x, zoom), yAxis: roamed(north, up, y, zoom) }),
  );
  drawn.on("click", ({ dataIndex }) => hasDragged() || choose(located[dataIndex]));
  return (row) => {
    const n = located.indexOf(row);
    const rim = n < 0 ? [] : [{ ...disc(row, n), symbolSize: sizes[n] + 4 }];
    update({ series: { id: "chosen", data: rim } });
  };
}

/** Draw the histogram of community sizes. A band is [least, greatest, communities, members]. */
function drawSizes(bands) {
  const span = ([least, most]) => `${count(least)} to ${count(most)}`;
  chart(byId("sizes"), "Communities by size", {
    grid: { left: 4, right: 14, top: 20, bottom: 22 },
    xAxis: {
      name: "members, at least",
      nameLocation: "middle",
      nameGap: 26,
      data: bands.map(([least]) => brief(least)),
    },
    yAxis: { minInterval: 1 },
    tooltip: {
      formatter: ({ dataIndex: at }) =>
        `${count(bands[at][2])} of ${span(bands[at])} members, with ${count(bands[at][3])} in all`,
    },
    series: {
      type: "bar",
      barMaxWidth: 48,
      data: bands.map((band) => band[2]),
      label: { show: true, position: "top", formatter: ({ value }) => (value ? count(value) : "") },
    },
  });
}

if (data.communities.rows.length) drawCommunities(data.communities);
