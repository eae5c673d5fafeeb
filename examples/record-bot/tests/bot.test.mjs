// The whole bot, against the demo. These tests share it, so they are in one file and run one by one.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { beforeEach, test } from "node:test";
import { load, save } from "../state.mjs";
import { campaignMaps, demo, get, player, setUp } from "./world.mjs";

/** Гонщик1, レーサー2, __Sim.Player-3, and one with no name. */
const [ANNA, BEN, CLEO, NAMELESS] = [1, 2, 3, 4].map(player);
const { open, secret } = await campaignMaps();

const improve = (mapUid, accountId, by = 200) => demo("records", { mapUid, accountId, by });
const drive = (mapUid, accountId, time) => demo("records", { mapUid, accountId, time });
const remove = (mapUid, accountId) => demo("records", { mapUid, accountId, remove: true });
const isRecords = (path) => path.includes("/mapRecords/");
const byAccount = (bot) => bot.asked.filter((path) => path.includes("/by-account/"));

function assertSays(messages, ...patterns) {
  assert.equal(messages.length, patterns.length, messages.join("\n"));
  patterns.forEach((pattern, index) => assert.match(messages[index], pattern));
}

beforeEach(() => demo("reset"));

let afterFirstRound;

/** A bot that watches the four, and has made its first round. */
async function started(t) {
  const bot = await setUp(t, { PLAYERS: [ANNA, BEN, CLEO, NAMELESS].join() });
  if (afterFirstRound) writeFileSync(bot.env.STATE_FILE, afterFirstRound);
  else assertSays(await bot.round());
  afterFirstRound ??= readFileSync(bot.env.STATE_FILE, "utf8");
  return bot;
}

/** As if the player had no record on any map, so that all maps wait for a turn. */
function forget(bot, who) {
  const state = load(bot.env.STATE_FILE);
  for (const map of state.maps) delete map.records[who];
  save(bot.env.STATE_FILE, state);
}

test("a personal best is announced once, with the names, the time and the gain", async (t) => {
  const bot = await started(t);
  const { time } = await improve(open[0], BEN, 1234);
  await improve(open[0], NAMELESS);
  const [best, nameless] = await bot.round();
  const [, minutes = 0, seconds] = best.match(/^⏱️ レーサー2 improved on .*\w+ \d{4} - \d\d.* to (?:(\d):)?([\d.]+) \(-1\.234\)$/);
  assert.equal(minutes * 60_000 + Math.round(seconds * 1000), time);
  assert.match(nameless, new RegExp(NAMELESS));
  assertSays(await bot.round());
});

test("a secret time is announced as secret, each time that it is beaten", async (t) => {
  const bot = await started(t);
  for (const time of [9000, 8000]) {
    await demo("clock", { advance: "10s" });
    await drive(secret[0], ANNA, time);
    assertSays(await bot.round(), /Гонщик1 improved on .* to a secret time$/);
  }
  assertSays(await bot.round());
});

test("a removed cheat is announced, and hides no later record", async (t) => {
  const bot = await started(t);
  await drive(open[0], ANNA, 1000);
  assertSays(await bot.round(), /improved .* to 1\.000/);
  await remove(open[0], ANNA);
  assertSays(await bot.round(), /Гонщик1 on .* was removed\. It was 1\.000$/);
  await drive(open[0], ANNA, 62_345);
  assertSays(await bot.round(), /Гонщик1 finished .* in 1:02\.345$/);
  assertSays(await bot.round());
});

test("a lone player's removal is told from an answer that is empty by mistake", async (t) => {
  const bot = await started(t);
  bot.env.PLAYERS = ANNA;
  bot.spoil = (path, body) => (isRecords(path) ? [] : body);
  assertSays(await bot.round());
  bot.spoil = (path, body) => body;
  await remove(open[0], ANNA);
  assertSays(await bot.round(), /removed/);
});

