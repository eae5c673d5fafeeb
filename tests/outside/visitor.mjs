// Visits the proxy in Chromium. Takes a scene, the address of the made-up sites, and the scene's own arguments.
import assert from "node:assert/strict";
import { execSync } from "node:child_process";
import { chromium } from "playwright-core";

const [scene, address, ...rest] = process.argv.slice(2);
const browser = await chromium.launch({
  executablePath: process.env.CHROMIUM ?? execSync("command -v chromium").toString().trim(),
  args: ["--disable-gpu", "--disable-quic", `--host-resolver-rules=MAP *.example ${address}, MAP *.example.org ${address}`],
});
const page = await browser.newPage();

// Chromium tells its debugger of each challenge for which it would ask for a password.
const dialogs = [];
const debug = await page.context().newCDPSession(page);
debug.on("Fetch.requestPaused", ({ requestId }) => debug.send("Fetch.continueRequest", { requestId }).catch(() => {}));
debug.on("Fetch.authRequired", ({ requestId, request }) => {
  dialogs.push(request.url);
  debug.send("Fetch.continueWithAuth", { requestId, authChallengeResponse: { response: "CancelAuth" } });
});

const scenes = {
  // Follows a link from another site, gives the key, and prints where the page is.
  async statusPage(base, key) {
    await debug.send("Fetch.enable", { handleAuthRequests: true });
    await page.goto(new URL("/", base.replace("proxy.", "wiki.")).href);
    await page.setContent(`<a href="${base}">Status</a>`);
    await page.click("a");
    await page.fill("#key", key);
    await page.press("#key", "Enter");
    await page.getByText("DemoAccount").first().waitFor();
    console.log(page.url());
    assert.equal((await page.goto(`${base}zones/`)).status(), 401);
    assert.deepEqual(dialogs, []);
  },

  // Prints what a page can read of an answer, without the key and with it.
  async read(from, url, key) {
    await page.goto(from);
    for (const headers of [{}, { "X-Proxy-Key": key }]) {
      const read = async ([url, headers]) => {
        const answer = await fetch(url, { headers, credentials: "include" });
        await answer.json();
        return `${answer.status} ${answer.headers.get("Cache-Status")?.split(";")[0] ?? null}`;
      };
      console.log(await page.evaluate(read, [url, headers]));
    }
  },

  // Prints the guide's leaderboard. Its visitor can reach nothing else.
  async leaderboard(site) {
    await page.goto(site);
    await page.locator("li").first().waitFor();
    for (const [index, text] of (await page.locator("li").allTextContents()).entries()) console.log(`${index + 1}. ${text}`);
    const status = (path) => page.evaluate(async (url) => (await fetch(url)).status, `/nadeo${path}`);
    assert.deepEqual([await status("/api/token/club/mine"), await status("/_proxy/status")], [403, 401]);
  },
};

try {
  await scenes[scene](...rest);
} finally {
  await browser.close();
}
