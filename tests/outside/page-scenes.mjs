// What the status page shows in Chromium, as things happen to a demo. Takes the proxy's binary.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import os from "node:os";
import path from "node:path";
import { after, test } from "node:test";
import { launch } from "./chromium.mjs";

const binary = process.argv[2];
const browser = await launch();
after(() => browser.close());

const top = (n) => `/api/token/leaderboard/group/Personal_Best/map/DemoMap_${String(n).padStart(19, "0")}/top?onlyWorld=true`;
const CUP = "/api/cup-of-the-day/current";

/** A demo with its own folder, and a tab that is not yet on its page. */
async function scene(t, flags = [], files = {}) {
  const home = fs.mkdtempSync(path.join(os.tmpdir(), "page-"));
  const options = { cwd: home, env: { HOME: home } };
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(path.join(home, name), text);
  const context = await browser.newContext({ permissions: ["clipboard-read"] });
  const page = await context.newPage();
  const errors = [];
  page.on("pageerror", (error) => errors.push(error.message));
  let child;
  const demo = {
    page,
    home,
    address: "127.0.0.1:0",
    async start(more = flags) {
      const rate = more.includes("--rate") ? [] : ["--rate", "100"];
      child = spawn(binary, ["demo", "--listen", demo.address, ...rate, ...more], options);
      demo.address = await new Promise((resolve, reject) => {
        let log = "";
        child.stderr.on("data", (text) => {
          log += text;
          const found = log.match(/listening on http:\/\/(\S+)\n/);
          if (found) resolve(found[1]);
        });
        child.on("exit", () => reject(new Error(log)));
      });
      demo.base = `http://${demo.address}`;
      while ((await demo.get("/_proxy/ready")) !== 200) await page.waitForTimeout(20);
    },
    async stop() {
      if (child.kill("SIGKILL")) await once(child, "exit");
    },
    async get(target, headers = {}, init = {}) {
      const response = await fetch(demo.base + target, { headers, ...init });
      await response.text();
      return response.status;
    },
    async control(name, body) {
      assert.ok((await demo.get(`/_proxy/demo/${name}`, {}, { method: "POST", body: JSON.stringify(body) })) < 300);
    },
    open: () => page.goto(`${demo.base}/_proxy/`),
    sees: (selector, text) => page.locator(selector).filter({ hasText: text }).first().waitFor(),
    async redrawn() {
      for (let n = 0; n < 2; n++) await page.waitForResponse("**/status");
    },
    /** Each row's name, Asked and Sent. */
    rows: (id) =>
      page.locator(`#${id} tr`).evaluateAll((rows) =>
        rows.map(({ cells }) => [cells[0].textContent, ...[...cells].slice(-2).map((cell) => Number(cell.textContent))]),
      ),
    async unlock(key) {
      await page.fill("#key", key);
      await page.press("#key", "Enter");
    },
  };
  t.after(async () => {
    await context.close();
    await demo.stop();
    fs.rmSync(home, { recursive: true });
    assert.deepEqual(errors, []);
  });
  await demo.start();
  return demo;
}

async function assertAddsUp(demo, id) {
  const rows = await demo.rows(id);
  const [name, ...totals] = rows.pop();
  assert.equal(name, "All");
  assert.deepEqual([1, 2].map((column) => rows.reduce((sum, row) => sum + row[column], 0)), totals, JSON.stringify(rows));
  return totals;
}

