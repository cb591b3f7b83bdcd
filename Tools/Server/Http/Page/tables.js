import { bar, element, fill, microseconds, milliseconds, pill, shown, size, sum, table, whole } from "./parts.js";

const LONGEST_LIST = 10;

/** @type {(node: NodeReport) => string} A node that stands alone has no name. */
export const nameOf = node => node.name || node.address;

/** @type {(node: NodeReport) => HTMLElement} */
function nodeCard(node) {
  const { status } = node;
  const state = !status ? pill("no answer", "bad")
    : node.troubles.length > 0 ? pill("in trouble", "warn")
    : status.member && status.member.is_draining ? pill("draining", "warn")
    : pill("up", "good");
  const facts = !status ? {} : {
    "Up for": microseconds(status.uptime_seconds * 1e6),
    "Version": status.version,
    "Cores, shards": `${status.cores.length}, ${status.shards.length}`,
    "Connections": whole(sum(status.cores, core => core.connections)),
    "Memory": `${size(status.memory_used)} (${Math.round(100 * status.memory_used / status.memory_limit)}%)`,
    "Disk": size(sum(status.shards, shard => shard.disk_bytes)),
    "Clock width": shown(status.clock_width_us, microseconds),
    "Commits": whole(sum(status.cores, core => core.commits)),
  };
  const list = Object.entries(facts).map(([name, text]) => element("div", "", element("dt", "", name), element("dd", "", text)));
  const heading = element("h3", "", nameOf(node), element("small", "", node.name && node.address), state);
  return element("div", "node", heading, element("dl", "", ...list));
}

/** @type {(report: StatusReport, unit: string, list: "most_used_keys" | "most_conflicted_keys") => HTMLElement} */
function keyTable(report, unit, list) {
  /** @type {Map<string, number>} */
  const counts = new Map();
  for (const { key, count } of report.nodes.flatMap(node => node.status ? node.status.activity[list] : []))
    counts.set(key, (counts.get(key) || 0) + count);
  const hottest = [...counts].sort((one, other) => other[1] - one[1]).slice(0, LONGEST_LIST);
  return table(
    ["Key", "", `#${unit}`], hottest.map(([key, count]) => [element("code", "", key), bar(count / hottest[0][1]), whole(count)]));
}

/** @type {(report: StatusReport) => HTMLElement} */
function transactionTable(report) {
  const oldest = report.nodes
    .flatMap(node => node.status ? node.status.activity.oldest_transactions.map(open => ({ node, open })) : [])
    .sort((one, other) => other.open.age_ms - one.open.age_ms)
    .slice(0, LONGEST_LIST);
  return table(
    ["Timestamp", "Node", "Kind", "Waits for", "Holds keys", "#Core", "#Written", "#Age"],
    oldest.map(({ node, open }) => [
      element("code", "", open.ts || "–"), nameOf(node), open.kind, open.waits_for, open.holds_keys ? "yes" : "no",
      whole(open.core), size(open.written_bytes), milliseconds(open.age_ms),
    ]));
}

/** @type {(report: StatusReport) => HTMLElement} */
function shardTable({ spans, copies, nodes }) {
  /** @type {(shard: number) => Node | string} */
  const spanOf = shard => {
    const { prefix } = spans.filter(span => shard >= span.first_shard && shard < span.first_shard + span.shards)[0];
    return prefix ? element("code", "", prefix) : spans.length > 1 ? "the rest" : "all keys";
  };
  return table(
    ["Shard", "Span", "Role", "Node", "State", "#Core", "#Keys", "#Stored", "#Lag"],
    copies.map(copy => [
      whole(copy.shard), spanOf(copy.shard), copy.role,
      copy.node === null ? `none in ${copy.region}` : copy.node || nodes[0].address,
      pill(copy.state, copy.state === "serving" ? "good" : copy.state === "moving" ? "warn" : "bad"),
      shown(copy.core, whole), shown(copy.keys, whole), shown(copy.disk_bytes, size), shown(copy.lag_ms, milliseconds),
    ]));
}

/** @type {(report: StatusReport) => void} */
export function showTables(report) {
  fill("regions", ...report.regions.map(region => element(
    "div", "card", element("h2", "", report.name === null ? "Node" : `Region ${region}`),
    element("div", "nodes", ...report.nodes.filter(node => node.region === region).map(nodeCard)))));
  fill("used", keyTable(report, "Operations", "most_used_keys"));
  fill("conflicted", keyTable(report, "Conflicts", "most_conflicted_keys"));
  fill("oldest", transactionTable(report));
  fill("shards", shardTable(report));
}
