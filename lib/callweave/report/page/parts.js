// What the sections share. Users' text enters the page as text nodes only, and never a chart.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);

// Okabe and Ito's colours, and a ramp that varies in lightness, suit every kind of colour vision.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#c9b800"];
const RAMP = ["#f3f8fc", "#a9d0e9", "#3b8fc4", "#0b4a80", "#061a33"];
const [BLUE, ORANGE] = COLOURS;
const GREY = "#b4bcc5";
const INK = "#1c2733";
const PAGE_ROWS = 10;

const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en-US");
const share = (part) => `${(100 * part).toFixed(1)}%`;
const decimal = (number) => number.toFixed(3);
const brief = new Intl.NumberFormat("en-US", { notation: "compact" }).format;
const colourOf = (number) => COLOURS[number % COLOURS.length];

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** A table of labels and their figures. */
function facts(pairs) {
  const line = ([label, figure]) =>
    element("tr", {}, element("td", {}, label), element("td", { className: "number" }, figure));
  return element("table", {}, ...pairs.map(line));
}

/** Charts are drawn one at a time from the top, so the page answers while the rest are made. */
let drawing = Promise.resolve();

function chart(place, description, options) {
  const drawn = echarts.init(place);
  const draw = () => {
    drawn.setOption({
      animation: false,
      color: COLOURS,
      textStyle: { fontFamily: getComputedStyle(place).fontFamily },
      grid: { left: 4, right: 14, top: 12, bottom: 4 },
      ...options,
      tooltip: { confine: true, ...options.tooltip },
    });
    place.ariaBusy = "false";
  };
  Object.assign(place, { role: "img", ariaLabel: description, ariaBusy: "true" });
  drawing = drawing
    .then(() => new Promise((next) => setTimeout(next)))
    .then(draw)
    .catch(reportError);
  new ResizeObserver(() => place.clientWidth === drawn.getWidth() || drawn.resize()).observe(place);
  return drawn;
}

/** Bars that lie down, from pairs of a label and a figure. */
function bars(place, description, pairs, spelled) {
  return chart(place, description, {
    grid: { left: 4, right: 56, top: 4, bottom: 4 },
    xAxis: { show: false },
    yAxis: { inverse: true, data: pairs.map(([label]) => label), axisLine: { show: false } },
    tooltip: { show: false },
    series: {
      type: "bar",
      barMaxWidth: 18,
      data: pairs.map(([, figure]) => figure),
      label: { show: true, position: "right", formatter: ({ value }) => spelled(value) },
    },
  });
}

/**
 * A table with pages, sorted by a click on a heading. A column has a `title`, a `value` to sort by
 * and, unless it `isText`, maybe a way to `spell` that. Returns a function that marks a row.
 */
function sortableTable(place, rows, columns, { choose, search, matches } = {}) {
  const state = { rows, page: 0, query: "", chosen: null };
  const body = element("tbody");
  const status = element("span");
  const classOf = (column) => ({ className: column.isText ? "" : "number" });
  const turn = (label, step) =>
    element("button", { onclick: () => show({ page: state.page + step }) }, label);
  const [back, forward] = [turn("Previous", -1), turn("Next", 1)];
  const heads = columns.map((column) =>
    element(
      "th",
      classOf(column),
      element("button", { onclick: () => sort(column) }, column.title),
    ),
  );

  function sort(column) {
    const head = heads[columns.indexOf(column)];
    const sign = head.ariaSort === "descending" ? 1 : -1;
    heads.forEach((other) => other.removeAttribute("aria-sort"));
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    const compare = (a, b) => (a == null) - (b == null) || sign * ((a > b) - (a < b));
    show({ rows: [...rows].sort((a, b) => compare(column.value(a), column.value(b))), page: 0 });
  }

  function line(row) {
    const cells = columns.map((column) => {
      const value = column.value(row);
      const text = value == null ? "–" : (column.spell ?? String)(value, row);
      return element("td", classOf(column), text);
    });
    const actions = choose && {
      tabIndex: 0,
      onclick: () => choose(row),
      onkeydown: (event) => event.key === "Enter" && choose(row),
    };
    return element("tr", { className: row === state.chosen ? "chosen" : "", ...actions }, ...cells);
  }

  function show(changes) {
    Object.assign(state, changes);
    const found = state.query ? state.rows.filter((row) => matches(row, state.query)) : state.rows;
    const first = state.page * PAGE_ROWS;
    const last = Math.min(first + PAGE_ROWS, found.length);
    body.replaceChildren(...found.slice(first, last).map(line));
    status.textContent = last ? `${first + 1} to ${last} of ${count(found.length)}` : "No match";
    back.disabled = first === 0;
    forward.disabled = last === found.length;
  }

  if (search) {
    const oninput = ({ target }) => show({ query: target.value.trim().toLowerCase(), page: 0 });
    place.append(
      element("input", { type: "search", placeholder: search, ariaLabel: search, oninput }),
    );
  }
  const className = choose ? "sortable choosable" : "sortable";
  const table = element(
    "table",
    { className },
    element("thead", {}, element("tr", {}, ...heads)),
    body,
  );
  place.append(
    element("div", { className: "scrolled" }, table),
    element("div", { className: "pager" }, status, back, forward),
  );
  show({});
  return (chosen) => show({ chosen });
}

/** Whether a query is this number, or part of one of these texts. */
function isAmong(query, number, texts) {
  const holds = (text) => text.toLowerCase().includes(query);
  return query.replace(/^#/, "") === String(number) || texts.some(holds);
}

/** On a narrow screen, the panel of what was chosen lies out of sight. */
function reveal(panel) {
  if (getComputedStyle(panel).position === "static") panel.scrollIntoView({ block: "nearest" });
}
