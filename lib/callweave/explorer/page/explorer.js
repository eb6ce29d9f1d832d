// Keeps the page and its address in step. The address is the part after "#", such as
// "view=circle&id=7&period=2026-02". The server is asked for the view of that name.
const LIMITS = [100, 500, 2000];
const MAX_LABEL = 18; // characters of an id in the picture
const GROUP_SEARCH = /^(community|circle|spoke)\s*#?(\d+)$/i;
const TITLES = { id: "Number", is_leader: "Leader", inside_share: "Ties inside", share: "Calls inside" };
const page = { address: {}, view: null, periods: [], keys: [], marks: [], chart: null, requests: 0 };

const query = (address) => String(new URLSearchParams(Object.entries(address).filter(([, v]) => v)));
const inAddressBar = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
/** Return another view's address, in the month and with the colours of this one. */
const beside = (address) => ({ ...address, period: page.address.period, colour: page.address.colour });
const linkTo = (address, text) => element("a", { href: `#${query(beside(address))}` }, text);
const option = (value, text = value) => element("option", { value }, text);
const shortened = (id) => (id.length > MAX_LABEL ? `${id.slice(0, MAX_LABEL - 8)}…` : id);

/** Turn the server's [name, values] columns into rows. A Map takes any name, even "__proto__". */
function rowsOf(columns) {
  return (columns[0]?.[1] ?? []).map((_, at) => new Map(columns.map(([name, values]) => [name, values[at]])));
}

/**
 * Fetch a view and show it. If it `isNew`, it is added to the history once the server has said
 * under which ids the run stores it, so that a typed number is never kept beside a pseudonym.
 */
async function show(address, { isNew = false, isSearch = false } = {}) {
  const [request, main] = [++page.requests, document.querySelector("main")];
  main.ariaBusy = "true";
  const view = await fetch(`view?${query(address)}`)
    .then((response) => response.json())
    .catch(() => ({ error: "The explorer has stopped. Start `callweave explore` again, and open its new address." }));
  if (request !== page.requests) return;
  byId("error").hidden = !view.error;
  byId("error").textContent = view.error ?? "";
  if (!(view.error && isSearch)) {
    page.address = { ...(view.address ?? address), period: view.period };
    history[isNew ? "pushState" : "replaceState"](null, "", `#${query(page.address)}`);
    page.view = view.error ? null : view;
    byId("view").hidden = !page.view;
    showMonths(view);
    byId("above").replaceChildren(...trail(view));
    if (page.view) showView(view, isSearch);
  }
  await drawing;
  if (request === page.requests) main.ariaBusy = "false";
}

const change = (parameters) => show({ ...page.address, ...parameters }, { isNew: true });

function trail({ above = [] }) {
  const wider = page.address.view === "overview" ? [] : [["The whole network", { view: "overview" }], ...above];
  return wider.flatMap(([text, address], at) => [at ? " › " : "", linkTo(address, text)]);
}

function showMonths({ period, periods = [] }) {
  page.periods = periods;
  byId("months").hidden = !periods.length;
  byId("period").replaceChildren(...periods.map((name) => option(name)));
  byId("period").value = period;
  byId("earlier").disabled = period === periods[0];
  byId("later").disabled = period === periods.at(-1);
}

function showView(view, isSearch) {
  const isAnother = byId("title").textContent !== view.title;
  const [people, kind] = [rowsOf(view.people), view.address.view];
  byId("title").textContent = view.title;
  byId("notes").textContent = view.notes.join(" ");
  const limits = [...new Set([...LIMITS, view.limit])].sort((a, b) => a - b);
  byId("limit").replaceChildren(...limits.map((limit) => option(limit, count(limit))));
  byId("limit").value = view.limit;
  byId("limiting").hidden = kind === "path";
  byId("widening").hidden = kind !== "number";
  byId("hops").checked = view.address.hops > 1;
  const own = view.people.map(([name]) => name).filter((name) => ["pattern", "side", "change"].includes(name));
  const colours = [...view.colours.map(([name]) => name), ...own];
  const usual = { community: "circle", suspects: "pattern" }[kind];
  byId("colour").replaceChildren(...colours.map((name) => option(name, name === "network" ? "own line" : name)));
  byId("colour").value = [page.address.colour, usual, colours[0]].find((name) => colours.includes(name));
  byId("colouring").hidden = !!view.opens || !colours.length;
  byId("drawn").hidden = !view.nodes[0][1].length;
  showPanel(view.panel);
  showGroups(view);
  showPeople(view, people);
  showPicture();
  if (isAnother || isSearch) {
    scrollTo(0, 0);
    // The link that was followed is gone, so the keyboard goes on from the heading.
    if (page.requests > 1) byId("title").focus({ preventScroll: true });
  }
}

