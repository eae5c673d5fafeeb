// Fetching. The proxy logs in, keeps the pace, and caches the campaign.

/** @import { Settings } from "./settings.mjs" */
/** @import { Run, Track } from "./state.mjs" */

/** So many fit in the longest URL that Nadeo takes. */
const IDS_A_REQUEST = 218;
const PLAYERS_A_REQUEST = 200;
const NAMES_A_REQUEST = 50;

export class Nadeo {
  /** @param {Settings} settings */
  constructor({ proxy, key }) {
    this.proxy = proxy;
    /** @type {Record<string, string>} */
    this.headers = key ? { "X-Proxy-Key": key } : {};
  }

  /**
   * @param {string} path
   * @returns {Promise<any>}
   */
  async get(path) {
    const answer = await fetch(this.proxy + path, { headers: this.headers }).catch(() => {
      throw new Error("The proxy does not answer. Start it, or check NADEO_URL.");
    });
    const body = await answer.json().catch(() => null);
    if (answer.ok && body) return body;
    throw new Error(`${path.split("?")[0]} failed with ${answer.status}. ${body?.message ?? ""}`);
  }

  /** The current campaign's maps and start, and a time on Nadeo's clock that has just passed. */
  async campaign() {
    const { campaignList, nextRequestTimestamp, relativeNextRequest } = await this.get("/api/campaign/official?length=1&offset=0");
    /** @type {{startTimestamp: number, playlist?: {mapUid: string}[]} | undefined} */
    const campaign = campaignList?.[0];
    if (!campaign?.playlist?.length) throw new Error("Nadeo lists no campaign.");
    return {
      uids: campaign.playlist.map((map) => map.mapUid),
      start: campaign.startTimestamp,
      lately: relativeNextRequest > 0 ? nextRequestTimestamp - relativeNextRequest - 60 : campaign.startTimestamp,
    };
  }

  /**
   * @param {string[]} uids
   * @returns {Promise<Track[]>}
   */
  async maps(uids) {
    /** @type {{mapId: string, name: string, hasClones?: boolean}[]} */
    const maps = await this.get(`/maps/by-uid/?mapUidList=${uids}`);
    if (maps.length !== new Set(uids).size) throw new Error("Nadeo left out some of the campaign's maps.");
    return maps.map(({ mapId, name, hasClones }) => ({ id: mapId, name, mode: hasClones ? "TimeAttackClone" : "TimeAttack", records: {} }));
  }

  /** @param {string} club */
  async members(club) {
    /** @type {string[]} */
    const members = [];
    for (;;) {
      /** @type {{clubMemberList?: {accountId: string}[], itemCount: number}} */
      const page = await this.get(`/api/token/club/${club}/member?length=250&offset=${members.length}`);
      if (!page.clubMemberList?.length) throw new Error("Nadeo gave an empty list of members. If this lasts, check CLUB_ID.");
      members.push(...page.clubMemberList.map((member) => member.accountId));
      if (!(members.length < page.itemCount)) return members;
    }
  }

  /**
   * A player who has no name is left out.
   * @param {string[]} players
   */
  async names(players) {
    /** @type {Record<string, string>} */
    const names = {};
    for (const some of chunks(players, NAMES_A_REQUEST)) {
      Object.assign(names, await this.get(`/api/display-names?${some.map((id) => `accountId[]=${id}`).join("&")}`));
    }
    return names;
  }

  /**
   * Any players' records on any maps, over 200 in one request.
   * @param {string[]} ids
   */
  async recordsById(ids) {
    /** @type {Map<string, Run>} */
    const byId = new Map();
    /** @type {Set<string>} */
    const missing = new Set();
    const ask = async (/** @type {string[]} */ some) => {
      const rows = await this.get(`/v2/mapRecords/by-id/?mapRecordIdList=${some}`);
      for (const run of readRuns(rows)) byId.set(run.id, run);
      for (const id of some) if (rows.length > 0 && !byId.has(id)) missing.add(id);
    };
    await Promise.all([...chunks(ids, IDS_A_REQUEST)].map(ask));
    return { byId, missing };
  }

  /**
   * One request a map. Only this finds a record whose ID is not yet known.
   * @param {Track[]} maps
   * @param {string[]} players
   */
  async recordsByMap(maps, players) {
    /** @type {Map<string, Run[]>} */
    const byMap = new Map();
    /** @type {Set<string>} */
    const absent = new Set();
    const ask = async (/** @type {Track} */ map) => {
      const runs = [];
      for (const some of chunks(players, PLAYERS_A_REQUEST)) {
        const found = readRuns(await this.get(`/v2/mapRecords/by-account/?mapId=${map.id}&gameMode=${map.mode}&accountIdList=${some}`));
        runs.push(...found);
        const leftOut = some.filter((player) => found.length > 0 && !found.some((run) => run.player === player));
        for (const player of leftOut) absent.add(map.records[player]?.id);
      }
      byMap.set(map.id, runs);
    };
    await Promise.all(maps.map(ask));
    return { byMap, absent };
  }
}

/**
 * @param {{mapRecordId: string, accountId: string, removed: boolean, timestamp: string, recordScore?: {time: number}}[]} rows
 * @returns {Run[]}
 */
function readRuns(rows) {
  if (!Array.isArray(rows)) throw new Error("Nadeo's answer is not a list of records.");
  const standing = rows.filter((row) => !row.removed);
  return standing.map(({ mapRecordId, accountId, timestamp, recordScore }) => {
    const date = Date.parse(timestamp) / 1000;
    if (!recordScore?.time || !date) throw new Error("Nadeo gave a record with no time or no date.");
    return { id: mapRecordId, player: accountId, time: recordScore.time, date };
  });
}

/**
 * @param {string[]} list
 * @param {number} size
 */
function* chunks(list, size) {
  for (let start = 0; start < list.length; start += size) yield list.slice(start, start + size);
}
