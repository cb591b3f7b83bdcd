import { showCharts } from "./charts.js";
import { byId, element, fill } from "./parts.js";
import { nameOf, showTables } from "./tables.js";

const [PAUSE_MS, PATIENCE_MS] = [1000, 10000];

/** @type {(state: string, tone: string, troubles: string[]) => void} */
function showState(state, tone, troubles) {
  Object.assign(byId("state"), { textContent: state, className: `pill ${tone}` });
  fill("troubles", ...troubles.map(trouble => element("li", "", trouble)));
}

/** @type {(report: StatusReport) => void} */
function show(report) {
  const troubles = report.nodes.flatMap(node => node.troubles.map(trouble => `${nameOf(node)}: ${trouble}`));
  const missing = report.copies.filter(copy => copy.state !== "serving").length;
  if (missing > 0)
    troubles.push(`Copies of shards that are not known to serve: ${missing} of ${report.copies.length}`);
  showState(troubles.length === 0 ? "healthy" : "needs attention", troubles.length === 0 ? "good" : "warn", troubles);

  byId("subject").textContent = report.name === null ? `node ${report.nodes[0].address}` : `cluster ${report.name}`;
  document.title = `K2Fast ${byId("subject").textContent}`;
  Object.assign(byId("board"), { hidden: false, className: "" });
  showCharts(report);
  showTables(report);
}

/** @type {(status: number) => void} */
function askForToken(status) {
  byId("refusal").textContent = status === 403 ? "That token is not an admin of all keys."
    : sessionStorage.getItem("token") ? "That token is not one of this node's."
    : "This node needs a token with admin on all keys. It is kept in this tab only.";
  sessionStorage.removeItem("token");
  showState("needs a token", "", []);
  byId("board").hidden = true;
  byId("door").hidden = false;
  byId("token").focus();
}

/** @type {(reason: string) => void} */
function showFailure(reason) {
  showState("no answer", "bad", [`No figures: ${reason}`]);
  byId("board").className = "stale";
}

async function refresh() {
  const token = sessionStorage.getItem("token");
  const patience = new AbortController();
  setTimeout(() => patience.abort(), PATIENCE_MS);
  try {
    const headers = new Headers(token ? { Authorization: `Bearer ${token}` } : {});
    const reply = await fetch("status.json", { headers, signal: patience.signal });
    if (reply.status === 401 || (reply.status === 403 && token)) {
      askForToken(reply.status);
      return;
    }
    if (reply.ok)
      show(await reply.json());
    else
      showFailure(await reply.text());
  } catch (failure) {
    showFailure(`the node cannot be reached (${failure})`);
  }
  setTimeout(refresh, PAUSE_MS);
}

byId("door").addEventListener("submit", event => {
  const input = /** @type {HTMLInputElement} */ (byId("token"));
  event.preventDefault();
  sessionStorage.setItem("token", input.value.trim());
  input.value = "";
  byId("door").hidden = true;
  refresh();
});

refresh();
