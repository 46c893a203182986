// Search, sorting and paging for every table. A source gives a table its rows: from the page, or from packed columns.

const MORE = 100, SEARCHED_FROM = 9, LISTED_FIRST = 25;
const COLLATOR = new Intl.Collator("en", {numeric: true});

function linkTo(scope, name) {
  return `#${new URLSearchParams({scope, name})}`;
}

function withError(text, error) {
  return [text, error && make("small", {}, ` ± ${error}`)];
}

// A column of registers.py.
class Column {
  constructor(packed) {
    Object.assign(this, packed);
    this.isText = this.kind === "text";
    if (this.isText) this.places = unpacked(packed.places, Int32Array);
    else this.values = unpacked(packed.values, Float64Array);
    if (this.half_widths) this.half_widths = unpacked(packed.half_widths, Float64Array);
    this.lowered = once(() => this.words.map(word => word.toLowerCase()));
  }

  // A row's text or number; null if it has none.
  at(row) {
    if (this.isText) return this.words[this.places[row]] || null;
    return this.values[row] === Number.MAX_VALUE ? null : this.values[row];
  }

  halfWidth(row) {
    return this.half_widths?.[row] > 0 ? this.half_widths[row] : 0;
  }

  exact(row) {
    const half = this.halfWidth(row);
    return [amount(this.at(row), this.scale), half ? amount(half, this.scale) : ""];
  }

  text(row) {
    const value = this.at(row);
    if (value === null || this.isText) return value ?? MISSING;
    if (!Number.isFinite(value)) return broken(value);
    if (this.kind === "spread") return rounded(1e4 * value, 0);
    return this.hasBar ? `${rounded(100 * value, 1)} %` : short(value, this.scale);
  }

  get hasBar() { return this.kind === "share" || this.kind === "use"; }
  get isAmount() { return this.kind === "amount" || this.kind === "size"; }

  isFlagged(row) {
    const value = this.at(row);
    if (value === null) return false;
    return this.isText ? value === this.flag : !Number.isFinite(value) || (this.kind === "use" && value > 1);
  }

  content(row, exactly) {
    const value = this.at(row), text = this.text(row);
    if (value !== null && this.scope) return [make("a", {href: linkTo(this.scope, text)}, text)];
    if (!Number.isFinite(value)) return [text];
    if (!this.hasBar) return this.isAmount && exactly ? withError(...this.exact(row)) : [text];
    const bar = make("i", {style: `width:${Math.min(100 * Math.abs(value), 100)}%`});
    return [text, make("span", {className: value < 0 ? "bar negative" : "bar"}, bar)];
  }

  cell(row, exactly) {
    const className = (this.isText ? "name" : "number") + (this.isFlagged(row) ? " flagged" : "");
    const cell = make("td", {className}, ...this.content(row, exactly));
    if (this.isAmount && Number.isFinite(this.at(row))) cell.title = this.exact(row).filter(each => each).join(" ± ");
    return cell;
  }
}

// The registers by key. Each is unpacked when a reader first needs more than its first rows.
const REGISTERS = new Map([...document.querySelectorAll(".table[data-key]")].map(box => [box.dataset.key, {
  ...box.dataset,
  head: box.querySelector("thead").cloneNode(true),
  read: once(() => {
    const packed = JSON.parse(box.querySelector("script").textContent);
    return {...packed, columns: packed.columns.map(each => new Column(each))};
  }),
}]));

function allRows(count) {
  return Array.from({length: count}, (_, row) => row);
}

function packedSource(columns, rows) {
  const texts = columns.filter(column => column.isText);
  return {
    rows,
    holds: (row, word) => texts.some(column => column.lowered()[column.places[row]].includes(word)),
    key: (row, place) => columns[place].at(row),
    element: (row, exactly) => make("tr", {}, ...columns.map(column => column.cell(row, exactly))),
  };
}

function pageSource(body) {
  const elements = [...body.rows], texts = elements.map(row => [...row.cells].map(cell => cell.textContent));
  return {
    rows: allRows(elements.length),
    holds: (row, word) => texts[row].some(text => text.toLowerCase().includes(word)),
    key(row, place) {
      const text = texts[row][place];
      if (text === MISSING || !text) return null;
      if (!elements[row].cells[place].matches(".number")) return text;
      return Number(text.replaceAll(",", "").match(/-?\d+(\.\d+)?(e[-+]?\d+)?/)?.[0]);
    },
    element: row => elements[row],
  };
}

