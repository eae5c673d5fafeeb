// openapi-generator's typescript-fetch client, as .ci/catalogue compiles it, against the demo.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import * as generated from "../../../target/clients/fetch/index.js";

const configuration = new generated.Configuration({ basePath: process.env.NADEO_DEMO_URL });

/** @type {{ id: string, tag: string, parameters: Record<string, unknown>, body: unknown }[]} */
const reads = JSON.parse(readFileSync(process.argv[2], "utf8"));
for (const { id, tag, parameters, body } of reads) {
  const name = `${tag.replace(/ ./g, (word) => word[1].toUpperCase())}Api`;
  const api = new (Reflect.get(generated, name))(configuration);
  const given = Object.entries(parameters).map(([key, value]) => [key.replace("[]", ""), value]);
  const answer = await api[id]({ ...Object.fromEntries(given), [`${id}Request`]: body });
  assert.ok(Object.values(answer).some((value) => value !== undefined) || id.endsWith("Teams"), id);
}

const competitions = new generated.CompetitionsApi(configuration);
const { competition } = (await competitions.getCups()).cOTDs[0];
assert.equal((await competitions.getCompetition({ competitionId: competition.id })).liveId, competition.liveId);

const mapUid = "DemoMap_0000000000000000001";
const [position] = await new generated.LeaderboardsApi(configuration).getMapPositions({
  getMapPositionsRequest: { maps: [{ mapUid, groupUid: "Personal_Best" }] },
  scores: { [mapUid]: 27100 },
});
assert.equal(position.score, 27100);
console.log(`typescript-fetch made ${reads.length} reads`);
