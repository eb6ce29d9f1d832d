// Draws a view's nodes and edges. Ids reach the chart only as what a function returns, and its
// tooltips only as elements, so that neither is taken for markup.
const MAX_ARROWS = 500; // The weaker edges are thin lines in one shape, which is far quicker.
const CHANGE_COLOURS = new Map([["came", COLOURS[2]], ["went", COLOURS[5]], ["stayed", GREY]]);

/** Return each value's colour in a map: a ramp if they have an `order`, else the commonest few. */
function palette(name, values, order) {
  if (name === "change") return CHANGE_COLOURS;
  if (name === "network") return new Map([["own", BLUE], ["other", ORANGE]]);
  if (order) {
    const shade = (at) => echarts.color.lerp(at / Math.max(order.length - 1, 1), RAMP.slice(1, 4));
    return new Map(order.map((value, at) => [value, shade(at)]));
  }
  const uses = new Map();
  values.forEach((value) => value == null || uses.set(value, (uses.get(value) ?? 0) + 1));
  const commonest = [...uses].sort((a, b) => b[1] - a[1]).slice(0, DISTINCT_COLOURS.length);
  return new Map(commonest.map(([value], at) => [value, DISTINCT_COLOURS[at]]));
}

/**
 * Draw a graph in the element `place`, and return the chart.
 *
 * A node has `x` and `y` from -1 to 1, a `size` in pixels, a `label`, `details` for its tooltip, a
 * `colour`, and perhaps `isEnd`, `isGone`, `isNew` or `isExcluded`. An edge, of which the most
 * important come first, has the nodes' positions `a` and `b`, a `strength`, `details`, and perhaps
 * `forward`, `backward`, `isMain` or `isGone`. `open(position)` handles a click on a node.
 */
