// The words of each message. Change them as you like.
import { SECRET } from "./compare.mjs";

/** A colour, a link, or one letter such as `$o` for bold. `$$` is a dollar sign. */
const FORMAT_CODE = /\$([0-9a-f]{1,3}|[hlp]\[[^\]]*\]|.?)/gi;

/**
 * Each starts with a sign, since at the start of a line Discord would take a name's `#` or `-` for Markdown.
 * @param {import("./compare.mjs").News} news
 * @param {string} playerName
 */
export function describe(news, playerName) {
  const [player, map, time] = [plain(playerName), plain(news.map.name), formatTime(news.run.time)];
  if (news.kind === "best") {
    const gain = news.run.time === SECRET ? "" : ` (-${formatTime(news.before.time - news.run.time)})`;
    return `⏱️ ${player} improved on ${map} to ${time}${gain}`;
  }
  if (news.kind === "finish") return `🏁 ${player} finished ${map} in ${time}`;
  return `❌ The record of ${player} on ${map} was removed. It was ${time}`;
}

/**
 * On one line, and without the game's `$` codes.
 * @param {string} name
 */
function plain(name) {
  const text = name.replace(FORMAT_CODE, (code) => (code === "$$" ? "$" : ""));
  return text.replace(/\p{Cc}/gu, " ").trim().slice(0, 200);
}

/**
 * As 27.019 or 1:02.345.
 * @param {number} time
 */
function formatTime(time) {
  if (time === SECRET) return "a secret time";
  const [minutes, seconds] = [Math.floor(time / 60_000), ((time % 60_000) / 1000).toFixed(3)];
  return minutes > 0 ? `${minutes}:${seconds.padStart(6, "0")}` : seconds;
}
