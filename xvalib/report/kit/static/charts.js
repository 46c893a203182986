// Draws the charts of charts.py with Chart.js. Each style has its own dashes and marks, so none rests on colour alone.

const STYLES = [
  ["#0b62a4", [], "circle"], ["#d55e00", [7, 3], "rect"], ["#8a4f9e", [2, 3], "triangle"],
  ["#00805e", [10, 3, 2, 3], "rectRot"], ["#b98600", [14, 4], "rectRounded"], ["#46525e", [4, 3], "circle"],
];
const FILLS = ["#0b4f86", "#f0b429", "#8fcdf0", "#b85410"];  // of a stack, and apart in grey too
const INK = "#16222e", RULE = "#e8ecf0", AXIS = "#9aa5b1", BAR_ROW = 25;

Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
Chart.defaults.font.size = 11.5;
Chart.defaults.color = "#55626f";
Chart.defaults.animation = false;
Chart.defaults.maintainAspectRatio = false;
Chart.defaults.devicePixelRatio = Math.max(devicePixelRatio, 2);  // sharp on paper too
Object.assign(Chart.defaults.plugins.tooltip, {backgroundColor: "#16222eee", boxPadding: 4, padding: 8});
Object.assign(Chart.defaults.plugins.legend, {position: "bottom", align: "start", onClick: null});
Object.assign(Chart.defaults.plugins.legend.labels, {boxWidth: 22, boxHeight: 8, padding: 10});

// The points that a tooltip may show, each with its place in the chart.
function readable(chart) {
  return chart.data.datasets.flatMap((set, datasetIndex) => !set.tip ? [] : chart.getDatasetMeta(datasetIndex).data
    .map((element, index) => ({element, datasetIndex, index})).filter(({element}) => !element.skip));
}

// Every line's point on the date nearest to the pointer.
Chart.Interaction.modes.date = (chart, event) => {
  const points = readable(chart), gap = ({element}) => Math.abs(element.x - event.x);
  const nearest = points.reduce((least, point) => Math.min(least, gap(point)), Infinity);
  return points.filter(point => gap(point) === nearest);
};

function tickText(value, axis) {
  const [unit, suffix] = UNITS.find(([each]) => Math.abs(value) >= each) ?? [1, ""];
  return +(value / unit).toPrecision(6) + suffix + (axis.kind === "percent" ? " %" : "");
}

function valueText(value, axis, scale) {
  if (axis.kind === "date") return isoDate(value);
  if (axis.kind === "percent") return `${short(value)} %`;
  return (axis.kind === "amount" ? `${CURRENCY} ` : "") + amount(value, scale);
}

// Starts of years, or of months on a short axis; its two ends where even those are too few.
function dateTicks({min, max, chart}) {
  const months = (max - min) / 30.4, most = Math.max(chart.width / 75, 3), ticks = [];
  const step = [1, 2, 3, 6, 12, 24, 60, 120].find(each => months / each <= most) ?? 240;
  for (let month = Math.floor((1970 + min / 365.25 - 1) * 12 / step) * step; ; month += step) {
    const value = Date.UTC(Math.floor(month / 12), month % 12) / 864e5;
    if (value > max) break;
    if (value >= min) ticks.push({value, text: isoDate(value).slice(0, step < 12 ? 7 : 4)});
  }
  return ticks.length > 1 ? ticks : [min, max].map(value => ({value, text: isoDate(value)}));
}

function logTicks({min, max}) {
  const digits = max > 500 * min ? [1] : max > 5 * min ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 6, 8], ticks = [];
  for (let power = Math.floor(Math.log10(min)); power <= Math.log10(max); power++) {
    ticks.push(...digits.map(digit => +`${digit}e${power}`).filter(value => value >= min && value <= max));
  }
  return (ticks.length > 1 ? ticks : [min, max]).map(value => ({value}));
}

// Round amounts within an axis that ends where its data do.
function roundTicks({min, max, chart}) {
  const most = chart.width < 450 ? 4 : 6, power = 10 ** Math.floor(Math.log10((max - min) / most));
  const step = power * [1, 2, 5, 10, 20].find(each => (max - min) / (each * power) <= most), ticks = [];
  for (let n = Math.ceil(min / step); n * step <= max; n++) ticks.push({value: n * step});
  return ticks;
}

function scaleOf(axis, gridded) {
  const title = axis.title || (axis.kind === "amount" ? CURRENCY : "");
  const scale = {
    type: axis.log ? "logarithmic" : "linear",
    title: {display: !!title, text: title, padding: 0},
    grid: {drawOnChartArea: gridded, tickLength: 5, color: ({tick}) => tick?.value === 0 ? AXIS : RULE},
    border: {display: false},
    ticks: {maxRotation: 0, maxTicksLimit: axis.log ? 12 : 6, callback: value => tickText(value, axis)},
  };
  if (axis.log) return {...scale, afterBuildTicks: own => { own.ticks = logTicks(own); }};
  if (axis.kind !== "date") return {...scale, beginAtZero: axis.zero};
  scale.ticks = {maxRotation: 0, autoSkip: false, callback: (_, n, ticks) => ticks[n].text};
  return {...scale, bounds: "data", afterBuildTicks: own => { own.ticks = dateTicks(own); }};
}

