// Draws /_proxy/status once a second. Callers choose much of that text, so it only ever goes into
// text nodes; the page's CSP forbids anything else.

/**
 * @typedef {{audience: string, state: string, age_seconds: number | null,
 *   renews_in_seconds: number | null, expires_in_seconds: number | null}} Token
 * @typedef {{asked: number, sent: number}} Counts
 * @typedef {Counts & {logins: number, probes: number, hung_up: number}} Totals
 * @typedef {Counts & {name: string, waiting: number, hung_up: number}} Caller
 * @typedef {{seconds_ago: number, method: string, path: string, problem: string}} Refusal
 * @typedef {Counts & {name: string, kind: string, refused: number, last_refusal: Refusal | null}} Client
 * @typedef {Counts & {route: string, probes?: number}} Route
 * @typedef {{repeats: number, max_age: number, rule: string}} Suggestion
 * @typedef {{seconds_ago: number, method: string, path: string, caller: string,
 *   status: number | null, outcome: string, ms: number}} Recent
 * @typedef {{rate: number | null, sustained_rate: number | null, burst_used: number,
 *   paused_seconds: number, replicas: {count: number, connected: boolean} | null}} Budget
 * @typedef {Totals & {saved: number, saved_by_cache: number, saved_by_sharing: number, saved_by_merging: number,
 *   refreshes: number, refused: number, failed: number, nadeo_errors: number}} Counters
 * @typedef {{demo: boolean, ready: boolean, problems: string[],
 *   account: {id: string, name: string, usage: string} | null, tokens: Token[], budget: Budget,
 *   queue: {waiting: number, wait_seconds: number}, counters: Counters,
 *   callers: Caller[], last_minutes: Totals, clients: Client[], routes: Route[],
 *   suggested_rules: Suggestion[], routes_file: string | null, cache_hits: Record<string, number>,
 *   history: [number, number][], limits: (number | null)[], recent: Recent[]}} Status
 * @typedef {Node | string} Child
 */

const SECONDS = 300;
const SMOOTHING = 5;
const RECENT_ROWS = 12;
const ROUTE_ROWS = 8;
const CALLER_ROWS = 8;
const ANSWER_LENGTH = 3000;
// Two proxies may stand behind one server, each under its own path.
const KEY_ITEM = `key ${location.pathname}`;

/** The status has the names of the log and the metrics. These are for people. @type {Record<string, string>} */
const OUTCOMES = {
  forwarded: "from Nadeo",
  cached: "from the cache",
  stale: "an old copy",
  stand_in: "by the proxy",
  throttled: "turned away",
  hung_up: "caller gave up",
};
/** @type {Record<string, string>} */
const HITS = {
  "data-lifetime": "kept until the data changes",
  disk: "from disk",
  "read-ahead": "read ahead",
  "other-spelling": "known from another route",
  "stale-while-revalidate": "served while refreshed",
};
/** @type {Record<string, string>} */
const CLIENT_KINDS = { public: "public", key: "with a key", removed: "no longer in the file" };

/** @param {string} id @returns {HTMLElement} */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} tag @param {string} className @param {Child[]} children @returns {HTMLElement} */
function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/** Shows `children` in an element, unless the reader has selected text there.
 * @param {string} id @param {Child[]} children @returns {void} */
function fill(id, ...children) {
  const element = byId(id);
  const selection = getSelection();
  const isSelected = selection?.type === "Range" && element.contains(selection.anchorNode);
  if (!isSelected) patch(element, make("div", "", ...children));
}

/** Changes only what differs, so that the focus stays and a selection can begin.
 * @param {Node} shown @param {Node} wanted @returns {void} */
function patch(shown, wanted) {
  const children = [...wanted.childNodes];
  children.forEach((child, at) => {
    const old = shown.childNodes[at];
    if (!old) shown.appendChild(child);
    else if (old.cloneNode().isEqualNode(child.cloneNode())) patch(old, child);
    else old.replaceWith(child);
  });
  while (shown.childNodes.length > children.length) shown.lastChild?.remove();
}

