// The parts that need no demo.
import assert from "node:assert/strict";
import { test } from "node:test";
import { SECRET, compare } from "../compare.mjs";
import { describe } from "../messages.mjs";
import { readSettings } from "../settings.mjs";

const run = (time, date) => ({ id: "record", player: "anna", time, date });

test("what each change of a record means", () => {
  for (const [what, before, now, expected] of [
    ["the same", run(30_000, 10), run(30_000, 10), []],
    ["faster", run(30_000, 10), run(29_999, 20), ["best"]],
    ["fast enough to be secret", run(30_000, 10), run(SECRET, 20), ["best"]],
    ["the same secret", run(SECRET, 10), run(SECRET, 10), []],
    ["a new secret", run(SECRET, 10), run(SECRET, 20), ["best"]],
    ["no longer secret", run(SECRET, 10), run(20_000, 10), []],
    ["removed, and driven again", run(1000, 10), run(30_000, 20), ["removal", "finish"]],
    ["a secret removed, and driven again", run(SECRET, 10), run(30_000, 20), ["removal", "finish"]],
    ["removed, and the one before is back", run(1000, 20), run(30_000, 10), ["removal"]],
    ["removed, and the secret before is back", run(SECRET, 20), run(SECRET, 10), ["removal"]],
    ["a first finish", undefined, run(30_000, 20), ["finish"]],
    ["from before the player joined", undefined, run(30_000, 1), []],
  ]) {
    const known = { players: { anna: { since: 5 } }, maps: [{ id: "map", records: { anna: before } }] };
    const { news, maps } = compare(known, { byId: new Map(), missing: new Set(), absent: new Set(), byMap: new Map([["map", [now]]]) });
    assert.deepEqual(news.map((item) => item.kind), expected, what);
    assert.deepEqual([known.maps[0].records.anna, maps[0].records.anna], [before, now], what);
  }
});

test("a name loses every kind of code", () => {
  for (const [name, expected] of [
    ["$o$F80Fall$z 2025", "Fall 2025"],
    ["$l[https://example.org]Link$l $h[page]here$h", "Link here"],
    ["$$5 $$$fffor", "$5 $or"],
    ["$<two$>\n# lines$", "two # lines"],
  ]) {
    assert.equal(describe({ kind: "finish", run: run(9050, 1), map: { name } }, "$iAnna"), `🏁 Anna finished ${expected} in 9.050`);
  }
});

test("a wrong setting is named", () => {
  for (const [env, flags, words] of [
    [{}, [], /CLUB_ID or PLAYERS/],
    [{ CLUB_ID: "1", PLAYERS: "acc00000-0000-4000-8000-000000000001" }, [], /CLUB_ID or PLAYERS/],
    [{ CLUB_ID: "My club" }, [], /CLUB_ID must/],
    [{ PLAYERS: "Anna" }, [], /PLAYERS must/],
    [{ CLUB_ID: "1", NADEO_URL: "localhost:8420" }, [], /NADEO_URL/],
    [{ CLUB_ID: "1", WEBHOOK_URL: "secret-token" }, [], /WEBHOOK_URL/],
    [{ CLUB_ID: "1" }, ["--one"], /--once/],
  ]) {
    assert.throws(() => readSettings(env, flags), words);
  }
});
