import { amount, element, fill, microseconds, milliseconds, shown, size, sum } from "./parts.js";

/** @typedef {{ now: NodeStatus, then: NodeStatus }} Change */
/** @typedef {{ report: StatusReport, nodes: NodeStatus[], changes: Change[] }} Moment */
/** @typedef {import("./parts.js").Format} Format */
/** @typedef {{ title: string, format: Format, empty?: string, series: Record<string, (at: Moment) => number | null> }} Chart */

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [400, 124, 52, 8, 106];
const [SHORTEST_SPAN, LONGEST_SPAN] = [20, 300];

/** @type {(counter: (node: NodeStatus) => number) => (at: Moment) => number | null} */
const rate = counter => ({ changes }) => changes.length === 0
  ? null
  : sum(changes, ({ now, then }) => (counter(now) - counter(then)) / (now.uptime_seconds - then.uptime_seconds));

/**
 * The mean of the bucket in which that share of the new commits is reached.
 * @type {(share: number) => (at: Moment) => number | null}
 */
const latency = share => ({ changes }) => {
  /** @type {(index: number, field: "count" | "total_us") => number} */
  const growth = (index, field) =>
    sum(changes, ({ now, then }) => now.activity.commit_latency[index][field] - then.activity.commit_latency[index][field]);
  const counts = changes.length === 0 ? [] : changes[0].now.activity.commit_latency.map((_, index) => growth(index, "count"));
  let left = share * sum(counts, count => count);
  const found = counts.findIndex(count => count > 0 && (left -= count) <= 0);
  return found < 0 ? null : growth(found, "total_us") / counts[found];
};

/** @type {(values: (number | null)[]) => number | null} */
const highest = values => values.reduce((most, value) => value !== null && (most === null || value > most) ? value : most, null);

/** @type {Chart[]} */
const CHARTS = [
  {
    title: "Throughput", format: amount, series: {
      "transactions/s": rate(node => node.activity.transactions),
      "commits/s": rate(node => sum(node.cores, core => core.commits)),
    },
  },
  { title: "Commit latency", format: microseconds, empty: "no commits", series: { p99: latency(0.99), median: latency(0.5) } },
  {
    title: "Conflicts and errors", format: amount, series: {
      "conflicts/s": rate(node => sum(node.cores, core => core.conflicts)),
      "other errors/s": rate(({ activity }) => sum(Object.values(activity.errors), count => count) - activity.errors.conflict),
    },
  },
  { title: "Clock width", format: microseconds, series: { widest: at => highest(at.nodes.map(node => node.clock_width_us)) } },
  {
    title: "Replica lag", format: milliseconds, empty: "no replica serves", series: {
      longest: at => highest(at.report.copies.map(copy => copy.lag_ms)),
    },
  },
  {
    title: "Memory and disk", format: size, series: {
      memory: at => sum(at.nodes, node => node.memory_used),
      disk: at => sum(at.nodes, node => sum(node.shards, shard => shard.disk_bytes)),
    },
  },
];

/** @type {{ seconds: number, values: (number | null)[][] }[]} For each chart, for each of its series. */
let history = [];

/** @type {NodeStatus[]} */
let lastNodes = [];

/** @type {(tag: string, attributes: Record<string, string | number>, ...children: (Node | string)[]) => SVGElement} */
function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => made.setAttribute(name, `${value}`));
  made.append(...children);
  return made;
}

/** @type {(value: number, format: Format) => number} A round figure that is no lower. */
function ceiling(value, format) {
  const unit = format === size ? 2 ** Math.floor(Math.log2(value)) : 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 3, 4, 6, 8].find(times => times * unit >= value) || 10);
}

/** @type {(chart: Chart, index: number) => SVGElement} */
function plot({ title, format, empty = "", series }, index) {
  const frame = { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${title} over time` };
  const peak = highest(history.flatMap(point => point.values[index]));
  if (peak === null)
    return shape("svg", frame, shape("text", { x: WIDTH / 2, y: HEIGHT / 2, class: "empty" }, empty));

  const end = history[history.length - 1].seconds;
  const span = Math.max(SHORTEST_SPAN, end - history[0].seconds);
  const top = ceiling(Math.max(1, peak), format);
  const y = (/** @type {number} */ value) => BOTTOM - (BOTTOM - TOP) * value / top;
  const grid = [0, top / 2, top].flatMap(value => [
    shape("line", { x1: LEFT, x2: WIDTH, y1: y(value), y2: y(value) }),
    shape("text", { x: LEFT - 6, y: y(value) + 3, "text-anchor": "end" }, value === 0 ? "0" : format(value)),
  ]);

  const curves = Object.keys(series).flatMap((_, place) => {
    /** @type {number[][][]} A moment without a figure breaks the curve. */
    const runs = [[]];
    for (const { seconds, values } of history) {
      const value = values[index][place];
      if (value === null)
        runs.push([]);
      else
        runs[runs.length - 1].push([WIDTH - (WIDTH - LEFT) * (end - seconds) / span, y(value)]);
    }
    return runs.filter(run => run.length > 0).flatMap(run => [
      shape("path", { class: `area series${place}`, d: `M${run[0][0]},${BOTTOM}L${run.join(" ")}V${BOTTOM}` }),
      shape("path", { class: `curve series${place}`, d: `M${run[0]}L${run.join(" ")}` }),
    ]);
  });

  return shape(
    "svg", frame, ...grid, ...curves,
    shape("text", { x: LEFT, y: HEIGHT - 3 }, `${Math.round(span)} s ago`),
    shape("text", { x: WIDTH, y: HEIGHT - 3, "text-anchor": "end" }, "now"));
}

/** @type {(values: (number | null)[][]) => void} */
function addPoint(values) {
  const seconds = performance.now() / 1000;
  history = [...history.filter(point => point.seconds > seconds - LONGEST_SPAN), { seconds, values }];
  fill("charts", ...CHARTS.map((chart, index) => {
    const legend = Object.keys(chart.series).map((name, place) =>
      element("span", `series${place}`, element("b", "", shown(values[index][place], chart.format)), element("small", "", name)));
    return element("div", "card", element("h2", "", chart.title), element("div", "legend", ...legend), plot(chart, index));
  }));
}

/** Breaks every curve, and keeps the next rates from being averaged over the time without figures. */
export function showGap() {
  lastNodes = [];
  addPoint(CHARTS.map(chart => Object.keys(chart.series).map(() => null)));
}

/** @type {(report: StatusReport) => void} */
export function showCharts(report) {
  // A node that has just joined or restarted has no earlier counts to compare with.
  const nodes = report.nodes.flatMap(node => node.status || []);
  const changes = nodes.flatMap(now => lastNodes
    .filter(then => then.address === now.address && then.uptime_seconds < now.uptime_seconds)
    .filter(then => then.activity.transactions <= now.activity.transactions)
    .map(then => ({ now, then })));
  lastNodes = nodes;
  addPoint(CHARTS.map(chart => Object.values(chart.series).map(figure => figure({ report, nodes, changes }))));
}