function showPanel(sections) {
  const phrase = ([text, view, id], at) => [at ? ", " : "", view ? linkTo({ view, id: String(id ?? "") }, text) : text];
  const line = ([label, phrases]) => {
    const isProse = !label && phrases[0][0].length > 100;
    const text = element("dd", { className: isProse ? "prose" : "" }, ...phrases.flatMap(phrase));
    return isProse ? [text] : [element("dt", {}, label), text];
  };
  const section = ([heading, lines]) => [element("h3", {}, heading), element("dl", {}, ...lines.flatMap(line))];
  byId("panel").replaceChildren(...sections.flatMap(section));
  byId("panel").hidden = !sections.length;
}

function showGroups({ opens, nodes, address }) {
  byId("groups").hidden = !opens;
  if (!opens) return;
  const [name, heading] = address.view === "overview" ? ["Community", "Communities"] : ["Part", "Parts"];
  byId("groups").replaceChildren(element("h3", {}, heading));
  const rows = rowsOf(nodes).map((row, at) => row.set("opens", opens[at]));
  const spell = (id, row) => (row.get("opens") ? linkTo(row.get("opens"), `${name} ${id}`) : id);
  sortableTable(byId("groups"), rows, [
    { title: name, isText: true, value: (row) => Number(row.get("id")) || 0, spell: (_, row) => spell(row.get("id"), row) },
    { title: "Members", value: (row) => row.get("members"), spell: count },
  ]);
}

function showPeople(view, people) {
  const isCentred = view.address.view === "number";
  const rows = people.slice(isCentred ? 1 : 0);
  byId("people").hidden = !rows.length;
  byId("people").replaceChildren(element("h3", {}, isCentred ? "Contacts" : view.address.id && !view.address.to ? "Members" : "Numbers"));
  const column = ([name, values]) => {
    const isLink = ["id", "community", "circle"].includes(name);
    const isText = name === "id" || values.some((value) => typeof value === "string");
    const spell = (value) => {
      if (isLink) return linkTo({ view: name === "id" ? "number" : name, id: String(value) }, String(value));
      if (isText) return value;
      if (typeof value === "boolean") return value ? "yes" : "";
      return name.endsWith("share") ? share(value) : count(value);
    };
    const title = Object.hasOwn(TITLES, name) ? TITLES[name] : name[0].toUpperCase() + name.slice(1);
    return { title, isText, isLong: name === "reasons", value: (row) => row.get(name), spell };
  };
  const columns = view.people.filter(([name]) => rows.some((row) => row.get(name) != null)).map(column);
  sortableTable(byId("people"), rows, columns, {
    search: rows.length > PAGE_ROWS && "Filter these rows",
    matches: (row, text) => [...row.values()].some((value) => String(value ?? "").toLowerCase().includes(text)),
  });
}

function showPicture() {
  const { view } = page;
  if (byId("drawn").hidden) return;
  const { nodes, edges, open, marks } = view.opens ? graphOfGroups(view) : graphOfPeople(view);
  byId("legend").replaceChildren(...page.keys.map((entry) => swatch(...entry)));
  page.marks = marks;
  byId("key").textContent = [...marks, "Drag to move, and hold Ctrl and scroll to zoom."].join(" ");
  const description = `${view.title}: ${count(nodes.length)} nodes, which the table below lists`;
  page.chart = drawPicture(byId("picture"), description, nodes, edges, open);
}

function graphOfGroups(view) {
  const rows = rowsOf(view.nodes);
  const widest = Math.min(byId("picture").clientWidth / 9, 420 / Math.sqrt(rows.length));
  const nodes = rows.map((row, at) => ({
    x: row.get("x"),
    y: row.get("y"),
    size: 5 + widest * Math.sqrt(row.get("members") / rows[0].get("members")),
    label: row.get("id"),
    colour: view.opens[at] ? BLUE : GREY,
    details: () => [`${row.get("id")}: ${count(row.get("members"))} members`],
  }));
  const edges = rowsOf(view.edges).map((row) => {
    const [a, b, strength] = row.values();
    return { a, b, strength, details: () => [`${nodes[a].label} and ${nodes[b].label}: ${count(strength)} pairs`] };
  });
  page.keys = [];
  const open = (at) => view.opens[at] && show(beside(view.opens[at]), { isNew: true });
  return { nodes, edges, open, marks: ["Area is members.", "Lines are each group's strongest links."] };
}

