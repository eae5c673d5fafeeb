// What has changed. Nothing here fetches, saves or posts.

/** @import { Run, State, Track } from "./state.mjs" */

/**
 * @typedef {object} Answers What Nadeo has said in one round.
 * @property {Map<string, Run>} byId The known records that it still has.
 * @property {Set<string>} missing The IDs that it left out of an answer that was not empty.
 * @property {Map<string, Run[]>} byMap Everyone's records, on the maps whose turn it was.
 * @property {Set<string>} absent Like `missing`, for those answers.
 *
 * @typedef {{kind: "finish" | "removal", run: Run} | {kind: "best", run: Run, before: Run}} Change
 * @typedef {Change & {map: Track}} News
 */

/** What Nadeo gives for a time that the map's author hides. Only the fastest times are hidden. */
export const SECRET = 4294967295;

/**
 * Gives the news, and the maps with their records as they now stand.
 * @param {Pick<State, "maps" | "players">} known
 * @param {Answers} answers
 */
export function compare(known, { byId, missing, byMap, absent }) {
  /** @type {News[]} */
  const news = [];
  const maps = known.maps.map((map) => {
    const listed = byMap.get(map.id);
    // An empty answer may be Nadeo's mistake. It counts only for a record that is missing by ID too,
    // and not if all of a map's records would go at once.
    const isPlausible = listed && (listed.length > 0 || Object.keys(map.records).length === 1);
    const isGone = (/** @type {Run} */ run) => absent.has(run.id) || (isPlausible && missing.has(run.id));
    const records = { ...map.records };
    for (const [player, { since }] of Object.entries(known.players)) {
      const before = map.records[player];
      const now = listed?.find((run) => run.player === player) ?? (before && byId.get(before.id));
      if (now) {
        records[player] = now;
        if (before) news.push(...changes(before, now).map((change) => ({ ...change, map })));
        else if (now.date >= since) news.push({ kind: "finish", run: now, map });
      } else if (before && isGone(before)) {
        delete records[player];
        news.push({ kind: "removal", run: before, map });
      }
    }
    return { ...map, records };
  });
  return { news, maps };
}

/**
 * The IDs play no part here, so a record that gets a new one is announced like any other.
 * @param {Run} before
 * @param {Run} now
 * @returns {Change[]}
 */
function changes(before, now) {
  // A secret time shows a new run only by its date.
  const isSame = before.time === SECRET ? now.date === before.date : now.time === before.time;
  if (isSame) return [];
  const isFaster = now.time === SECRET ? now.date >= before.date : before.time !== SECRET && now.time < before.time;
  if (isFaster) return [{ kind: "best", run: now, before }];

  // A record gets slower only by being removed. The player may have driven again since.
  /** @type {Change} */
  const removal = { kind: "removal", run: before };
  return now.date >= before.date ? [removal, { kind: "finish", run: now }] : [removal];
}
