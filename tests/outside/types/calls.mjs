// Only type-checked, against the types that .ci/catalogue generates.
import createClient from "openapi-fetch";

/** @typedef {import("../../../target/nadeo.js").paths} Paths */
/** @typedef {import("../../../target/nadeo.js").components["schemas"]} Schemas */

/** @type {import("openapi-fetch").Client<Paths>} */
const nadeo = createClient({ baseUrl: "http://localhost:8420" });

/** @returns {Promise<Schemas["LeaderboardEntry"] | undefined>} */
export async function worldRecord(/** @type {string} */ mapUid) {
  const { data } = await nadeo.GET("/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top", {
    params: { path: { groupUid: "Personal_Best", mapUid }, query: { onlyWorld: true, length: 1 } },
  });
  return data?.tops?.[0].top[0];
}

export async function mistakes(/** @type {Schemas["Zone"]} */ zone, /** @type {Schemas["LiveMap"]} */ map) {
  // @ts-expect-error There is no such path.
  await nadeo.GET("/zone");
  // @ts-expect-error A club's ID is a number.
  await nadeo.GET("/api/token/club/{clubId}", { params: { path: { clubId: "1" } } });
  // @ts-expect-error A vote is -1, 0 or 1.
  await nadeo.POST("/maps/{mapUid}/votes", { params: { path: { mapUid: map.uid } }, body: { vote: 5 } });
  // @ts-expect-error The world's parent is null.
  zone.parentId.toUpperCase();
  // @ts-expect-error Only Core calls it that.
  return map.authorScore;
}