test("a first visit, behind a path prefix and a key, has the base URL and examples that work", async (t) => {
  const demo = await scene(t, ["--client-key-file", "key"], { key: "k3y" });
  const { page } = demo;
  const strays = [];
  const front = http.createServer((request, response) => {
    if (!request.url.startsWith("/nadeo/")) {
      strays.push(request.url);
      return response.writeHead(404).end();
    }
    const behind = http.get(demo.base + request.url.slice("/nadeo".length), { headers: request.headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    behind.on("error", () => response.destroy());
  });
  t.after(() => front.close());
  await once(front.listen(0, "127.0.0.1"), "listening");
  const base = `http://127.0.0.1:${front.address().port}/nadeo`;

  await page.goto(`${base}/_proxy/`);
  await demo.unlock("k3y");
  await demo.sees("#start", "What to do next");
  assert.equal(await page.innerText("#base"), base);
  const links = await page.locator("#examples a").all();
  assert.equal(links.length, 4);
  for (const link of links) {
    await link.click();
    await demo.sees("#answer", `${await link.evaluate((it) => it.href)} 200 OK`);
  }
  await demo.sees("#answer", "SimPlayer0");
  await demo.sees("#callers", "status page");
  assert.ok(await page.isVisible("#answer"), "the examples closed by themselves");
  assert.deepEqual(strays, []);
});

test("each table adds up to what was sent, in plain words", async (t) => {
  const demo = await scene(t);
  const ids = Array.from({ length: 500 }, (_, n) => `accountId[]=acc00000-0000-4000-8000-${String(n).padStart(12, "0")}`);
  await demo.get(`/api/display-names?${ids.join("&")}`, { "X-Proxy-Caller": "names" });
  for (let n = 0; n < 10; n++) await demo.get(top(n), { "X-Proxy-Caller": `bot ${n}` });
  const uid = "DemoMap_0000000000000000020";
  await demo.get(`/api/token/map/get-multiple?mapUidList=${uid}`);
  await demo.get(`/api/token/map/${uid}`);
  await demo.open();
  await demo.sees("#figures", "1 known from another route");

  const callers = await demo.rows("callers");
  assert.deepEqual(callers[0], ["names", 1, 10]);
  assert.deepEqual(callers.slice(-3).map(([name]) => name), ["Others", "Logins", "All"]);
  const sent = Number(await demo.page.locator(".figure").nth(1).textContent());
  for (const id of ["callers", "routes"]) assert.deepEqual(await assertAddsUp(demo, id), [13, sent]);
  assert.equal(await demo.page.isVisible("#sharing"), false);
});

test("three rules are copied one after another, and the steps lead to a restart", async (t) => {
  const demo = await scene(t, ["--routes-file", "routes.toml"], { "routes.toml": "" });
  const { page } = demo;
  const polled = [CUP, top(1), "/api/token/club/1/activity?length=5"];
  for (let n = 0; n < 4; n++) for (const target of polled) await demo.get(target);
  await demo.open();
  await demo.sees("#rules", "A rule binds every caller; one tool can send Cache-Control: max-age=60 instead");
  await demo.sees("#steps", /routes\.toml.*nadeo-proxy check.*Restart/s);
  for (const button of await page.locator("#rules button").all()) {
    await button.click();
    assert.equal(await button.textContent(), "Copied");
    fs.appendFileSync(path.join(demo.home, "routes.toml"), await page.evaluate("navigator.clipboard.readText()"));
  }
  await demo.sees("#problems", "a restart is needed");
  await page.locator("#rules pre").first().click();
  assert.match(await page.evaluate("getSelection().toString()"), /"\n+$/);
  await page.evaluate("getSelection().empty()");

  await demo.stop();
  await demo.start();
  for (let n = 0; n < 2; n++) for (const target of polled) await demo.get(target);
  await demo.sees("#figures", "3 cached");
  assert.equal(await page.textContent("#state"), "Working");
});

test("the key form outlasts a restart, and asks nothing meanwhile", async (t) => {
  const demo = await scene(t, ["--client-key-file", "key"], { key: "k3y" });
  await demo.open();
  await demo.sees("#state", "Locked");
  for (let n = 0; n < 2; n++) await demo.page.waitForResponse("**/health");
  const status = await (await fetch(`${demo.base}/_proxy/status`, { headers: { "X-Proxy-Key": "k3y" } })).json();
  assert.equal(status.counters.refused, 0);

  await demo.stop();
  await demo.sees("#state", "No answer");
  await demo.start();
  await demo.sees("#state", "Locked");
  await demo.stop();
  await demo.unlock("k3y");
  await demo.sees("#state", "No answer");
  await demo.start();
  await demo.sees("#state", "Working");
  assert.equal(await demo.page.isVisible("#unlock"), false);
});

test("on a phone, a client's refusal and each path can be read, and a selection stays", async (t) => {
  const files = { key: "k3y", "clients.toml": "[site]\npublic = true\nallow = ['/zones/']\n" };
  const demo = await scene(t, ["--client-key-file", "key", "--clients-file", "clients.toml"], files);
  const { page } = demo;
  await page.setViewportSize({ width: 360, height: 740 });
  await demo.get("/zones/");
  assert.equal(await demo.get(top(1)), 403);
  await demo.open();
  await demo.unlock("k3y");
  await demo.sees("#refusals", 'can add "/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top"');
  await assertAddsUp(demo, "clients");
  assert.ok(await page.evaluate("document.documentElement.scrollWidth <= 360"), "the page is wider than a phone");
  const clipped = await page.locator("td").evaluateAll((cells) => cells.filter((cell) => cell.scrollWidth > cell.clientWidth).length);
  assert.equal(clipped, 0);

  const request = `GET ${top(1).split("?")[0]}`;
  await page.locator("#recent .text").getByText(request).selectText();
  await demo.get("/zones/");
  await demo.redrawn();
  assert.equal((await page.evaluate("getSelection().toString()")).trim(), request);
  await page.evaluate("getSelection().empty()");
  await demo.sees("#recent", "from the cache");
});

test("callers who give up are shown, with the fix", async (t) => {
  const demo = await scene(t);
  await demo.control("faults", { delay: "1m", for: "1m", path: "/api/token/leaderboard/*" });
  await demo.open();
  const patience = new AbortController();
  const asked = [1, 2, 3, 4].map((n) => demo.get(top(n), {}, { signal: patience.signal }));
  await demo.sees("#figures", /Asked\s*4/);
  patience.abort();
  await Promise.allSettled(asked);
  await demo.sees("#figures", "4 given up by their callers");
  await demo.sees("#problems", "a longer timeout");
});

test("a refused login", async (t) => {
  const demo = await scene(t);
  await demo.open();
  await demo.sees("#state", "Working");
  await demo.control("faults", { status: 401, for: "1h" });
  await demo.control("clock", { advance: "25h" });
  assert.equal(await demo.get(CUP), 503);
  await demo.sees("#state", "Not ready");
  await demo.sees("#problems code", "password");
  await demo.sees("#tokens", "next try in");
  await demo.sees("#figures", "1 failed");
});

test("a pause, which the limit's line shows too", async (t) => {
  const demo = await scene(t, ["--rate", "2"]);
  await demo.open();
  await demo.redrawn();
  await demo.control("faults", { status: 429, for: "1m", path: CUP });
  const asked = demo.get(CUP);
  await demo.sees("#state", "Paused");
  await demo.sees("#problems", "Nadeo asked for a pause");
  await demo.sees("#figures", "paused by Nadeo for");
  await asked;
  const heights = (await demo.page.getAttribute("#limit", "d")).split(/[ML]/).slice(1).map((point) => Number(point.split(" ")[1]));
  assert.ok(Math.max(...heights) > heights[0], `the line is flat: ${heights}`);
});

test("an outage, and its end", async (t) => {
  const demo = await scene(t);
  await demo.open();
  await demo.control("faults", { status: 503, for: "1h" });
  for (let n = 0; n < 8; n++) await demo.get(top(n));
  await demo.sees("#problems", "answers 503 to everything");
  await demo.sees("#figures", "got an error from Nadeo");
  assert.equal(await demo.page.textContent("#state"), "Running, with a problem");
  await demo.sees("#callers", "Probes");
  for (const id of ["callers", "routes"]) await assertAddsUp(demo, id);

  await demo.get("/_proxy/demo/faults", {}, { method: "DELETE" });
  while ((await demo.get(top(1))) !== 200) await demo.page.waitForTimeout(200);
  await demo.sees("#state", "Working");
});

test("a route that keeps failing, until the demo is reset", async (t) => {
  const demo = await scene(t);
  await demo.control("faults", { status: 403, for: "1h", path: "/api/token/leaderboard/*" });
  for (let n = 0; n < 10; n++) await demo.get(top(n));
  await demo.open();
  await demo.sees("#problems", /\{mapUid}\/top .* 403/);
  await demo.sees("#figures", "10 refused by Nadeo");
  assert.equal(await demo.page.textContent("#state"), "Running, with a problem");
  await demo.control("reset", {});
  await demo.sees("#state", "Working");
});

test("the key form notices a restart that it did not see, and a friend's key", async (t) => {
  const files = { old: "k3y", new: "n3w", "clients.toml": "[friend]\nkey = 'fr1end'\nallow = ['*']\n" };
  const demo = await scene(t, ["--client-key-file", "old", "--clients-file", "clients.toml"], files);
  const { page } = demo;
  const restartUnseen = async (flags) => {
    // The page's request is held back meanwhile, so that none fails.
    const asked = new Promise((resolve) => page.route("**/health", resolve, { times: 1 }));
    const request = await asked;
    await demo.stop();
    await demo.start(flags);
    await request.continue();
  };
  await page.addInitScript("AbortSignal.timeout = () => new AbortController().signal");
  await demo.open();
  await demo.sees("#state", "Locked");
  assert.equal(await page.evaluate("document.activeElement.id"), "key");
  await demo.unlock("fr1end");
  await demo.sees("#problems", "only the proxy's owner may see this page");

  await demo.unlock("n3w");
  await demo.sees("#problems", "not this proxy's key");
  await restartUnseen(["--client-key-file", "new"]);
  await demo.sees("#state", "Working");
  await demo.sees("#about", /started \d+ s ago/);
  await restartUnseen(["--client-key-file", "old"]);
  await demo.sees("#state", "Locked");
  await restartUnseen([]);
  await demo.sees("#state", "Working");
});

test("a selection holds only its own figure or problem, and says so", async (t) => {
  const demo = await scene(t, ["--routes-file", "routes.toml"], { "routes.toml": "" });
  const { page } = demo;
  const selected = async () => (await page.evaluate("getSelection().toString()")).trim();
  await demo.open();
  await page.locator(".figure").first().selectText();
  for (let n = 0; n < 3; n++) await demo.get("/zones/");
  await demo.sees("#figures", "2 cached");
  await demo.sees("#figures .held", "Asked");
  assert.equal(await selected(), "0");
  assert.ok(await page.isVisible("#held-note"));

  fs.writeFileSync(path.join(demo.home, "routes.toml"), "# changed");
  await page.locator("#problems li").selectText();
  await demo.sees("#figures", /Asked\s*3/);
  await demo.control("faults", { status: 403, for: "1h", path: "/api/token/leaderboard/*" });
  for (let n = 0; n < 10; n++) await demo.get(top(n));
  await demo.sees("#problems", "403");
  assert.equal(await page.locator("#problems li").count(), 2);
  assert.match(await selected(), /^routes_file has changed/);
  assert.equal(await page.isVisible("#held-note"), false);
});

test("the callers' table adds up while 20 tools wait", async (t) => {
  const demo = await scene(t, ["--rate", "1"]);
  const patience = new AbortController();
  await demo.open();
  for (let n = 0; n < 60; n++) demo.get(top(n), { "X-Proxy-Caller": `bot ${n % 20}` }, { signal: patience.signal }).catch(() => {});
  await demo.sees("#figures", /Asked\s*60/);
  const waiting = (await demo.page.locator("#callers td:nth-child(2)").allTextContents()).map(Number);
  const total = waiting.pop();
  assert.ok(total > 24, `${total} wait, which the table's own rows could hold`);
  assert.equal(waiting.reduce((sum, cell) => sum + cell), total);
  patience.abort();
});

test("the example that was clicked last is the one that is shown", async (t) => {
  const demo = await scene(t);
  const { page } = demo;
  await demo.open();
  const slow = new Promise((resolve) => page.route("**/zones/", resolve));
  await page.getByRole("link", { name: "/zones/" }).click();
  const request = await slow;
  await page.getByRole("link", { name: "/api/token/campaign/month" }).click();
  await demo.sees("#answer", "monthList");
  await request.fulfill({ body: "[]" });
  await demo.redrawn();
  assert.match(await page.textContent("#answer"), /monthList/);
});
