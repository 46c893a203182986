// The view of one counterparty, netting set, trade or group; and the address, which holds all that a reader has chosen.

const OVERVIEW = document.getElementById("overview"), VIEW = document.getElementById("view");
const EXACT = document.getElementById("exact"), TITLE = document.title;
const CHILDREN_FIRST = 25, ONE_ROW = 6, PARENTS = ["counterparty", "netting_set"];
const DETAILS = once(() => JSON.parse(document.getElementById("details")?.textContent ?? "false"));
const STARTS = once(() => unpacked(DETAILS().starts, Int32Array));
const CURVES = once(() => document.getElementById("curves").textContent);

const FRAMED = document.body.matches(".framed") && new URLSearchParams();  // a notebook's frame has no address

function address() {
  return FRAMED || new URLSearchParams(location.hash.slice(1));
}

function written(state) {
  return `#${state}`.replace(/=(?=&|$)/g, "");
}

// Change the address, without a new step in the history.
function amend(values) {
  const state = address();
  for (const [name, value] of Object.entries(values)) value ? state.set(name, value) : state.delete(name);
  if (!FRAMED) history.replaceState(history.state, "", written(state));
}

// One curve's values and half-widths on each day. Only its own bytes are decoded.
function curve(number, days) {
  const [start, end] = STARTS().subarray(number, number + 2), skipped = start % 3;
  const text = CURVES().slice(4 * (start - skipped) / 3, 4 * Math.ceil(end / 3));
  const numbers = new Float32Array(unpacked(text, Uint8Array).slice(skipped, skipped + end - start).buffer);
  const part = side => days.map((_, n) => numbers[2 * n + side] ?? 0).map(each => Number.isFinite(each) ? each : null);
  return {y: part(0), half_widths: part(1)};
}

function profileCharts(key, row) {
  const details = DETAILS();
  if (!details?.places?.[key]) return [];
  const {charts, days, metrics} = details;
  const places = unpacked(details.places[key], Int32Array).slice(row * metrics.length, (row + 1) * metrics.length);
  if (places.every(place => place < 0)) return details.cut ? [make("p", {className: "note"}, details.cut)] : [];
  const figures = charts.flatMap(({title, note, lines: wanted, optional}) => {
    const lines = wanted.flatMap(([metric, label, style]) => {
      const place = places[metrics.indexOf(metric)];
      return place >= 0 ? [{metric, label, style, x: days, names: [], joined: true, ...curve(place, days)}] : [];
    });
    const flat = lines.every(line => line.y.every(value => value === 0));
    if (flat && (optional || !lines.length)) return [];
    const box = flat ? make("p", {}, "Zero on every date.")
      : chartBox({title, lines, bands: [], x: {kind: "date"}, y: {kind: "amount", zero: true}}, note);
    const gaps = lines.some(line => line.metric !== "limit" && line.y.includes(null))
      && "Values that are missing or not finite are not drawn.";
    return [make("figure", {}, make("figcaption", {}, title), make("p", {className: "note"}, note), box,
      gaps && make("p", {className: "gaps"}, gaps))];
  });
  return [make("div", {className: `charts across-${figures.length === 3 ? 3 : 2}`}, ...figures)];
}

function card(column, row, ownCurrency) {
  const value = column.at(row), half = column.halfWidth(row), exact = column.exact(row).filter(each => each).join(" ± ");
  const currency = {amount: CURRENCY, size: ownCurrency}[column.kind];
  const unit = currency && make("small", {}, currency), suffix = column.kind === "spread" ? " bp" : "";
  return make("div", {className: "card", title: column.isAmount ? exact : ""},
    make("h3", {}, column.heading),
    make("p", {className: column.isFlagged(row) ? "figure flagged" : "figure"}, unit, unit && " ", column.text(row) + suffix),
    column.isAmount && make("p", {className: "exact"}, exact),
    half && make("p", {}, `± ${short(half, column.scale)} at 95 %`),
    column.whole && make("p", {}, `${rounded(100 * value / column.whole, 1)} % of the bank's`));
}

// A table for each other register with rows that name this one. None repeats it or its parents.
function children(scope, name, parents, tables) {
  return [...REGISTERS.values()].flatMap(register => {
    const {columns, count, plural} = register.read(), link = columns.find(column => column.scope === scope);
    if (!link || register.scope === scope) return [];
    const place = link.words.indexOf(name), rows = allRows(count).filter(row => link.places[row] === place);
    if (!rows.length) return [];
    const listed = columns.filter(column => column.listed), head = register.head.cloneNode(true);
    const repeats = column => column === link || parents.some(parent => parent.scope === column.scope);
    [...head.rows[0].cells].filter((_, n) => repeats(listed[n])).forEach(cell => cell.remove());
    const box = make("div", {className: "table"}, make("div", {className: "scroll"}, make("table", {}, head, make("tbody"))));
    const source = () => packedSource(listed.filter(column => !repeats(column)), rows);
    tables.push(new Table(box, {key: register.key, count: rows.length, first: CHILDREN_FIRST, plural, source}));
    return [make("section", {}, make("h2", {}, plural[0].toUpperCase() + plural.slice(1)), box)];
  });
}

