// Shows a map's top 5. nginx passes /nadeo/ to the proxy, so the page holds no key.

const MAP = "DemoMap_0000000000000000001";

/**
 * @param {string} path
 * @returns {Promise<any>}
 */
async function get(path) {
  const answer = await fetch(`/nadeo${path}`);
  if (!answer.ok) throw new Error(`${answer.status} from ${path}`);
  return answer.json();
}

const { tops } = await get(`/api/token/leaderboard/group/Personal_Best/map/${MAP}/top?onlyWorld=true&length=5&offset=0`);
/** @type {{accountId: string, score: number}[]} */
const records = tops[0].top;
const players = records.map((record) => `accountId[]=${record.accountId}`).join("&");
const names = players ? await get(`/api/display-names?${players}`) : {};
for (const { accountId, score } of records) {
  const row = document.createElement("li");
  row.textContent = `${names[accountId] ?? "Unknown"} ${score === -1 ? "secret" : (score / 1000).toFixed(3)}`;
  document.querySelector("ol")?.append(row);
}