test("a record that Nadeo marks as removed is removed, ahead of its map's turn", async (t) => {
  const bot = await started(t);
  forget(bot, CLEO);
  const [{ mapId }] = await get(`/maps/by-uid/?mapUidList=${open.at(-1)}`);
  const mark = (row) => ({ ...row, removed: row.mapId === mapId && row.accountId === BEN });
  bot.spoil = (path, body) => (isRecords(path) ? body.map(mark) : body);
  assertSays(await bot.round(), /レーサー2 .* removed/);
});

test("a record whose ID changes is announced once", async (t) => {
  const bot = await started(t);
  const [{ mapId }] = await get(`/maps/by-uid/?mapUidList=${open[0]}`);
  // The bot knows Anna's record by an ID that no longer exists.
  const [own, gone] = await get(`/v2/mapRecords/by-account/?mapId=${mapId}&accountIdList=${ANNA},${player(5)}`);
  writeFileSync(bot.env.STATE_FILE, afterFirstRound.replace(own.mapRecordId, gone.mapRecordId));
  await remove(open[0], player(5));
  await improve(open[0], ANNA);
  assertSays(await bot.round(), /improved .* \(-0\.200\)$/);
  assertSays(await bot.round());
  assert.deepEqual(byAccount(bot), []);
});

test("an empty or odd answer is no removal, and loses nothing", async (t) => {
  const bot = await started(t);
  await improve(open.at(-1), ANNA);
  for (const [route, odd, problems] of [
    ["/mapRecords/", [], 0],
    ["/by-id/", {}, 1],
    ["/by-id/", [{ mapRecordId: "" }], 1],
    ["/campaign/", { campaignList: [] }, 1],
  ]) {
    bot.spoil = (path, body) => (path.includes(route) ? odd : body);
    assertSays(await bot.round(problems));
  }
  // A whole map is left out by ID, and its list is empty.
  const [{ mapId }] = await get(`/maps/by-uid/?mapUidList=${open[0]}`);
  bot.spoil = (path, body) => (isRecords(path) ? body.filter((row) => row.mapId !== mapId) : body);
  assertSays(await bot.round(), /Гонщик1 improved/);
});

test("old records are no news, even if the first round was told of none", async (t) => {
  await demo("clock", { advance: "2m" });
  const bot = await setUp(t, { PLAYERS: ANNA });
  bot.spoil = (path, body) => (isRecords(path) ? [] : body);
  assertSays(await bot.round());
  bot.spoil = (path, body) => body;
  assertSays(await bot.round());
  assert.equal(byAccount(bot).length, 2);
});

test("an empty answer for a part of a big club is no removal", async (t) => {
  const bot = await started(t);
  const state = load(bot.env.STATE_FILE);
  const others = Array.from({ length: 199 }, (_, n) => player(10 + n));
  for (const id of others) state.players[id] = { since: 2 ** 32, name: "Someone" };
  // Anna is in the first request by account, and the other three are in the second.
  state.players = { [ANNA]: null, ...Object.fromEntries(others.map((id) => [id, null])), ...state.players };
  save(bot.env.STATE_FILE, state);
  bot.env.PLAYERS = Object.keys(state.players).join();
  bot.spoil = (path, body) => (path.includes("/by-id/") || path.includes(BEN) ? [] : body);
  assertSays(await bot.round());
  assert.equal(byAccount(bot).length, 4);
});

test("names that were missing are learnt before the next message", async (t) => {
  const bot = await started(t);
  const state = load(bot.env.STATE_FILE);
  for (let n = 10; n < 20; n++) state.players[player(n)] = { since: 2 ** 32 };
  delete state.players[ANNA].name;
  save(bot.env.STATE_FILE, state);
  bot.env.PLAYERS = Object.keys(state.players).join();
  bot.spoil = (path, body) => (path.includes("/display-names") ? [] : body);
  assertSays(await bot.round(1));
  bot.spoil = (path, body) => body;
  await improve(open[0], ANNA);
  assertSays(await bot.round(), /Гонщик1 improved/);
});

test("a change to the campaign's maps repeats no record", async (t) => {
  const bot = await started(t);
  await improve(open[0], ANNA);
  assertSays(await bot.round(), /improved/);
  const withoutLast = (body) => ({ ...body, campaignList: [{ ...body.campaignList[0], playlist: body.campaignList[0].playlist.slice(0, -1) }] });
  bot.spoil = (path, body) => (path.includes("/campaign/") ? withoutLast(body) : body);
  assertSays(await bot.round());
});