function shading(label, x, low, high, colour, tip) {
  const edge = values => ({data: x.map((at, n) => ({x: at, y: values[n]})), borderWidth: 0, pointRadius: 0, order: 1});
  return [edge(low), {...edge(high), label, fill: "-1", backgroundColor: colour, pointHoverRadius: 0, tip}];
}

function linesConfig(spec) {
  const scale = spec.lines.flatMap(line => line.y).reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const text = value => valueText(value, spec.y, scale), datasets = [];
  for (const line of spec.lines.filter(each => each.x.length)) {
    const [colour, borderDash, pointStyle] = STYLES[line.style % STYLES.length], halves = line.half_widths;
    const alone = n => (line.y[n - 1] ?? null) === null && (line.y[n + 1] ?? null) === null;
    datasets.push({
      label: line.joined ? line.label : "", data: line.x.map((x, n) => ({x, y: line.y[n]})), showLine: line.joined,
      colour, borderColor: colour, backgroundColor: "#fff", borderWidth: 1.8, borderDash, pointStyle, clip: 8,
      pointBackgroundColor: line.joined ? colour : "#fff", pointHoverRadius: 4.5,
      pointRadius: line.x.map((_, n) => line.names.length || alone(n) ? 3.5 : 0),
      tip: n => `${line.names[n] || line.label}: ${text(line.y[n])}` + (halves[n] ? ` ± ${amount(halves[n], scale)}` : ""),
    });
    if (!halves.some(half => half)) continue;
    const edge = sign => line.y.map((y, n) => y === null || halves[n] === null ? null
      : Math.max(y + sign * halves[n], line.signed ? -Infinity : Math.min(y, 0)));
    datasets.push(...shading("", line.x, edge(-1), edge(1), `${colour}30`));
  }
  spec.bands.forEach(({label, x, low, high}, depth) => {
    const tip = n => `${label}: ${text(low[n])} to ${amount(high[n], scale)}`;
    datasets.push(...shading(label, x, low, high, depth ? "#7d848c4d" : "#7d848c2b", tip));
  });
  const where = ({parsed}) => (spec.x.title ? `${spec.x.title}: ` : "") + valueText(parsed.x, spec.x);
  return {
    type: "line",
    data: {datasets},
    options: {
      interaction: {mode: spec.x.kind === "date" ? "date" : "nearest", intersect: false},
      scales: {x: scaleOf(spec.x, spec.x.kind !== "date"), y: scaleOf(spec.y, true)},
      plugins: {legend: {labels: {filter: item => item.text, generateLabels: keys}}, tooltip: tooltipOf(where)},
    },
  };
}

// A line's key is a stretch of that line, and a band's is a patch.
function keys(chart) {
  return chart.data.datasets.map((set, datasetIndex) => ({
    text: set.label, datasetIndex, fontColor: Chart.defaults.color, fillStyle: set.backgroundColor,
    strokeStyle: set.borderColor, lineDash: set.borderDash, lineWidth: set.fill ? 0 : 2,
    pointStyle: set.fill ? "rect" : "line",
  }));
}

function tooltipOf(where) {
  return {
    position: "nearest",
    filter: ({dataset}) => dataset.tip,
    callbacks: {
      title: ([first]) => first ? where(first) : "",
      label: ({dataset, dataIndex}) => dataset.tip(dataIndex),
      labelColor: ({dataset}) => ({borderColor: "#fff", backgroundColor: dataset.colour ?? "#b4b8bd"}),
    },
  };
}

const WHISKERS = {
  id: "whiskers",
  afterDatasetsDraw({ctx, scales, config}) {
    ctx.save();
    ctx.strokeStyle = INK;
    ctx.beginPath();
    config.options.spans.forEach((span, row) => {
      if (!span) return;
      const [from, to] = span.map(end => scales.x.getPixelForValue(end)), y = scales.y.getPixelForValue(row);
      for (const [x0, y0, x1, y1] of [[from, y, to, y], [from, y - 3, from, y + 3], [to, y - 3, to, y + 3]]) {
        ctx.moveTo(x0, y0);
        ctx.lineTo(x1, y1);
      }
    });
    ctx.stroke();
    ctx.restore();
  },
};

// An axis with a text for each bar. It takes up to two fifths of the chart, and a longer text is cut.
function rowScale(texts) {
  const fitted = ({ctx, chart}, text) => {
    ctx.font = `${Chart.defaults.font.size}px ${Chart.defaults.font.family}`;
    const letters = [...text.slice(0, 80)];
    while (letters.length > 2 && ctx.measureText(text).width > 0.4 * chart.width) {
      letters.pop();
      text = `${letters.join("")}…`;
    }
    return text;
  };
  return {
    type: "category", stacked: true, offset: true, grid: {display: false, drawTicks: false}, border: {display: false},
    ticks: {autoSkip: false, color: INK, padding: 6, callback(row) { return fitted(this, texts[row]); }},
    afterFit(own) {
      own.width = 14 + Math.max(...texts.map(text => own.ctx.measureText(fitted(own, text)).width));
    },
  };
}

