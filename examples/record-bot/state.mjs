// What the bot has seen and has yet to send, in one file.
import { closeSync, existsSync, fsyncSync, openSync, readFileSync, renameSync, writeFileSync } from "node:fs";

const VERSION = 1;

/**
 * @typedef {object} Run A player's record on a map.
 * @property {string} id
 * @property {string} player
 * @property {number} time In milliseconds, or `SECRET`.
 * @property {number} date When it was driven, in Unix seconds.
 *
 * @typedef {object} Track A map.
 * @property {string} id
 * @property {string} name
 * @property {string} mode
 * @property {Record<string, Run>} records By player.
 *
 * @typedef {object} State
 * @property {number} version
 * @property {string} campaign The UIDs of its maps.
 * @property {Track[]} maps In the order of their turns.
 * @property {Record<string, {since: number, name?: string}>} players A record from before `since` is no news.
 * @property {string[]} outbox Messages that are not yet sent.
 * @property {number} postAfter When the wait that Discord asked for ends, in Unix milliseconds.
 */

/**
 * @param {string} file
 * @returns {State}
 */
export function load(file) {
  if (!existsSync(file)) return { version: VERSION, campaign: "", maps: [], players: {}, outbox: [], postAfter: 0 };
  const text = readFileSync(file, "utf8");
  try {
    const state = JSON.parse(text);
    if (state.version === VERSION) return state;
  } catch {
    // Reported below.
  }
  throw new Error(`${file} is damaged, or from another version of the bot. Delete it to start again.`);
}

/**
 * A kill leaves either the old file or the new one, and never half of one.
 * @param {string} file
 * @param {State} state
 */
export function save(file, state) {
  const draft = openSync(`${file}.new`, "w");
  try {
    writeFileSync(draft, JSON.stringify(state));
    fsyncSync(draft);
  } finally {
    closeSync(draft);
  }
  renameSync(`${file}.new`, file);
}