test("a record outlasts an outage of Nadeo, and then one of Discord", async (t) => {
  const bot = await started(t);
  const { discord } = bot;
  await improve(open[0], ANNA);
  await demo("faults", { status: 503, for: "1m", path: "/v2/mapRecords/*" });
  assertSays(await bot.round(1));
  await fetch(`${process.env.NADEO_DEMO_URL}/_proxy/demo/faults`, { method: "DELETE" });
  bot.discord = (response) => response.writeHead(500).end();
  assertSays(await bot.round(1));
  bot.discord = discord;
  assertSays(await bot.round(), /Гонщик1 improved/);
});

test("names lose their codes, and stay text in Discord", async (t) => {
  const bot = await started(t);
  const maps = [...open.slice(0, 3), ...secret.slice(0, 3)];
  await Promise.all(maps.map((map) => improve(map, CLEO)));
  const text = (await bot.round()).join("\n");
  for (const part of [String.raw`⏱️ \_\_Sim.Player-3 improved`, " ★ Трасса to", String.raw`on \<b\>`, String.raw`on \*\_`, " $5 "]) {
    assert.ok(text.includes(part), `${part} in ${text}`);
  }
  assert.doesNotMatch(text, /\$[^5]|example\.org/);
  assert.deepEqual(bot.posted.map((body) => body.allowed_mentions), maps.map(() => ({ parse: [] })));
});

test("with --once and no webhook it prints, and exits", async (t) => {
  const bot = await started(t);
  Object.assign(bot.env, { WEBHOOK_URL: "", NADEO_KEY: "k3y" });
  await improve(open[0], CLEO);
  const { status, printed } = await bot.start("--once").ended;
  assert.match(printed, /^⏱️ __Sim.Player-3 improved .*\n$/);
  assert.deepEqual([status, bot.key], [0, "k3y"]);
});

test("it follows a club's members, and a newcomer's old records are no news", async (t) => {
  const bot = await started(t);
  Object.assign(bot.env, { PLAYERS: "", CLUB_ID: "2" });
  let members = [];
  // One member a page.
  const page = (offset) => ({ clubMemberList: members.slice(offset, offset + 1).map((accountId) => ({ accountId })), itemCount: members.length });
  bot.spoil = (path, body) => (path.includes("/member") ? page(Number(path.split("offset=")[1])) : body);
  assertSays(await bot.round(1));

  members = [ANNA, player(5)];
  for (const member of [ANNA, BEN, player(5)]) await improve(open[0], member);
  assertSays(await bot.round(), /Гонщик1/);
  await improve(open[1], player(5));
  assertSays(await bot.round(), /SimPlayer5 improved/);
});

test("a club of 61 costs 10 requests a round, and first finishes are found on two maps in turn", async (t) => {
  const bot = await setUp(t, { CLUB_ID: "2" });
  const maps = open.slice(0, 3);
  for (const map of maps) await remove(map, ANNA);
  await improve(open[5], ANNA);
  assertSays(await bot.round());

  await drive(maps[2], ANNA, 90_000);
  const sent = async () => (await get("/_proxy/status")).counters.sent;
  for (const news of [[], [/Гонщик1 finished .* in 1:30\.000$/]]) {
    const before = await sent();
    assertSays(await bot.round(), ...news);
    assert.equal((await sent()) - before, 10);
  }
});

// The last, since the demo's clock does not go back.
test("it ends the old campaign, and announces what was driven on the new one before its first look", async (t) => {
  const bot = await started(t);
  forget(bot, ANNA);
  await improve(open.at(-1), ANNA);
  await demo("clock", { advance: "93d" });
  await improve((await campaignMaps()).open[1], CLEO);
  assertSays(await bot.round(), /Гонщик1 finished/, /Sim.Player-3 finished/);
  await improve(open[0], ANNA);
  await improve((await campaignMaps()).open[0], BEN);
  assertSays(await bot.round(), /レーサー2 improved/);
});