function graphOfPeople(view) {
  const [people, places, name] = [rowsOf(view.people), rowsOf(view.nodes), byId("colour").value];
  const values = people.map((row) => row.get(name));
  const colours = palette(name, values, new Map(view.colours).get(name));
  const prefix = typeof values.find((value) => value != null) === "number" ? `${name} ` : "";
  page.keys = [...colours].filter(([value]) => values.includes(value)).map(([value, colour]) => [colour, prefix + value]);
  if (name !== "change" && values.some((value) => !colours.has(value))) page.keys.push([GREY, "others, or none"]);
  const size = Math.max(5, Math.min(20, byId("picture").clientWidth / 25, 220 / Math.sqrt(people.length)));
  const nodes = people.map((row, at) => ({
    x: places[at].get("x"),
    y: places[at].get("y"),
    isEnd: view.ends.includes(row.get("id")),
    size: view.ends.includes(row.get("id")) ? size + 8 : size,
    label: shortened(row.get("id")),
    colour: colours.get(values[at]) ?? GREY,
    isGone: row.get("change") === "went",
    isNew: row.get("change") === "came",
    isExcluded: row.get("excluded") != null,
    details: () => [...row].filter(([, value]) => value != null).slice(0, 16)
      .map(([column, value]) => (column === "id" ? value : `${column}: ${value}`).slice(0, 60)),
  }));
  const edges = rowsOf(view.edges).map((row) => {
    const [a, b, strength, forward, backward] = row.values();
    const way = (from, to, calls) => `${nodes[from].label} called ${nodes[to].label} ${count(calls)} times`;
    const isMain = view.address.view === "path" || nodes[a].isEnd;
    return { a, b, strength, forward, backward, isMain, details: () => [way(a, b, forward), way(b, a, backward)] };
  });
  if (view.address.view === "number") {
    const lost = (b) => ({ a: 0, b, strength: 0, isGone: true, details: () => ["No call this month"] });
    edges.unshift(...nodes.flatMap((node, b) => (node.isGone && edges.length < MAX_ARROWS ? [lost(b)] : [])));
  }
  const marks = [
    `An arrow points at the one who was called${edges.length > MAX_ARROWS ? ` (on the ${MAX_ARROWS} strongest lines)` : ""}, and a thick line is a strong one.`,
    nodes.some((node) => node.isExcluded) && "A diamond is an excluded number, such as a service.",
    nodes.some((node) => node.isNew) && "A dark rim marks one who came.",
    nodes.some((node) => node.isGone) && "A hollow disc went, and its row has the figures of the month before.",
  ];
  const open = (at) => show(beside({ view: "number", id: people[at].get("id") }), { isNew: true });
  return { nodes, edges, open, marks: marks.filter(Boolean) };
}

/** Save a file, under a name that holds no number. */
function save(href, extension) {
  const download = `${["callweave", page.address.view, page.address.period].filter(Boolean).join("-")}.${extension}`;
  element("a", { href, download }).click();
}

byId("search").onsubmit = (event) => {
  event.preventDefault();
  const [id, to] = [byId("first").value.trim(), byId("second").value.trim()];
  const [, word, number] = id.match(GROUP_SEARCH) ?? [];
  const address = word ? { view: word.toLowerCase(), id: number } : { view: to ? "path" : "number", id, to };
  show(beside(address), { isNew: true, isSearch: true });
};
const goToMonth = (period) => change({ period, within: "" }); // A part's id lasts only its month.
const stepMonths = (step) => goToMonth(page.periods[page.periods.indexOf(page.address.period) + step]);
byId("period").onchange = ({ target }) => goToMonth(target.value);
byId("earlier").onclick = () => stepMonths(-1);
byId("later").onclick = () => stepMonths(1);
byId("back").onclick = () => history.back();
byId("limit").onchange = ({ target }) => change({ limit: target.value });
byId("hops").onchange = ({ target }) => change({ hops: target.checked ? "2" : "" });
byId("colour").onchange = ({ target }) => {
  page.address.colour = target.value;
  history.replaceState(null, "", `#${query(page.address)}`);
  document.querySelectorAll("main a").forEach((link) => {
    link.hash = query(beside(Object.fromEntries(new URLSearchParams(link.hash.slice(1)))));
  });
  showPicture();
};
for (const extension of ["csv", "graphml"])
  byId(extension).onclick = () => save(`view.${extension}?${query(page.address)}`, extension);
byId("png").onclick = async () => {
  const title = [page.view.title, page.address.period].filter(Boolean).join(", ");
  const address = URL.createObjectURL(await pictureFile(page.chart, title, page.keys, page.marks));
  save(address, "png");
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
};
addEventListener("popstate", () => show(inAddressBar()));
show(inAddressBar());
