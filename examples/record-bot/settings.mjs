// The variables and the one flag.

const ACCOUNT_ID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

/** @typedef {ReturnType<typeof readSettings>} Settings */

/**
 * @param {Record<string, string | undefined>} env
 * @param {string[]} flags
 */
export function readSettings(env, flags = []) {
  const proxy = env.NADEO_URL || env.NADEO_DEMO_URL || "http://localhost:8420";
  const { CLUB_ID: club, WEBHOOK_URL: webhook } = env;
  const players = env.PLAYERS?.toLowerCase().match(/[^,\s]+/g) ?? [];

  if (flags.some((flag) => flag !== "--once")) throw new Error("The only flag is --once.");
  if (Boolean(club) === players.length > 0) throw new Error("Set either CLUB_ID or PLAYERS.");
  if (club && !/^\d+$/.test(club)) throw new Error("CLUB_ID must be a number.");
  if (!players.every((id) => ACCOUNT_ID.test(id))) throw new Error("PLAYERS must be account IDs, joined by commas.");
  if (!isWebAddress(proxy)) throw new Error("NADEO_URL must look like http://localhost:8420.");
  if (webhook && !isWebAddress(webhook)) throw new Error("WEBHOOK_URL must be the URL that Discord shows.");

  return {
    proxy: proxy.replace(/\/$/, ""),
    key: env.NADEO_KEY,
    club,
    players: [...new Set(players)],
    webhook,
    stateFile: env.STATE_FILE || "record-bot.json",
    once: flags.length > 0,
  };
}

/** @param {string} text */
function isWebAddress(text) {
  return /^https?:\/\//.test(text) && URL.canParse(text);
}