function barsConfig({names, series, scope}) {
  const stacked = series.length > 1, [{values, half_widths: halves}] = series;
  const totals = names.map((_, n) => series.reduce((sum, each) => sum + each.values[n], 0));
  const scale = Math.max(...totals.map(Math.abs)), axis = {kind: "amount", zero: true};
  const spans = values.map((value, n) => !stacked && value !== null && halves[n] && [value - halves[n], value + halves[n]]);
  const ends = [0, ...spans.filter(span => span).flat()], lacks = n => series.every(each => each.values[n] === null);
  const texts = totals.map((total, n) => lacks(n) ? MISSING : short(Math.abs(total) < 1e-6 * scale ? 0 : total, scale));
  const datasets = series.map(each => ({
    label: each.label, data: each.values, colour: FILLS[each.fill], maxBarThickness: 22,
    borderColor: "#fff", borderWidth: stacked ? {right: 1} : 0,
    backgroundColor: stacked ? FILLS[each.fill] : values.map(value => value < 0 ? "#eda869" : "#5a9bcf"),
    tip: n => each.values[n] === null ? `${each.label}: ${MISSING}` : `${each.label}: ${valueText(each.values[n], axis, scale)}`
      + (each.half_widths[n] ? ` ± ${amount(each.half_widths[n], scale)}` : ""),
  }));
  return {
    type: "bar",
    data: {labels: names, datasets},
    plugins: [WHISKERS],
    options: {
      indexAxis: "y", spans,
      interaction: {mode: "index", axis: "y", intersect: false},
      scales: {
        x: {
          ...scaleOf(axis, true), stacked, bounds: "data", suggestedMin: Math.min(...ends), suggestedMax: Math.max(...ends),
          afterBuildTicks: own => { own.ticks = roundTicks(own); },
        },
        y: rowScale(names),
        totals: {...rowScale(texts), axis: "y", position: "right", labels: names},
      },
      plugins: {legend: {display: stacked, labels: {boxWidth: 10, boxHeight: 10}}, tooltip: tooltipOf(({label}) => label)},
      onClick: (_, [bar]) => { if (scope && bar) follow(linkTo(scope, names[bar.index])); },
      onHover: ({native}, [bar]) => { native.target.style.cursor = scope && bar ? "pointer" : ""; },
    },
  };
}

// The arrow keys step through the points, and a screen reader hears each tooltip.
function readByKeys(chart, spoken) {
  let place = -1;
  const show = points => {
    chart.setActiveElements(points);
    chart.tooltip.setActiveElements(points, points[0]?.element ?? {x: 0, y: 0});
    chart.update();
    spoken.textContent = points.length ? [chart.tooltip.title, ...chart.tooltip.body.map(each => each.lines)].join(". ") : "";
  };
  chart.canvas.addEventListener("keydown", event => {
    const step = {ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, Home: -Infinity, End: Infinity}[event.key];
    if (!step || event.altKey) return;
    event.preventDefault();
    const points = readable(chart), along = ({element}) => element[chart.options.indexAxis];
    const stops = [...new Set(points.map(along))].sort((a, b) => a - b);
    place = Math.max(0, Math.min(place + step, stops.length - 1));
    show(points.filter(point => along(point) === stops[place]));
  });
  chart.canvas.addEventListener("blur", () => chart.canvas && show([]));  // a view that is left drops its charts first
}

const UNDRAWN = new Map();  // each chart's box, to the function that draws it
const NEARING = new IntersectionObserver(
  entries => entries.forEach(({isIntersecting, target}) => isIntersecting && UNDRAWN.get(target)?.()),
  {rootMargin: "400px"},
);

// Return the box of a chart, which is drawn when it nears the screen.
function chartBox(spec, summary) {
  const canvas = make("canvas", {tabIndex: 0, role: "img", ariaLabel: `${spec.title}. ${summary}`});
  const spoken = make("p", {className: "unseen", ariaLive: "polite"}), box = make("div", {className: "plot"}, canvas, spoken);
  if (spec.series) box.style.minHeight = `${BAR_ROW * spec.names.length + (spec.series.length > 1 ? 78 : 48)}px`;
  UNDRAWN.set(box, () => {
    UNDRAWN.delete(box);
    NEARING.unobserve(box);
    const config = spec.series ? barsConfig(spec) : linesConfig(spec);
    if (!spec.series) Object.assign(config.options.plugins.legend.labels, {usePointStyle: true, pointStyleWidth: 22});
    readByKeys(new Chart(canvas, config), spoken);
  });
  NEARING.observe(box);
  return box;
}

function dropCharts(parent) {
  for (const box of parent.querySelectorAll(".plot")) {
    UNDRAWN.delete(box);
    NEARING.unobserve(box);
    Chart.getChart(box.firstChild)?.destroy();
  }
}

function drawShownCharts() {
  for (const [box, draw] of UNDRAWN) if (box.offsetParent) draw();
}

for (const figure of document.querySelectorAll("figure")) {
  const data = figure.querySelector("script");
  data.after(chartBox(JSON.parse(data.textContent), figure.dataset.summary));
}
