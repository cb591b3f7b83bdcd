import { showCharts, showGap } from "./charts.js";
import { askForToken, currentToken, onToken } from "./door.js";
import { byId, element, fill, keyed, utc } from "./parts.js";
import { showTables } from "./tables.js";

// The first three add up to the longest time for which a frozen node's figures can pass for fresh ones.
const [PAUSE_MS, BEFORE_PROBE_MS, PROBE_TIMEOUT_MS, REPORT_TIMEOUT_MS] = [1000, 200, 1300, 10000];

const NO_ANSWER = "The node that serves this page does not answer.";

/** @type {{ report: StatusReport, at: Date } | null} */
let last = null;

/** @type {(ms: number) => Promise<void>} */
const sleep = ms => new Promise(resolve => setTimeout(resolve, ms));

/** @type {(sentence: string) => HTMLElement} */
function troubleItem(sentence) {
  const [problem, ...remedy] = sentence.split(/(?= What to do: )/);
  return keyed(sentence, element("li", "", problem, element("span", "remedy", ...remedy)));
}

/** @type {(state: string, tone: string, troubles: string[]) => void} */
function showState(state, tone, troubles) {
  byId("state").className = `pill ${tone}`;
  fill("state", state);
  fill("troubles", ...troubles.map(troubleItem));
}

/** @type {(report: StatusReport) => void} */
function show(report) {
  last = { report, at: new Date() };
  const isHealthy = report.troubles.length === 0;
  showState(isHealthy ? "healthy" : "needs attention", isHealthy ? "good" : "warn", report.troubles);

  const subject = report.name === null ? `node ${report.nodes[0].address}` : `cluster ${report.name}`;
  fill("subject", subject);
  document.title = `K2Fast ${subject}`;
  Object.assign(byId("board"), { hidden: false, className: "" });
  showCharts(report);
  showTables(report, true);
}

/** @type {(reason: string) => void} */
function showStale(reason) {
  const age = last ? ` The figures below are stale: they are from ${utc(last.at)}.` : "";
  showState("no answer", "bad", [`${reason}${age} What to do: check the node and the network to it.`]);
  if (last) {
    byId("board").className = "stale";
    showGap();
    showTables(last.report, false);
  }
}

/**
 * Gives null if the node cannot be reached, or has not answered in time.
 * @type {(path: string, timeoutMs: number, headers?: Record<string, string>) => Promise<{ status: number, text: string } | null>}
 */
async function get(path, timeoutMs, headers = {}) {
  const request = new AbortController();
  const timer = setTimeout(() => request.abort(), timeoutMs);
  try {
    const reply = await fetch(path, { headers, signal: request.signal });
    return { status: reply.status, text: await reply.text() };
  } catch (_) {
    return null;
  } finally {
    clearTimeout(timer);
  }
}

/**
 * A report is slow if any member is. So while one is awaited, a probe tells whether it is this node that has stopped.
 * @type {(isAwaited: () => boolean) => Promise<void>}
 */
async function probeWhile(isAwaited) {
  for (await sleep(BEFORE_PROBE_MS); isAwaited(); await sleep(PAUSE_MS)) {
    const health = await get("health", PROBE_TIMEOUT_MS);
    if (isAwaited() && (health === null || health.status !== 200))
      showStale(health === null ? NO_ANSWER : `There are no fresh figures: ${health.text.trim()}.`);
  }
}

async function refresh() {
  const token = currentToken();
  let isAwaited = true;
  probeWhile(() => isAwaited);
  const reply = await get("status.json", REPORT_TIMEOUT_MS, token ? { Authorization: `Bearer ${token}` } : {});
  isAwaited = false;

  if (reply && (reply.status === 401 || (reply.status === 403 && token))) {
    last = null;
    showState("needs a token", "", []);
    byId("board").hidden = true;
    const refusal = reply.status === 403 ? "That token is not an admin of all keys." : "That token is not one of this node's.";
    askForToken(token ? refusal : null);
    return;
  }

  setTimeout(refresh, PAUSE_MS);
  if (reply && reply.status === 200)
    show(JSON.parse(reply.text));
  else
    showStale(reply ? `There are no fresh figures: ${reply.text.trim()}.` : NO_ANSWER);
}

onToken(refresh);
refresh();
