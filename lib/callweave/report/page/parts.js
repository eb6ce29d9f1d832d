// Formatting, charts and tables that all sections share. So that a user's text cannot inject
// markup, it enters the page only as text nodes, and is never passed to a chart as an option.
"use strict";
const data = JSON.parse(document.getElementById("data").textContent);

// Okabe and Ito's palette, and a ramp that varies in lightness, stay legible with colour blindness.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#c9b800"];
// With a tint of each, for pictures in which every colour must mean one thing.
const DISTINCT_COLOURS = [...COLOURS, "#7b3294", "#f5d08a", "#8fd6bd", "#eec3dc", "#123a5c", "#8c510a", "#5f7a1e"];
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

/** Create a DOM element with these properties and children. Strings become text nodes. */
function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Return one key of a legend. */
function swatch(colour, label) {
  const square = element("span", { className: "swatch" });
  square.style.background = colour;
  return element("span", {}, square, `${label} `);
}

/** Return a two-column table element from [label, value] pairs. */
function facts(pairs) {
  const line = ([label, figure]) =>
    element("tr", {}, element("td", {}, label), element("td", { className: "number" }, figure));
  return element("table", {}, ...pairs.map(line));
}

// The queue of charts. They are drawn one at a time from the top, so the page stays responsive.
let drawing = Promise.resolve();

/**
 * Queue an ECharts chart to be drawn in the element `place`, and return its instance at once.
 * `description` is for screen readers, and `options` override the page's defaults.
 */
function chart(place, description, options) {
  echarts.dispose(place); // A chart that is drawn again replaces the old one.
  const drawn = echarts.init(place);
  const draw = () => {
    if (drawn.isDisposed()) return;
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
  const fits = () => drawn.isDisposed() || place.clientWidth === drawn.getWidth();
  new ResizeObserver(() => fits() || drawn.resize()).observe(place);
  return drawn;
}

/** Draw a horizontal bar chart from [label, value] pairs. `spelled` formats each value. */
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
 * Add a paged table to the element `place`. A click on a column's name sorts by that column.
 *
 * A column has a `title`, a function `value(row)` to sort by, optionally `spell(value, row)` to
 * format it, `isText` if it is not aligned as a number, and `isLong` if it holds sentences.
 * A narrow screen leaves out a column that `isMinor`. `choose(row)` handles a click on a row.
 * `search` is the placeholder of a search box, which filters by `matches(row, query)`.
 *
 * Returns a function that highlights a row.
 */
function sortableTable(place, rows, columns, { choose, search, matches } = {}) {
  const state = { rows, page: 0, query: "", chosen: null, shown: [] };
  const body = element("tbody");
  const status = element("span");
  const classOf = (column) => ({
    className: [column.isLong ? "long" : column.isText ? "" : "number", column.isMinor ? "minor" : ""].join(" "),
  });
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

  /** Sort by a column, descending at first and reversed by the next click. Nulls come last. */
  function sort(column) {
    const head = heads[columns.indexOf(column)];
    const sign = head.ariaSort === "descending" ? 1 : -1;
    heads.forEach((other) => other.removeAttribute("aria-sort"));
    head.ariaSort = sign > 0 ? "ascending" : "descending";
    const compare = (a, b) => (a == null) - (b == null) || sign * ((a > b) - (a < b));
    show({ rows: [...rows].sort((a, b) => compare(column.value(a), column.value(b))), page: 0 });
  }

  /** Return the table row element for one row of data. */
  function line(row) {
    const cells = columns.map((column) => {
      const value = column.value(row);
      const text = value == null ? "–" : (column.spell ?? String)(value, row);
      return element("td", classOf(column), text);
    });
    const actions = choose && {
      tabIndex: 0,
      onclick: () => choose(row),
      onkeydown(event) {
        if (event.key !== "Enter" && event.key !== " ") return;
        event.preventDefault();
        choose(row);
      },
    };
    return element("tr", { className: row === state.chosen ? "chosen" : "", ...actions }, ...cells);
  }

  /** Apply changes to the table's state, and redraw its current page. */
  function show(changes) {
    Object.assign(state, changes);
    const found = state.query ? state.rows.filter((row) => matches(row, state.query)) : state.rows;
    const first = state.page * PAGE_ROWS;
    const last = Math.min(first + PAGE_ROWS, found.length);
    state.shown = found.slice(first, last);
    body.replaceChildren(...state.shown.map(line));
    status.textContent = last ? `${first + 1} to ${last} of ${count(found.length)}` : "No match";
    const pressed = document.activeElement;
    back.disabled = first === 0;
    forward.disabled = last === found.length;
    // A disabled button would lose the keyboard's place.
    if ([back, forward].includes(pressed) && pressed.disabled) (pressed === back ? forward : back).focus();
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
  return (chosen) => {
    state.chosen = chosen; // The rows are not redrawn, so the chosen one keeps the focus.
    state.shown.forEach((row, at) => body.rows[at].classList.toggle("chosen", row === chosen));
  };
}

/** Return whether a search query is this number, as in "3", "#3" or "spoke 3", or part of these texts. */
function isAmong(query, number, texts) {
  const holds = (text) => text.toLowerCase().includes(query);
  return query.replace(/^(community|group|spoke)?\s*#?/, "") === String(number) || texts.some(holds);
}

/** Scroll a details panel into view on a narrow screen, where it would be out of sight. */
function reveal(panel) {
  if (getComputedStyle(panel).position === "static") panel.scrollIntoView({ block: "nearest" });
}