function findRow(scope, name) {
  const register = [...REGISTERS.values()].find(each => each.scope === scope);
  const {columns: [names, ...columns] = [], noun} = register?.read() ?? {};
  const row = names ? names.places.indexOf(names.words.indexOf(name)) : -1;
  return {key: register?.key, noun, row, columns: row < 0 ? [] : columns.filter(column => column.at(row) !== null)};
}

function termsAndCards({row, columns}) {
  const terms = columns.filter(column => column.isText && !PARENTS.includes(column.scope));
  const figures = columns.filter(column => !column.isText && column.kind !== "share");
  const currency = terms.findLast(column => column.heading === "Currency" && !column.scope)?.text(row);
  const isLarge = column => figures.length <= ONE_ROW || (column.whole && column.listed);
  const cards = (className, own) => own.length && make("div", {className}, ...own.map(each => card(each, row, currency)));
  const term = column => make("div", {}, make("dt", {}, column.heading), make("dd", {}, ...column.content(row)));
  return [
    terms.length && make("dl", {}, ...terms.map(term)),
    cards("cards", figures.filter(isLarge)),
    cards("cards minor", figures.filter(column => !isLarge(column))),
  ].filter(part => part);
}

// Fill the view, and return its tables. A trade has no profile, and shows those of its netting set.
function showRow(scope, name) {
  const found = findRow(scope, name), {key, noun, row, columns} = found, tables = [];
  const parents = PARENTS.flatMap(parent => columns.filter(column => column.scope === parent));
  const trail = [make("a", {href: "#"}, "Bank"), ...parents.flatMap(column => [" › ", ...column.content(row)])];
  VIEW.append(make("p", {className: "trail"}, ...trail, noun && ` › ${noun}`), make("h2", {tabIndex: -1}, name));
  if (row < 0) {
    VIEW.append(make("p", {className: "alert"}, "This page has no such row."));
    return tables;
  }
  VIEW.append(...termsAndCards(found), ...profileCharts(key, row), ...children(scope, name, parents, tables));
  if (scope === "trade" && parents.length) {
    const setName = parents.at(-1).text(row), set = findRow("netting_set", setName), charts = profileCharts(set.key, set.row);
    if (charts.length) VIEW.append(make("section", {}, make("h2", {}, `Its netting set, ${setName}`), ...charts));
  }
  return tables;
}

const OVERVIEW_TABLES = [...OVERVIEW.querySelectorAll(".table")].map(overviewTable);
let shownTables = OVERVIEW_TABLES, shownRow = "";

function drawTables() {
  const exactly = address().has("exact");
  document.body.classList.toggle("exactly", exactly);
  if (EXACT) EXACT.checked = exactly;
  for (const table of shownTables) table.draw();
}

function shownLinks() {
  return [...document.querySelectorAll("nav a, main:not([hidden]) a")];
}

function route() {
  const state = address(), [scope, name] = [state.get("scope"), state.get("name")];
  const row = scope && name ? linkTo(scope, name) : "", left = shownRow;
  if (row !== left) {
    dropCharts(VIEW);
    VIEW.replaceChildren();
    [OVERVIEW.hidden, VIEW.hidden, shownRow] = [!!row, !row, row];
    shownTables = row ? showRow(scope, name) : OVERVIEW_TABLES;
    document.title = row ? `${name}, ${TITLE}` : TITLE;
  }
  drawTables();
  const [anchor] = [...state].find(([, value]) => !value) ?? [], section = !row && anchor && document.getElementById(anchor);
  if (section) section.open = true;
  if (history.state) {  // the reader has come back
    shownLinks()[history.state.link]?.focus({preventScroll: true});
    scrollTo(0, history.state.top);
  } else if (section && OVERVIEW.contains(section)) {
    section.scrollIntoView();
  } else if (row !== left) {
    VIEW.querySelector("h2")?.focus({preventScroll: true});
    scrollTo(0, 0);
  }
}

// Follow a link within the page. A section's link keeps the overview's searches, and every link the exact figures.
function follow(hash) {
  const state = new URLSearchParams(hash.slice(1)), keeps = !shownRow && !state.has("scope");
  for (const [name, value] of address()) if (name === "exact" || (keeps && value)) state.set(name, value);
  history.replaceState({top: scrollY, link: shownLinks().indexOf(document.activeElement)}, "");
  history.pushState(null, "", written(state));
  route();
}

if (FRAMED) {
  new ResizeObserver(() => {
    if (window.frameElement) frameElement.style.height = `${document.body.offsetHeight + 4}px`;
  }).observe(document.body);
} else {
  history.scrollRestoration = "manual";
  addEventListener("hashchange", route);
  document.addEventListener("click", event => {
    const link = event.target.closest("a[href^='#']");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    follow(link.hash);
  });
  EXACT.addEventListener("change", () => {
    amend({exact: EXACT.checked && "yes"});
    drawTables();
  });
}

// Paper cannot be unfolded or scrolled to.
addEventListener("beforeprint", () => {
  const folded = [...document.querySelectorAll("details:not([open])")];
  for (const each of folded) each.open = true;
  drawShownCharts();
  addEventListener("afterprint", () => folded.forEach(each => { each.open = false; }), {once: true});
});

document.body.classList.add("live");
route();