// Blank cells come last in either direction, and broken numbers first.
function sorted(source, rows, place, sign) {
  const keys = new Map(rows.map(row => [row, source.key(row, place)]));
  const rank = key => key === null ? 1 : Number.isNaN(key) ? -1 : 0;
  return rows.slice().sort((first, second) => {
    const a = keys.get(first), b = keys.get(second);
    if (rank(a) || rank(b)) return rank(a) - rank(b);
    return sign * (typeof a === "string" ? COLLATOR.compare(a, b) : a - b);
  });
}

// A table's search, order and length are in the address under its key, so a link opens it as it is.
class Table {
  constructor(box, {key, count, first, plural, source}) {
    Object.assign(this, {key, count, first, source: once(source), body: box.querySelector("tbody")});
    this.drawn = this.body.rows.length === Math.min(count, first) ? JSON.stringify(["", "", first, false]) : "";
    this.found = count;
    this.headings = [...box.querySelectorAll("th")];
    this.names = this.headings.map(heading => heading.firstChild?.textContent ?? "");
    if (count > 2) this.headings.forEach((heading, place) => this.sortBy(heading, place));
    const prompt = `Search ${count.toLocaleString("en-US")} ${plural}`;
    this.search = make("input", {type: "search", placeholder: prompt, ariaLabel: prompt});
    this.search.addEventListener("input", () => this.change({find: this.search.value, rows: ""}));
    this.status = make("span", {role: "status"});
    this.more = make("button", {onclick: () => this.change({rows: this.body.rows.length + MORE})});
    const scroll = Object.assign(box.querySelector(".scroll"), {role: "group", ariaLabel: plural});
    if (count >= SEARCHED_FROM) scroll.before(make("div", {className: "tools"}, this.search));
    scroll.after(make("p", {className: "paging"}, this.status, this.more));
  }

  sortBy(heading, place) {
    const name = this.names[place], orders = [`${name} up`, `${name} down`];
    if (heading.matches(".number")) orders.reverse();
    const next = () => orders[orders.indexOf(address().get(`${this.key}.sort`)) + 1] ?? "";
    heading.append(make("button", {onclick: () => this.change({sort: next()})}, ...heading.childNodes));
  }

  change(values) {
    amend(Object.fromEntries(Object.entries(values).map(([name, value]) => [`${this.key}.${name}`, value])));
    this.draw();
  }

  draw() {
    const state = address(), [find, sort, length] = ["find", "sort", "rows"].map(name => state.get(`${this.key}.${name}`) ?? "");
    const most = Math.max(parseInt(length) || 0, this.first), wanted = JSON.stringify([find, sort, most, state.has("exact")]);
    const [, name, direction] = sort.match(/^(.*) (up|down)$/s) ?? [], place = this.names.indexOf(name);
    if (wanted !== this.drawn) {
      const source = this.source(), words = find.toLowerCase().split(/\s+/).filter(word => word);
      let rows = source.rows.filter(row => words.every(word => source.holds(row, word)));
      if (place >= 0) rows = sorted(source, rows, place, direction === "up" ? 1 : -1);
      const shown = document.createDocumentFragment();
      for (const row of rows.slice(0, most)) shown.append(source.element(row, state.has("exact")));
      this.body.replaceChildren(shown);
      [this.drawn, this.found] = [wanted, rows.length];
    }
    if (this.search.value !== find) this.search.value = find;
    this.headings.forEach((heading, n) => { heading.ariaSort = n === place ? {up: "ascending", down: "descending"}[direction] : null; });
    const shown = this.body.rows.length, [part, found] = [shown, this.found].map(each => each.toLocaleString("en-US"));
    this.status.textContent = !this.found ? "Nothing matches." : find ? `${part} of ${found} that match`
      : shown < this.found ? `${part} of ${found}` : "";
    this.more.hidden = shown === this.found;
    this.more.textContent = this.found - shown > MORE ? `Show ${MORE} more` : "Show all";
  }
}

function overviewTable(box, place) {
  const register = REGISTERS.get(box.dataset.key), body = box.querySelector("tbody");
  if (!register) {
    const count = body.rows.length, first = count > 1.5 * LISTED_FIRST ? LISTED_FIRST : count;
    return new Table(box, {key: `table${place + 1}`, count, first, plural: "rows", source: () => pageSource(body)});
  }
  const source = () => packedSource(register.read().columns.filter(column => column.listed), allRows(+register.count));
  return new Table(box, {...register, count: +register.count, first: +register.first, source});
}
