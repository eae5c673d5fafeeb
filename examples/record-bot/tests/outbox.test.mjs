// Saving and posting. Nadeo is down in these tests, which is one problem in each round.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { load, save } from "../state.mjs";
import { setUp } from "./world.mjs";

async function withOutbox(t, outbox) {
  const bot = await setUp(t, { CLUB_ID: "2" });
  bot.isNadeoDown = true;
  save(bot.env.STATE_FILE, { ...load(bot.env.STATE_FILE), outbox });
  return bot;
}

test("messages are kept in order while Discord fails, and no error names the webhook", async (t) => {
  const bot = await withOutbox(t, ["one", "two"]);
  const { discord } = bot;
  bot.discord = (response) => response.destroy();
  assert.deepEqual(await bot.round(2), []);
  bot.discord = (response) => response.writeHead(404).end();
  const { status, printed } = await bot.start("--once").ended;
  assert.equal(status, 1);
  assert.match(printed, /failed with 503.*\nDiscord answered 404/);
  assert.doesNotMatch(printed, /secret-token/);
  bot.discord = discord;
  assert.deepEqual(await bot.round(1), ["one", "two"]);
  assert.deepEqual(await bot.round(1), []);
});

test("a message that Discord refuses is printed, and holds up no other", async (t) => {
  const bot = await withOutbox(t, ["one", "two"]);
  const { discord } = bot;
  bot.discord = (response, { content }) => (content === "one" ? response.writeHead(400).end() : discord(response));
  const { printed } = await bot.start("--once").ended;
  assert.match(printed, /Discord refused .*one/);
  assert.deepEqual(bot.posted.map((body) => body.content), ["two"]);
});

test("it waits as long as Discord asks, across rounds too", async (t) => {
  const bot = await withOutbox(t, ["one", "two"]);
  const tries = [];
  bot.discord = (response) => {
    const wait = ["0.1", null, "3600"][tries.push(Date.now()) - 1];
    response.writeHead(wait ? 429 : 204, wait ? { "Retry-After": wait } : {}).end();
  };
  assert.deepEqual(await bot.round(2), ["one"]);
  assert.ok(tries[1] - tries[0] >= 100);
  assert.deepEqual(await bot.round(2), []);
  assert.equal(tries.length, 3);
});

test("a kill loses nothing, and repeats only the message that was on its way", async (t) => {
  const bot = await withOutbox(t, ["one", "two", "three"]);
  const { discord } = bot;
  const { child, ended } = bot.start();
  bot.discord = (response) => (bot.posted.length === 0 ? discord(response) : child.kill("SIGKILL"));
  await ended;
  assert.equal(bot.posted.length, 1);
  bot.discord = discord;
  assert.deepEqual(await bot.round(1), ["two", "three"]);
});

test("nothing is posted while the state cannot be saved", async (t) => {
  const bot = await withOutbox(t, ["one"]);
  mkdirSync(`${bot.env.STATE_FILE}.new`);
  assert.deepEqual(await bot.round(2), []);
  rmdirSync(`${bot.env.STATE_FILE}.new`);
  assert.deepEqual(await bot.round(1), ["one"]);
});

test("with a full outbox it looks for no more", async (t) => {
  const bot = await withOutbox(t, Array(1000).fill("news"));
  bot.discord = (response) => response.writeHead(500).end();
  await bot.round(1);
  assert.deepEqual(bot.asked, []);
});

test("a damaged state file is named, and left as it is", async (t) => {
  const bot = await withOutbox(t, []);
  for (const text of ['{"version": 1, "ma', '{"version": 2}']) {
    writeFileSync(bot.env.STATE_FILE, text);
    await assert.rejects(bot.round(), /state\.json is damaged/);
    assert.equal(readFileSync(bot.env.STATE_FILE, "utf8"), text);
  }
});
