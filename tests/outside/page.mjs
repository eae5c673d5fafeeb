// Drives the status page in Chromium. Takes the proxy's port and its client key.
import assert from "node:assert/strict";
import { once } from "node:events";
import http from "node:http";
import { launch } from "./chromium.mjs";

const [port, key] = process.argv.slice(2);
const base = `http://localhost:${port}`;
const markup = "<img src=x onerror=alert(1)>";
const path = '/"onload="alert(1)"/&lt;b&gt;%3Cscript%3E';

const browser = await launch();
const page = await browser.newPage();
const complaints = [];
const urls = [];
page.on("pageerror", (error) => complaints.push(error.message));
page.on("dialog", (dialog) => complaints.push(dialog.message()));
page.on("console", (message) => message.type() !== "error" || message.text().includes("401") || complaints.push(message.text()));
page.on("request", (request) => urls.push(request.url()));

await page.goto(base);
await page.fill("#key", "wrong");
await page.press("#key", "Enter");
await page.getByText("not this proxy's key").waitFor();
await page.fill("#key", key);
await page.press("#key", "Enter");
await page.getByText("DemoAccount").waitFor();
assert.equal(await page.textContent("#state"), "Working");
assert.equal(await page.locator(".token .used").count(), 3);

// A request made now appears without a reload, and its text stays text.
const headers = { "X-Proxy-Key": key, "X-Proxy-Caller": markup };
(await once(http.get({ host: "127.0.0.1", port, path, headers, agent: false }), "response"))[0].resume();
await page.locator("#callers").getByText(markup).waitFor();
await page.locator("#recent").getByText(`GET ${path}`).waitFor();
assert.equal(await page.locator("main img, main script, main b").count(), 0);
assert.match(await page.getAttribute("#sent", "d"), /L\d+ \d\d\.\d/);

// A route that is polled is shown with its rule, which stays selected while the page is redrawn.
for (let n = 0; n < 4; n++) await (await fetch(`http://127.0.0.1:${port}/api/cup-of-the-day/current`, { headers })).text();
await page.locator("#routes").getByText("/api/cup-of-the-day/current").waitFor();
await page.locator("#rules pre").click();
await page.waitForResponse("**/status");
await page.waitForResponse("**/status");
assert.match(await page.evaluate("getSelection().toString()"), /^\[\[route]]\npath = "\/api\/cup-of-the-day\/current"\ncache = "1m"/);

const background = () => page.evaluate("getComputedStyle(document.body).backgroundColor");
const light = await background();
await page.emulateMedia({ colorScheme: "dark" });
assert.notEqual(await background(), light);
await page.setViewportSize({ width: 360, height: 740 });
assert.ok(await page.evaluate("document.documentElement.scrollWidth <= 360"), "the page is wider than a phone");

assert.deepEqual(complaints, []);
assert.ok(urls.every((url) => url.startsWith(base) && !url.includes(key)));

// A problem is shown with its fix, and so is a proxy that has gone.
await page.route("**/status", async (route) => {
  const status = await (await route.fetch()).json();
  await route.fulfill({ json: { ...status, ready: false, problems: [`set ${markup}`] } });
});
await page.locator("#problems").getByText(`set ${markup}`).waitFor();
assert.equal(await page.textContent("#state"), "Not ready");
await page.unrouteAll({ behavior: "wait" });
await page.route("**/status", (route) => route.abort());
await page.getByText("No answer").waitFor();

// Another site's image is refused by the guard, before the key is even asked for.
const site = http.createServer((_, response) => response.end(`<!doctype html><img src="${base}/cross-site">`)).listen(0, "127.0.0.1");
await once(site, "listening");
await page.goto(`http://127.0.0.1:${site.address().port}`);
const { recent } = await (await fetch(`http://127.0.0.1:${port}/_proxy/status`, { headers })).json();
assert.equal(recent.find((request) => request.path === "/cross-site").status, 403);

await browser.close();
site.close();
console.log("the page works");