function drawPicture(place, description, nodes, edges, open) {
  const strongest = edges.reduce((most, edge) => Math.max(most, edge.strength), 1e-9);
  const isCrowded = edges.length > 150;
  let view = { x: 0, y: 0, zoom: 1 };

  const node = (one, isNamed) => ({
    value: [one.x, one.y],
    symbol: one.isExcluded ? "diamond" : "circle",
    symbolSize: one.size * Math.min(view.zoom ** 0.4, 2.5),
    label: { show: isNamed, fontWeight: one.isEnd ? "bold" : "normal" },
    itemStyle: {
      color: one.isGone ? "white" : one.colour,
      borderColor: one.isGone ? one.colour : one.isEnd || one.isNew ? INK : "white",
      borderWidth: one.isEnd ? 3 : one.isGone || one.isNew ? 1.5 : 0.5,
      borderType: one.isGone ? [3, 2] : "solid",
    },
  });
  const link = ({ a, b, strength, forward, backward, isMain, isGone }) => {
    const width = 0.6 + (isCrowded ? 2.4 : 4) * Math.sqrt(Math.max(strength, 0) / strongest);
    return {
      source: a,
      target: b,
      symbol: [backward ? "arrow" : "none", forward ? "arrow" : "none"],
      symbolSize: (isCrowded ? 4 : 6) + width,
      lineStyle: { width, opacity: isMain || isGone ? 0.75 : 0.35, type: isGone ? "dashed" : "solid" },
    };
  };

  /** Return the options that depend on the zoom and on the size of the chart. */
  function framed() {
    const [width, height] = [place.clientWidth, place.clientHeight];
    const extent = (axis) => nodes.reduce((most, one) => Math.max(most, Math.abs(one[axis])), 0.3);
    // The margins leave room for the labels.
    const spans = [(2 * extent("x") * width) / (width - 110), (2 * extent("y") * height) / (height - 100)];
    const xAxis = { show: false, ...roamed(0, spans[0], view.x, view.zoom) };
    const yAxis = { show: false, ...roamed(0, spans[1], view.y, view.zoom) };
    const isInView = ({ x, y }) => x > xAxis.min && x < xAxis.max && y > yAxis.min && y < yAxis.max;
    const inView = nodes.filter(isInView);
    // So many labels fit without hiding the picture. Of more nodes, only the first few are named.
    const most = (width * height) / (800 * (nodes[0].label.length + 2));
    const named = new Set(inView.slice(0, inView.length > Math.max(most, 25) ? most / 6 : Infinity));
    return { xAxis, yAxis, data: nodes.map((one) => node(one, named.has(one) || !!one.isEnd)) };
  }

  const { data: points, ...axes } = framed();
  const tip = (lines) => element("div", {}, ...lines.map((line) => element("div", {}, line)));
  const drawn = chart(place, description, {
    ...axes,
    grid: { left: 0, right: 0, top: 0, bottom: 0, outerBoundsMode: "none" },
    tooltip: {
      formatter: ({ dataType, dataIndex }) => tip((dataType === "edge" ? edges : nodes)[dataIndex].details()),
    },
    series: [
      {
        type: "graph",
        coordinateSystem: "cartesian2d",
        layout: "none",
        zlevel: 1,
        data: points,
        links: edges.slice(0, MAX_ARROWS).map(link),
        lineStyle: { color: "#6b7886" },
        label: {
          position: "bottom",
          distance: 3,
          color: INK,
          fontSize: 11,
          textBorderColor: "white",
          textBorderWidth: 3,
          formatter: ({ dataIndex }) => nodes[dataIndex].label,
        },
        labelLayout: { hideOverlap: true },
        emphasis: { focus: nodes.length <= 300 ? "adjacency" : "none", label: { show: true } },
      },
      {
        type: "lines",
        coordinateSystem: "cartesian2d",
        large: true,
        largeThreshold: 1,
        progressive: 0,
        silent: true,
        lineStyle: { color: "#d5dbe1", width: 1 / devicePixelRatio, opacity: 1 },
        data: edges.slice(MAX_ARROWS).map(({ a, b }) => [a, b].map((at) => [nodes[at].x, nodes[at].y])),
      },
    ],
  });
  const hasDragged = roam(place, (moved) => {
    view = moved;
    const { data: points, ...axes } = framed();
    if (!drawn.isDisposed()) drawn.setOption({ ...axes, series: [{ data: points }] });
  });
  drawn.on("click", ({ dataType, dataIndex }) => dataType === "node" && !hasDragged() && open(dataIndex));
  return drawn;
}

/** Return a promise of a PNG of a chart, under a title and above its [colour, label] keys and some sentences. */
function pictureFile(drawn, title, keys, sentences) {
  const image = drawn.renderToCanvas({ pixelRatio: 2, backgroundColor: "white" });
  const [margin, lineHeight] = [24, 36];
  const canvas = element("canvas", { width: image.width });
  const pen = canvas.getContext("2d");
  const font = (size) => (pen.font = `${size}px ${getComputedStyle(document.body).fontFamily}`);
  font(24);
  let [x, y] = [margin, 3 * lineHeight + image.height];
  const placed = keys.map(([colour, label]) => {
    const width = pen.measureText(label).width + 2.5 * margin;
    if (x > margin && x + width > image.width) [x, y] = [margin, y + lineHeight];
    x += width;
    return [colour, label, x - width, y];
  });
  canvas.height = y + (sentences.length + 1) * lineHeight;
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.drawImage(image, 0, 2 * lineHeight);
  font(32);
  pen.fillStyle = INK;
  pen.fillText(title, margin, 1.5 * lineHeight, canvas.width - 2 * margin);
  font(24);
  for (const [colour, label, left, baseline] of placed) {
    pen.fillStyle = colour;
    pen.fillRect(left, baseline - 20, 22, 22);
    pen.fillStyle = INK;
    pen.fillText(label, left + 30, baseline);
  }
  sentences.forEach((sentence, at) => {
    pen.fillText(sentence, margin, y + (at + 1) * lineHeight, canvas.width - 2 * margin);
  });
  return new Promise((done) => canvas.toBlob(done));
}
