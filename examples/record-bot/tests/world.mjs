// What the tests put round the bot: the demo, a relay that can spoil its answers, and a webhook.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import { fileURLToPath } from "node:url";
import { round } from "../round.mjs";
import { readSettings } from "../settings.mjs";

const DEMO = process.env.NADEO_DEMO_URL;
assert.ok(DEMO, "Run: nadeo-proxy demo --strict --messy --rate off -- node --test");

export const player = (n) => `acc00000-0000-4000-8000-${n.toString(16).padStart(12, "0")}`;

export async function demo(route, body) {
  const answer = await fetch(`${DEMO}/_proxy/demo/${route}`, { method: "POST", body: JSON.stringify(body) });
  const text = await answer.text();
  assert.ok(answer.ok, text);
  return JSON.parse(text);
}

export const get = async (path) => (await fetch(DEMO + path)).json();

/** The campaign's maps whose best times are secret, and the others. */
export async function campaignMaps() {
  const { campaignList } = await get("/api/campaign/official?length=1&offset=0");
  const uids = campaignList[0].playlist.map((map) => map.mapUid);
  return { secret: uids.filter((uid) => uid.at(-1) % 2 === 1), open: uids.filter((uid) => uid.at(-1) % 2 === 0) };
}

async function serve(test, handler) {
  const server = createServer(handler).listen(0, "127.0.0.1");
  await once(server, "listening");
  test.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** A bot with a new state file. */
export async function setUp(test, variables) {
  const folder = mkdtempSync(join(tmpdir(), "record-bot-"));
  test.after(() => rmSync(folder, { recursive: true }));

  const bot = {
    /** The paths that it asked for in its last round, and the bodies that it posted. */
    asked: [],
    posted: [],
    /** A test may replace these three. */
    isNadeoDown: false,
    spoil: (path, body) => body,
    discord: (response) => response.writeHead(204).end(),

    /** Gives the messages of one round, in which so many things must go wrong. */
    async round(problems = 0) {
      [bot.asked, bot.posted] = [[], []];
      const found = await round(readSettings(bot.env));
      assert.equal(found.length, problems, found.join("\n"));
      return bot.posted.map((body) => body.content);
    },

    /** As a program of its own. */
    start(...flags) {
      const child = spawn(process.execPath, [fileURLToPath(new URL("../bot.mjs", import.meta.url)), ...flags], { env: bot.env });
      test.after(() => child.kill());
      let printed = "";
      for (const stream of [child.stdout, child.stderr]) stream.setEncoding("utf8").on("data", (text) => (printed += text));
      return { child, ended: once(child, "close").then(([status]) => ({ status, printed })) };
    },
  };

  const relay = await serve(test, async (request, response) => {
    bot.asked.push(request.url);
    bot.key = request.headers["x-proxy-key"];
    if (bot.isNadeoDown) return response.writeHead(503).end();
    const answer = await fetch(DEMO + request.url);
    const body = answer.ok ? JSON.stringify(await bot.spoil(request.url, await answer.json())) : await answer.text();
    response.writeHead(answer.status).end(body);
  });
  const webhook = await serve(test, async (request, response) => {
    const body = await json(request);
    bot.discord(response, body);
    if (response.writableEnded && response.statusCode < 300) bot.posted.push(body);
  });
  bot.env = { NADEO_URL: relay, WEBHOOK_URL: `${webhook}/secret-token`, STATE_FILE: join(folder, "state.json"), ...variables };
  return bot;
}
