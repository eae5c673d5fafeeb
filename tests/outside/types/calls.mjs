// openapi-typescript's types, as .ci/catalogue generates them: type-checked, and then run against the demo.
import assert from "node:assert/strict";
import createClient from "openapi-fetch";

/** @typedef {import("../../../target/clients/nadeo.js").paths} Paths */
/** @typedef {import("../../../target/clients/nadeo.js").components["schemas"]} Schemas */

/** @type {import("openapi-fetch").Client<Paths>} */
const nadeo = createClient({ baseUrl: process.env.NADEO_DEMO_URL });

/** @returns {Promise<Schemas["LeaderboardEntry"] | undefined>} */
async function worldRecord(/** @type {string} */ mapUid) {
  const { data } = await nadeo.GET("/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top", {
    params: { path: { groupUid: "Personal_Best", mapUid }, query: { onlyWorld: true, length: 1 } },
  });
  return data?.tops?.[0].top[0];
}

const record = await worldRecord("DemoMap_0000000000000000001");
assert.ok(record);
const { data: names } = await nadeo.GET("/api/display-names", { params: { query: { "accountId[]": [record.accountId] } } });
assert.ok(names?.[record.accountId].startsWith("SimPlayer"));

const { data: cups } = await nadeo.GET("/api/cups-of-the-day");
assert.ok(cups);
const { competition, challenge } = cups.COTDs[0];
for (const competitionId of [competition.id, competition.liveId]) {
  const { data } = await nadeo.GET("/api/competitions/{competitionId}", { params: { path: { competitionId } } });
  assert.equal(data?.name, competition.name);
}
const qualifier = await nadeo.GET("/api/challenges/{challengeId}", { params: { path: { challengeId: challenge.id } } });
assert.equal(qualifier.data?.name, challenge.name);

const { error } = await nadeo.GET("/zones/", { headers: { Origin: "https://stranger.example" } });
assert.ok(error?.detail?.includes("allowed_origins"));

/** Never run. */
export async function mistakes(/** @type {Schemas["Zone"]} */ zone, /** @type {Schemas["LiveMap"]} */ map) {
  // @ts-expect-error There is no such path.
  await nadeo.GET("/zone");
  // @ts-expect-error A club's ID is a number.
  await nadeo.GET("/api/token/club/{clubId}", { params: { path: { clubId: "1" } } });
  // @ts-expect-error A vote is -1, 0 or 1.
  await nadeo.POST("/maps/{mapUid}/votes", { params: { path: { mapUid: map.uid } }, body: { vote: 5 } });
  // @ts-expect-error The world's parent is null.
  zone.parentId.toUpperCase();
  const { data: match } = await nadeo.GET("/api/matches/{matchId}", { params: { path: { matchId: 1 } } });
  // @ts-expect-error A finished match has no join link.
  match?.joinLink.toUpperCase();
  // @ts-expect-error Only Core calls it that.
  return map.authorScore;
}