/** @param {string} text @returns {HTMLElement} */
const code = (text) => make("code", "", text);

/** The proxy's sentences have settings between backticks. @param {string} text @returns {Child[]} */
const withCode = (text) => text.split(/`([^`]+)`/).map((part, at) => (at % 2 ? code(part) : part));

/** On a phone, a long path breaks after a slash. @param {string} path @returns {Child[]} */
const breakable = (path) => path.split(/(?<=\/)/).flatMap((part) => [part, make("wbr", "")]);

/** @param {number} value @returns {string} */
const count = (value) => value.toLocaleString("en", { maximumFractionDigits: 2 });

/** Leaves out what is zero. @param {[number, string][]} parts @returns {string} */
const listed = (parts) => parts.flatMap(([value, words]) => (value ? [`${count(value)}\u00a0${words}`] : [])).join(", ");

/** @template Row @param {Row[]} rows @param {(row: Row) => number} value @returns {number} */
const sum = (rows, value) => rows.reduce((total, row) => total + value(row), 0);

/** @param {number} seconds @returns {string} */
function span(seconds) {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

/** @param {string} text @param {string} tone @param {string[]} problems @returns {void} */
function showState(text, tone, problems) {
  fill("state", text);
  byId("state").className = `pill ${tone}`;
  document.title = `${text} · nadeo-proxy`;
  fill("problems", ...problems.map((problem) => make("li", "card", ...withCode(problem))));
}

/** @param {Status} status @returns {void} */
function showFigures({ counters, queue, budget, cache_hits }) {
  const unanswered = listed([
    [counters.refused, "refused"],
    [counters.failed, "failed"],
    [counters.hung_up, "given up by their callers"],
    [counters.nadeo_errors, "got an error from Nadeo"],
  ]);
  const sent = listed([
    [counters.sent - counters.logins - counters.probes, "for callers"],
    [counters.logins, "for logins"],
    [counters.probes, "for probes"],
  ]);
  const hits = listed(Object.entries(HITS).map(([by, words]) => [cache_hits[by], words]));
  const ways = listed([
    [counters.saved_by_cache, hits ? `cached (${hits})` : "cached"],
    [counters.saved_by_sharing, "shared"],
    [counters.saved_by_merging, "merged"],
  ]);
  const refreshes = counters.refreshes ? `, less ${count(counters.refreshes)} sent to refresh the cache` : "";
  let wait = queue.waiting ? `about ${span(queue.wait_seconds)} to clear` : "nobody is held up";
  if (budget.paused_seconds) wait = `paused by Nadeo for ${span(budget.paused_seconds)}`;
  const figures = /** @type {const} */ ([
    ["Asked", counters.asked, unanswered || "none refused or failed"],
    ["Sent to Nadeo", counters.sent, sent || "nothing yet"],
    ["Saved", counters.saved, (ways || "nothing yet") + refreshes],
    ["Waiting", queue.waiting, wait],
  ]);
  const cards = figures.map(([name, value, note]) =>
    make("div", "card", make("dt", "quiet", name), make("dd", "figure", count(value)), make("dd", "quiet", note)),
  );
  fill("figures", ...cards);
}

/** Each second's mean with the few before it. @param {number[]} values @returns {number[]} */
const smooth = (values) =>
  values.map((_, at) => {
    const near = values.slice(Math.max(0, at - SMOOTHING + 1), at + 1);
    return sum(near, (value) => value) / near.length;
  });

/** @param {Status} status @returns {void} */
function showPlot({ history, limits, budget }) {
  const asked = smooth(history.map(([asked]) => asked));
  const sent = smooth(history.map(([, sent]) => sent));
  const top = Math.ceil(Math.max(...asked, ...sent, 2 * (budget.rate ?? 1)));
  // A logarithmic scale keeps the limit readable under a burst of hundreds.
  const height = (/** @type {number} */ value) => (100 * Math.log1p(value)) / Math.log1p(top);
  const start = SECONDS - history.length + 1;
  const line = (/** @type {number[]} */ values) => values.map((value, at) => `L${start + at} ${100 - height(value)}`).join("");
  byId("asked").setAttribute("d", `M${start} 100${line(asked)}V100`);
  byId("sent").setAttribute("d", `M${start} 100${line(sent)}V100`);
  const allowed = smooth(limits.filter((limit) => limit !== null));
  byId("limit").setAttribute("d", allowed.length ? `M0 ${100 - height(allowed[0])}${line(allowed)}` : "M0 0");

  const limit = limits.at(-1) ?? 0;
  const marks = height(limit) > 10 && height(limit) < 90 ? [0, limit, top] : [0, top];
  const labels = marks.map((value) => {
    const label = make("span", "", count(value));
    label.style.bottom = `${height(value)}%`;
    return label;
  });
  fill("scale", ...labels);
  const replicas = budget.replicas ? `, shared by ${budget.replicas.count} replicas` : "";
  const pace = `limit ${count(budget.rate ?? 0)}, easing to ${count(budget.sustained_rate ?? 0)}; ${Math.round(budget.burst_used * 100)}% of the burst used`;
  fill("pace", budget.rate === null ? "no limit" : pace + replicas);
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

/** @param {number} value @param {string} tone @returns {HTMLElement} */
const numberCell = (value, tone = "") => make("td", value ? tone : "", count(value));

/** Every table of counts ends in Asked and Sent.
 * @param {string} className @param {Child[]} name @param {HTMLElement[]} between @param {{asked?: number, sent: number}} counts @returns {HTMLElement} */
function countsRow(className, name, between, { asked, sent }) {
  const askedCell = asked === undefined ? make("td", "") : numberCell(asked);
  return make("tr", className, make("td", "text", ...name), ...between, askedCell, numberCell(sent));
}

/** The rows that make a table add up: what its own rows leave over, the proxy's own requests, and the total.
 * @param {Counts[]} shown @param {Counts & {logins: number, probes: number}} totals
 * @param {(row: string, sent: number) => HTMLElement[]} between @returns {HTMLElement[]} */
function closingRows(shown, totals, between) {
  const { logins, probes } = totals;
  const asked = totals.asked - sum(shown, (row) => row.asked);
  const sent = totals.sent - logins - probes - sum(shown, (row) => row.sent);
  const row = (/** @type {string} */ className, /** @type {string} */ name, /** @type {{asked?: number, sent: number}} */ counts) =>
    countsRow(className, [name], between(name, counts.sent), counts);
  const rows = [];
  if (asked > 0 || sent > 0) rows.push(row("own", "Others", { asked, sent }));
  if (logins) rows.push(row("own", "Logins", { sent: logins }));
  if (probes) rows.push(row("own", "Probes, after errors", { sent: probes }));
  return [...rows, row("total", "All", totals)];
}

/** @param {Status} status @returns {void} */
function showCallers({ callers, last_minutes: totals }) {
  const shown = callers.filter(({ name }) => name !== "(others)").slice(0, CALLER_ROWS);
  const rows = shown.map((caller) =>
    countsRow("", [caller.name], [numberCell(caller.waiting, "warn"), numberCell(caller.hung_up, "bad")], caller),
  );
  /** @type {Record<string, number>} */
  const gaveUp = { Others: totals.hung_up - sum(shown, (caller) => caller.hung_up), All: totals.hung_up };
  const between = (/** @type {string} */ row) => [make("td", ""), row in gaveUp ? numberCell(gaveUp[row]) : make("td", "")];
  fill("callers", ...rows, ...closingRows(shown, totals, between));
}

/** @param {Client} client @returns {HTMLElement} */
function clientRow(client) {
  const kind = make("span", "quiet", CLIENT_KINDS[client.kind] ?? "");
  return countsRow("", [`${client.name} `, kind], [numberCell(client.refused, "warn")], client);
}

/** @param {Client} client @returns {HTMLElement[]} */
function lastRefusal({ name, last_refusal }) {
  if (!last_refusal) return [];
  const { seconds_ago, method, path, problem } = last_refusal;
  const request = make("code", "", `${method} `, ...breakable(path));
  return [make("p", "", make("strong", "", name), ` was last refused ${span(seconds_ago)} ago, for `, request, ": ", ...withCode(problem))];
}

/** @param {Status} status @returns {void} */
function showClients({ clients, counters }) {
  byId("sharing").hidden = !clients.some(({ kind }) => kind in CLIENT_KINDS);
  byId("for-clients").hidden = byId("sharing").hidden;
  // A client's request counts when it ends, so these are fewer than the figure above while some wait.
  const totals = { ...counters, asked: sum(clients, (client) => client.asked) };
  const between = (/** @type {string} */ row) => [row === "All" ? numberCell(counters.refused) : make("td", "")];
  fill("clients", ...clients.map(clientRow), ...closingRows(clients, totals, between));
  fill("refusals", ...clients.flatMap(lastRefusal));
}

/** @param {Status} status @returns {void} */
function showRoutes({ routes, counters }) {
  const share = (/** @type {number} */ sent) => {
    const bar = make("div", "life good");
    bar.appendChild(make("div", "used")).style.width = `${(100 * sent) / Math.max(1, counters.sent)}%`;
    return make("td", "extra", bar);
  };
  const forCallers = routes.map((route) => ({ ...route, sent: route.sent - (route.probes ?? 0) }));
  const shown = forCallers.filter(({ asked, sent }) => asked + sent > 0).slice(0, ROUTE_ROWS);
  const rows = shown.map((route) => countsRow("", breakable(route.route), [share(route.sent)], route));
  fill("routes", ...rows, ...closingRows(shown, counters, (row, sent) => [row === "All" ? make("td", "extra") : share(sent)]));
}

/** The rule that is on the clipboard. */
let copied = "";

/** @param {Suggestion} suggestion @returns {HTMLElement} */
function ruleBox({ repeats, max_age, rule }) {
  const advice = `This would have saved ${count(repeats)} requests. A rule binds every caller; one tool can send `;
  const button = make("button", "", rule === copied ? "Copied" : "Copy");
  button.dataset.rule = rule;
  // A browser leaves the last line break out of a selection, and the next rule needs one before it.
  return make("div", "rule", make("p", "", advice, code(`Cache-Control: max-age=${max_age}`), " instead."), make("pre", "", `${rule}\n`), button);
}

/** @param {Status} status @returns {void} */
function showRules({ suggested_rules, routes_file }) {
  byId("advice").hidden = !suggested_rules.length;
  fill("rules", ...suggested_rules.map(ruleBox));
  if (routes_file) fill("paste", "Paste the rule on a new line at the end of ", code(routes_file), ".");
  else fill("paste", ...withCode("Paste the rule into a new file, such as `routes.toml`, and name that file in the setting `routes_file`."));
}

/** `navigator.clipboard` is missing on a plain HTTP page that is not on localhost, and this works everywhere.
 * @param {string} text @returns {boolean} */
function copy(text) {
  const write = (/** @type {ClipboardEvent} */ event) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", write);
  const hasCopied = document.execCommand("copy");
  document.removeEventListener("copy", write);
  return hasCopied;
}

/** @param {Recent} request @returns {HTMLElement} */
function recentRow({ seconds_ago, method, path, caller, status, outcome, ms }) {
  return make(
    "tr",
    "",
    make("td", "quiet", span(seconds_ago)),
    make("td", "text", `${method} `, ...breakable(path)),
    make("td", "caller", caller),
    make("td", status !== null && status >= 400 ? "bad" : "", String(status ?? "–")),
    make("td", ["cached", "shared", "merged"].includes(outcome) ? "good" : "", OUTCOMES[outcome] ?? outcome),
    make("td", "", `${count(ms)} ms`),
  );
}

/** @param {Status} status @returns {void} */
function showStart({ account, routes }) {
  const start = /** @type {HTMLDetailsElement} */ (byId("start"));
  // After that, only the reader opens and closes it.
  if (byId("status").hidden) start.open = !routes.some(({ asked }) => asked > 0);
  fill("base", new URL("..", location.href).href.replace(/\/$/, ""));
  byId("with-key").hidden = !sessionStorage.getItem(KEY_ITEM);
  if (account) byId("own-name").setAttribute("href", `../api/display-names?accountId[]=${encodeURIComponent(account.id)}`);
}

/** @param {Status} status @returns {void} */
function show(status) {
  const { ready, problems, account, recent } = status;
  if (!ready) showState("Not ready", "bad", problems);
  else if (status.budget.paused_seconds) showState("Paused", "warn", problems);
  else if (problems.length) showState("Running, with a problem", "warn", problems);
  else showState("Working", "good", problems);
  byId("demo").hidden = !status.demo;
  fill("account", account ? `${account.name} · ${account.usage === "Server" ? "server" : "user"} account` : "");
  showStart(status);
  showFigures(status);
  showPlot(status);
  fill("tokens", ...status.tokens.map(tokenBar));
  showCallers(status);
  showClients(status);
  showRoutes(status);
  showRules(status);
  const none = make("td", "text quiet", "None yet");
  none.setAttribute("colspan", "6");
  fill("recent", ...(recent.length ? recent.slice(0, RECENT_ROWS).map(recentRow) : [make("tr", "", none)]));
}

/** @returns {Headers} */
function keyHeaders() {
  const key = sessionStorage.getItem(KEY_ITEM);
  // A header holds bytes, so a key that is not ASCII goes as its UTF-8.
  return new Headers(key ? { "X-Proxy-Key": String.fromCharCode(...new TextEncoder().encode(key)) } : {});
}

/** A link cannot send the key, so its answer is fetched and shown here. @param {string} url @returns {Promise<void>} */
async function tryExample(url) {
  const answer = byId("answer");
  answer.hidden = false;
  answer.textContent = "Waiting for the answer…";
  const headers = keyHeaders();
  headers.set("X-Proxy-Caller", "status page");
  try {
    const response = await fetch(url, { headers });
    const body = await response.text();
    const shown = body.length > ANSWER_LENGTH ? `${body.slice(0, ANSWER_LENGTH)}…` : body;
    answer.textContent = `GET ${url}\n${response.status} ${response.statusText}\n\n${shown}`;
  } catch {
    answer.textContent = `GET ${url}\nThe proxy does not answer.`;
  }
}

/** The last answer asked for a key. */
let isLocked = false;

/** @returns {Promise<void>} */
async function refresh() {
  const signal = AbortSignal.timeout(5000);
  try {
    // Asking for the status again would only add to the refusals, until the proxy has been away.
    if (isLocked && (await fetch("health", { signal })).ok) return;
    const response = await fetch("status", { headers: keyHeaders(), signal });
    isLocked = response.status === 401;
    if (isLocked) showState("Locked", "warn", sessionStorage.getItem(KEY_ITEM) ? ["that is not this proxy's key"] : []);
    else if (response.status === 403) showState("Refused", "bad", [(await response.json()).detail]);
    else show(/** @type {Status} */ (await response.json()));
    byId("unlock").hidden = !isLocked;
    byId("status").hidden = !response.ok;
    byId("status").classList.remove("old");
  } catch {
    isLocked = false;
    showState("No answer", "bad", ["the proxy does not answer; check that it is still running. What is shown here is out of date"]);
    byId("status").classList.add("old");
  }
}

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem(KEY_ITEM, /** @type {HTMLInputElement} */ (byId("key")).value.trim());
  isLocked = false;
  void refresh();
});

byId("examples").addEventListener("click", (event) => {
  if (!(event.target instanceof HTMLAnchorElement) || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  void tryExample(event.target.href);
});

byId("rules").addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLButtonElement) || !target.dataset.rule || !copy(target.dataset.rule)) return;
  copied = target.dataset.rule;
  target.textContent = "Copied";
});

for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, 1000));
}
