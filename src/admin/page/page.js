// Draws /_proxy/status once a second. Callers choose much of that text, so it only ever goes into
// text nodes; the page's CSP forbids anything else.

/**
 * @typedef {{audience: string, state: string, age_seconds: number | null,
 *   renews_in_seconds: number | null, expires_in_seconds: number | null}} Token
 * @typedef {{name: string, waiting: number, asked: number, forwarded: number}} Caller
 * @typedef {{route: string, asked: number, sent: number}} Route
 * @typedef {{repeats: number, rule: string}} Suggestion
 * @typedef {{seconds_ago: number, method: string, path: string, caller: string,
 *   status: number | null, outcome: string, ms: number}} Recent
 * @typedef {{rate: number | null, sustained_rate: number | null, burst_used: number,
 *   paused_seconds: number, replicas: {count: number, connected: boolean} | null}} Budget
 * @typedef {{asked: number, sent: number, saved_by_cache: number, saved_by_sharing: number,
 *   saved_by_merging: number, refused: number, failed: number}} Counters
 * @typedef {{demo: boolean, ready: boolean, problems: string[],
 *   account: {name: string, usage: string} | null, tokens: Token[], budget: Budget,
 *   queue: {waiting: number, wait_seconds: number}, callers: Caller[], counters: Counters,
 *   routes: Route[], suggested_rules: Suggestion[],
 *   cache_hits: Record<string, number>, history: [number, number][], recent: Recent[]}} Status
 */

const SECONDS = 300;
const SMOOTHING = 5;
const RECENT_ROWS = 12;
const ROUTE_ROWS = 6;

/** @param {string} id @returns {HTMLElement} */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} tag @param {string} className @param {(Node | string)[]} children @returns {HTMLElement} */
function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** @param {number} value @returns {string} */
const count = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });

