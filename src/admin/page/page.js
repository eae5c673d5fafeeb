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
 *   refreshes: number, refused: number, failed: number, nadeo_errors: number,
 *   nadeo_refusals: number, old_copies: number}} Counters
 * @typedef {{demo: boolean, ready: boolean, problems: string[], started_at: string, uptime_seconds: number,
 *   account: {id: string, name: string, usage: string} | null, tokens: Token[], budget: Budget,
 *   queue: {waiting: number, callers_waiting: number, wait_seconds: number}, counters: Counters,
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

/** Marks a row or a card as one that stands still while the reader has text selected in it.
 * @param {string} key tells it from its siblings @param {HTMLElement} element @returns {HTMLElement} */
function keyed(key, element) {
  element.dataset.key = key;
  return element;
}

/** @param {Node} node @returns {string | undefined} */
const keyOf = (node) => (node instanceof HTMLElement ? node.dataset.key : undefined);

/** @param {Node} node @returns {node is HTMLElement} */
function isHeld(node) {
  const selection = getSelection();
  return keyOf(node) !== undefined && selection?.type === "Range" && selection.containsNode(node, true);
}

/** Shows `children` in an element. One that is held stays as it is, in place of its successor.
 * @param {string} id @param {Child[]} children @returns {void} */
function fill(id, ...children) {
  const element = byId(id);
  const wanted = make("div", "", ...children);
  const held = [...element.childNodes].filter(isHeld);
  for (const old of held) {
    const successor = [...wanted.childNodes].find((child) => keyOf(child) === keyOf(old));
    old.classList.toggle("held", successor?.textContent !== old.textContent);
    successor?.remove();
  }
  patch(element, wanted, held);
}

/** Changes only what differs, so that the focus stays and a selection can begin.
 * @param {Node} shown @param {Node} wanted @param {Node[]} held @returns {void} */
function patch(shown, wanted, held = []) {
  const olds = [...shown.childNodes].filter((old) => !held.includes(old));
  for (const child of [...wanted.childNodes]) {
    const old = olds.shift();
    if (!old) shown.appendChild(child);
    else if (old.cloneNode().isEqualNode(child.cloneNode())) patch(old, child);
    else old.replaceWith(child);
  }
  for (const old of olds) old.remove();
}

/** @param {string} text @returns {HTMLElement} */
const code = (text) => make("code", "", text);

/** On a phone, a long path breaks after a slash. @param {string} path @returns {Child[]} */
const breakable = (path) => path.split(/(?<=\/)/).flatMap((part) => [part, make("wbr", "")]);

/** The proxy's sentences have settings between backticks. @param {string} text @returns {Child[]} */
const withCode = (text) => text.split(/`([^`]+)`/).flatMap((part, at) => (at % 2 ? [code(part)] : breakable(part)));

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

/** @param {string} problem @returns {HTMLElement} */
function problemCard(problem) {
  // A setting at the start is between backticks, and keeps its small letter.
  const sentence = problem.replace(/^[a-z]/, (letter) => letter.toUpperCase());
  // It is the same problem while its counts and times change.
  return keyed(problem.replace(/\d+\w*\s*/g, ""), make("li", "card", ...withCode(sentence)));
}

/** @param {string} text @param {string} tone @param {string[]} problems @returns {void} */
function showState(text, tone, problems) {
  fill("state", text);
  byId("state").className = `pill ${tone}`;
  document.title = `${text} · nadeo-proxy`;
  fill("problems", ...problems.map(problemCard));
}

/** @param {Status} status @returns {void} */
function showFigures({ counters, queue, budget, cache_hits }) {
  const unanswered = listed([
    [counters.refused, "refused"],
    [counters.failed, "failed"],
    [counters.hung_up, "given up by their callers"],
    [counters.nadeo_errors, "got an error from Nadeo"],
    [counters.nadeo_refusals, "refused by Nadeo"],
    [counters.old_copies, "got an old copy"],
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
    keyed(name, make("div", "card", make("dt", "quiet", name), make("dd", "figure", count(value)), make("dd", "quiet", note))),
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
  return keyed(audience, make("div", "token", make("span", "", audience), make("span", "quiet", notes.join(", ")), life));
}

/** @param {number} value @param {string} tone @returns {HTMLElement} */
const numberCell = (value, tone = "") => make("td", value ? tone : "", count(value));

/** Every table of counts ends in Asked and Sent.
 * @param {string} className @param {Child[]} name @param {HTMLElement[]} between @param {{asked?: number, sent: number}} counts @returns {HTMLElement} */
function countsRow(className, name, between, { asked, sent }) {
  const askedCell = asked === undefined ? make("td", "") : numberCell(asked);
  const nameCell = make("td", "text", ...name);
  return keyed(`${className} ${nameCell.textContent}`, make("tr", className, nameCell, ...between, askedCell, numberCell(sent)));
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
function showCallers({ callers, queue, last_minutes: totals }) {
  const shown = callers.filter(({ name }) => name !== "(others)").slice(0, CALLER_ROWS);
  const rows = shown.map((caller) =>
    countsRow("", [caller.name], [numberCell(caller.waiting, "warn"), numberCell(caller.hung_up, "bad")], caller),
  );
  /** @type {Record<string, number[]>} */
  const waitingAndGaveUp = {
    Others: [queue.callers_waiting - sum(shown, (caller) => caller.waiting), totals.hung_up - sum(shown, (caller) => caller.hung_up)],
    All: [queue.callers_waiting, totals.hung_up],
  };
  const between = (/** @type {string} */ row) => waitingAndGaveUp[row]?.map((value) => numberCell(value)) ?? [make("td", ""), make("td", "")];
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
  const when = ` was last refused ${span(seconds_ago)} ago, for `;
  return [keyed(name, make("p", "", make("strong", "", name), when, request, ": ", ...withCode(problem)))];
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
  const text = make("pre", "", `${rule}\n`);
  return keyed(rule, make("div", "rule", make("p", "", advice, code(`Cache-Control: max-age=${max_age}`), " instead."), text, button));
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
  const row = make(
    "tr",
    "",
    make("td", "quiet", span(seconds_ago)),
    make("td", "text", `${method} `, ...breakable(path)),
    make("td", "caller", caller),
    make("td", status !== null && status >= 400 ? "bad" : "", String(status ?? "–")),
    make("td", ["cached", "shared", "merged"].includes(outcome) ? "good" : "", OUTCOMES[outcome] ?? outcome),
    make("td", "", `${count(ms)} ms`),
  );
  return keyed(`${method} ${path} ${caller} ${outcome} ${ms}`, row);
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
  fill("account", account ? `${account.name} · ${account.usage === "Server" ? "server" : "user"} account · ` : "");
  fill("started", `started ${span(status.uptime_seconds)} ago`);
  byId("started").title = new Date(status.started_at).toLocaleString();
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

/** Only the answer to the last click is shown. */
let example = new AbortController();

/** A link cannot send the key, so its answer is fetched and shown here. @param {string} url @returns {Promise<void>} */
async function tryExample(url) {
  example.abort();
  example = new AbortController();
  const { signal } = example;
  const answer = byId("answer");
  answer.hidden = false;
  answer.textContent = "Waiting for the answer…";
  const headers = keyHeaders();
  headers.set("X-Proxy-Caller", "status page");
  try {
    const response = await fetch(url, { headers, signal });
    const body = await response.text();
    const shown = body.length > ANSWER_LENGTH ? `${body.slice(0, ANSWER_LENGTH)}…` : body;
    answer.textContent = `GET ${url}\n${response.status} ${response.statusText}\n\n${shown}`;
  } catch {
    if (!signal.aborted) answer.textContent = `GET ${url}\nThe proxy does not answer.`;
  }
}

/** @param {{client?: string}} refusal @returns {void} */
function showLocked({ client }) {
  const problem = client
    ? `that is the key of the client \`${client}\`; only the proxy's owner may see this page, with \`client_key\``
    : "that is not this proxy's key";
  showState("Locked", "warn", sessionStorage.getItem(KEY_ITEM) ? [problem] : []);
  if (!byId("unlock").hidden) return;
  byId("unlock").hidden = false;
  byId("key").focus();
}

/** Which run of the proxy has refused which key. Asking again would only add to the refusals. */
let refused = "";

/** @returns {Promise<void>} */
async function refresh() {
  const signal = AbortSignal.timeout(5000);
  try {
    const health = await fetch("health", { signal });
    const attempt = `${health.headers.get("X-Proxy-Run")} ${sessionStorage.getItem(KEY_ITEM)}`;
    if (attempt === refused) return;
    const response = await fetch("status", { headers: keyHeaders(), signal });
    const body = await response.json();
    refused = response.status === 401 ? attempt : "";
    if (refused) showLocked(body);
    else if (response.status === 403) showState("Refused", "bad", [body.detail]);
    else show(body);
    byId("unlock").hidden = !refused;
    for (const id of ["about", "status"]) byId(id).hidden = !response.ok;
    byId("status").classList.remove("old");
  } catch {
    refused = "";
    showState("No answer", "bad", ["the proxy does not answer; check that it is still running. What is shown here is out of date"]);
    byId("status").classList.add("old");
  }
}

byId("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem(KEY_ITEM, /** @type {HTMLInputElement} */ (byId("key")).value.trim());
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