/** @param {number} seconds @returns {string} */
function span(seconds) {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/** @param {string} text @param {string} tone @param {string[]} problems @returns {void} */
function showState(text, tone, problems) {
  byId("state").textContent = text;
  byId("state").className = `pill ${tone}`;
  document.title = `${text} · nadeo-proxy`;
  // Left alone when unchanged, so that a fix can be selected and copied.
  if (byId("problems").textContent !== problems.join("")) {
    byId("problems").replaceChildren(...problems.map((problem) => make("li", "card", problem)));
  }
}

/** @param {Status} status @returns {void} */
function showFigures({ counters, queue, budget, cache_hits }) {
  const hits = Object.entries(cache_hits).filter(([by, number]) => by !== "plain" && number > 0).sort();
  const helped = hits.length ? ` (${hits.map(([by, number]) => `${count(number)}\u00a0${by}`).join(", ")})` : "";
  const saved = counters.saved_by_cache + counters.saved_by_sharing + counters.saved_by_merging;
  let wait = queue.waiting ? `about ${span(queue.wait_seconds)} to clear` : "nobody is held up";
  if (budget.paused_seconds) wait = `paused by Nadeo for ${span(budget.paused_seconds)}`;
  const figures = /** @type {const} */ ([
    ["Asked", counters.asked, `${count(counters.refused)} refused, ${count(counters.failed)} failed`],
    ["Sent to Nadeo", counters.sent, "logins and retries included"],
    ["Saved", saved, `${count(counters.saved_by_cache)}\u00a0cached${helped}, ${count(counters.saved_by_sharing)}\u00a0shared, ${count(counters.saved_by_merging)}\u00a0merged`],
    ["Waiting", queue.waiting, wait],
  ]);
  byId("figures").replaceChildren(
    ...figures.map(([name, value, note]) =>
      make("div", "card", make("dt", "quiet", name), make("dd", "figure", count(value)), make("dd", "quiet", note)),
    ),
  );
}

/** @param {Status} status @returns {void} */
function showPlot({ history, budget }) {
  const limit = budget.burst_used > 0.97 ? budget.sustained_rate : budget.rate;
  const smooth = (/** @type {0 | 1} */ series) =>
    history.map((_, at) => history.slice(Math.max(0, at - SMOOTHING + 1), at + 1).reduce((sum, second) => sum + second[series], 0) / SMOOTHING);
  const [asked, sent] = [smooth(0), smooth(1)];
  const top = Math.ceil(Math.max(...asked, ...sent, 2 * (limit ?? 1)));
  // A logarithmic scale keeps the limit readable under a burst of hundreds.
  const height = (/** @type {number} */ value) => (100 * Math.log1p(value)) / Math.log1p(top);
  const start = SECONDS - history.length + 1;
  const area = (/** @type {number[]} */ values) =>
    `M${start} 100${values.map((value, at) => `L${start + at} ${100 - height(value)}`).join("")}V100`;
  byId("asked").setAttribute("d", area(asked));
  byId("sent").setAttribute("d", area(sent));
  byId("limit").setAttribute("d", limit === null ? "M0 0" : `M0 ${100 - height(limit)}H${SECONDS}`);

  const marks = limit !== null && height(limit) > 10 && height(limit) < 90 ? [0, limit, top] : [0, top];
  byId("scale").replaceChildren(
    ...marks.map((value) => {
      const label = make("span", "", count(value));
      label.style.bottom = `${height(value)}%`;
      return label;
    }),
  );
  const replicas = budget.replicas ? `, shared by ${budget.replicas.count} replicas` : "";
  byId("pace").textContent =
    budget.rate === null
      ? "no limit"
      : `limit ${count(budget.rate)}, easing to ${count(budget.sustained_rate ?? 0)}; ${Math.round(budget.burst_used * 100)}% of the burst used${replicas}`;
}

/** @param {Token} token @returns {HTMLElement} */
function tokenBar({ audience, state, age_seconds: age, renews_in_seconds: renews, expires_in_seconds: left }) {
  const tone = state === "ready" ? "good" : "bad";
  const life = make("div", `life ${tone}`);
  const notes = state === "ready" ? [] : [state === "unconfigured" ? "not set up" : state];
  if (renews !== null) notes.push(`${state === "failing" ? "next try" : "refresh"} in ${span(renews)}`);
  if (age !== null && left !== null) {
    const percent = (/** @type {number} */ seconds) => `${Math.min(100, (100 * seconds) / Math.max(1, age + left))}%`;
    life.appendChild(make("div", "used")).style.width = percent(age);
    if (renews !== null) life.appendChild(make("div", "mark")).style.left = percent(age + renews);
    if (left > 0) notes.push(`expires in ${span(left)}`);
  }
  return make("div", "token", make("span", "", audience), make("span", "quiet", notes.join(", ")), life);
}

/** @param {string} text @param {string} className @returns {HTMLElement} */
function clipped(text, className = "") {
  const cell = make("td", `text ${className}`, text);
  cell.title = text;
  return cell;
}

/** @param {Caller} caller @returns {HTMLElement} */
function callerRow({ name, waiting, asked, forwarded }) {
  const numbers = [make("td", waiting ? "warn" : "", count(waiting)), make("td", "", count(asked)), make("td", "", count(forwarded))];
  return make("tr", "", clipped(name), ...numbers);
}

/** @param {Route} route @param {number} allSent @returns {HTMLElement} */
function routeRow({ route, asked, sent }, allSent) {
  const name = make("td", "text");
  // On a phone, a long route breaks after a slash.
  for (const part of route.split(/(?<=\/)/)) name.append(part, make("wbr", ""));
  const share = make("div", "life good");
  share.appendChild(make("div", "used")).style.width = `${(100 * sent) / Math.max(1, allSent)}%`;
  return make("tr", "", name, make("td", "", count(asked)), make("td", "", count(sent)), make("td", "extra", share));
}

/** @param {Suggestion[]} suggestions @returns {void} */
function showRules(suggestions) {
  const box = byId("rules");
  const rules = suggestions.map(({ rule }) => rule);
  // Left alone when unchanged, so that a rule can be selected and copied.
  if (box.dataset.rules !== rules.join("")) {
    box.dataset.rules = rules.join("");
    box.replaceChildren(...rules.flatMap((rule) => [make("p", ""), make("pre", "", rule)]));
  }
  box.querySelectorAll("p").forEach((advice, at) => {
    const repeats = `${count(suggestions[at].repeats)} requests repeated a recent URL.`;
    advice.replaceChildren(`${repeats} If older answers will do, add this to `, make("code", "", "routes_file"), ":");
  });
}

/** @param {Recent} request @returns {HTMLElement} */
function recentRow({ seconds_ago, method, path, caller, status, outcome, ms }) {
  return make(
    "tr",
    "",
    make("td", "quiet extra", span(seconds_ago)),
    clipped(`${method} ${path}`),
    clipped(caller, "extra"),
    make("td", status !== null && status >= 400 ? "bad" : "", String(status ?? "–")),
    make("td", ["cached", "shared", "merged"].includes(outcome) ? "good" : "", outcome.replace("_", " ")),
    make("td", "extra", `${count(ms)} ms`),
  );
}

/** @param {string} id @param {HTMLElement[]} rows @returns {void} */
function showRows(id, rows) {
  const none = make("td", "text quiet", "None yet");
  none.setAttribute("colspan", "4");
  byId(id).replaceChildren(...(rows.length ? rows : [make("tr", "", none)]));
}

/** @param {Status} status @returns {void} */
function show(status) {
  const { ready, problems, account } = status;
  if (!ready) showState("Not ready", "bad", problems);
  else if (problems.length) showState("Working, with a problem", "warn", problems);
  else showState("Working", "good", problems);
  byId("demo").hidden = !status.demo;
  byId("account").textContent = account ? `${account.name} · ${account.usage === "Server" ? "server" : "user"} account` : "";
  showFigures(status);
  showPlot(status);
  byId("tokens").replaceChildren(...status.tokens.map(tokenBar));
  showRows("callers", status.callers.map(callerRow));
  const allSent = status.routes.reduce((sum, route) => sum + route.sent, 0);
  showRows("routes", status.routes.slice(0, ROUTE_ROWS).map((route) => routeRow(route, allSent)));
  showRules(status.suggested_rules);
  showRows("recent", status.recent.slice(0, RECENT_ROWS).map(recentRow));
}

/** @returns {Promise<void>} */
async function refresh() {
  const key = sessionStorage.getItem("key");
  try {
    // A header holds bytes, so a key that is not ASCII goes as its UTF-8.
    const headers = new Headers(key ? { "X-Proxy-Key": String.fromCharCode(...new TextEncoder().encode(key)) } : {});
    const response = await fetch("status", { headers, signal: AbortSignal.timeout(5000) });
    const locked = response.status === 401;
    if (locked) showState("Locked", "warn", key ? ["that is not this proxy's key"] : []);
    else show(/** @type {Status} */ (await response.json()));
    byId("unlock").hidden = !locked;
    byId("status").hidden = locked;
    byId("status").classList.remove("old");
  } catch {
    showState("No answer", "bad", ["the proxy does not answer; check that it is still running. What is shown here is out of date"]);
    byId("status").classList.add("old");
  }
}

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", /** @type {HTMLInputElement} */ (byId("key")).value.trim());
  void refresh();
});

for (;;) {
  // Asking with no key would only add to the refusals.
  if (byId("unlock").hidden) await refresh();
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
