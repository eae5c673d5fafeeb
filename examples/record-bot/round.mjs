// One round: fetch, compare, save, and only then post.
import { setTimeout as sleep } from "node:timers/promises";
import { compare } from "./compare.mjs";
import { post } from "./discord.mjs";
import { describe } from "./messages.mjs";
import { Nadeo } from "./nadeo.mjs";
import { load, save } from "./state.mjs";

/** @import { Settings } from "./settings.mjs" */
/** @import { State } from "./state.mjs" */

const MAPS_A_ROUND = 2;
/** With so many unsent, the bot stops looking. It finds the records later. */
const MOST_UNSENT = 1000;
/** For Discord, in one round. The next round goes on from there. */
const LONGEST_WAIT_MS = 30_000;

/**
 * Gives what went wrong. Each step starts from the saved state, so one that fails changes nothing.
 * @param {Settings} settings
 */
export async function round(settings) {
  const problems = new Set();
  for (const step of [learnNames, findNews, learnNames, sendOutbox]) {
    const state = load(settings.stateFile);
    try {
      await step(state, settings);
    } catch (error) {
      problems.add(error instanceof Error ? error.message : String(error));
    }
  }
  return [...problems];
}

/**
 * @param {State} state
 * @param {Settings} settings
 */
async function findNews(state, settings) {
  if (state.outbox.length >= MOST_UNSENT) return;
  const nadeo = new Nadeo(settings);
  const campaign = await nadeo.campaign();
  const members = settings.club ? await nadeo.members(settings.club) : settings.players;
  const isNewCampaign = campaign.uids.join() !== state.campaign;

  for (const player of Object.keys(state.players)) {
    if (members.includes(player)) continue;
    delete state.players[player];
    for (const map of state.maps) delete map.records[player];
  }

  // A campaign that has ended gets one last look at all its maps.
  await checkRecords(state, nadeo, isNewCampaign ? Infinity : MAPS_A_ROUND);
  save(settings.stateFile, state);

  if (isNewCampaign) {
    state.campaign = campaign.uids.join();
    const maps = await nadeo.maps(campaign.uids);
    state.maps = maps.map((map) => state.maps.find((known) => known.id === map.id) ?? map);
    // All that was driven after its start is news, since the bot may have been down by then.
    for (const player of Object.values(state.players)) player.since = Math.max(player.since, campaign.start + 1);
    await checkRecords(state, nadeo, Infinity);
    for (const player of Object.values(state.players)) delete player.name;
    save(settings.stateFile, state);
  }

  // What a newcomer has driven so far is noted, and not announced.
  const newcomers = members.filter((player) => !state.players[player]);
  if (newcomers.length === 0) return;
  const { byMap } = await nadeo.recordsByMap(state.maps, newcomers);
  for (const map of state.maps) {
    for (const run of byMap.get(map.id) ?? []) map.records[run.player] = run;
  }
  for (const player of newcomers) state.players[player] = { since: campaign.lately };
  save(settings.stateFile, state);
}

/**
 * Asks for all known records by ID, and for a few maps by account.
 * @param {State} state
 * @param {Nadeo} nadeo
 * @param {number} mostMaps
 */
async function checkRecords(state, nadeo, mostMaps) {
  const players = Object.keys(state.players);
  const ids = state.maps.flatMap((map) => Object.values(map.records).map((run) => run.id));
  const { byId, missing } = await nadeo.recordsById(ids);

  const withGaps = state.maps.filter((map) => players.some((player) => !byId.has(map.records[player]?.id ?? "")));
  // A record that has gone was removed, or has a new ID. One such map may jump the line.
  const urgent = withGaps.filter((map) => Object.values(map.records).some((run) => missing.has(run.id)));
  const chosen = [...new Set([...urgent.slice(0, 1), ...withGaps])].slice(0, mostMaps);
  const { byMap, absent } = await nadeo.recordsByMap(chosen, players);

  const { news, maps } = compare(state, { byId, missing, byMap, absent });
  // The maps that have had their turn go to the back.
  state.maps = [...maps.filter((map) => !byMap.has(map.id)), ...maps.filter((map) => byMap.has(map.id))];
  for (const item of news) {
    const { player } = item.run;
    state.outbox.push(describe(item, state.players[player]?.name ?? player));
  }
}

/**
 * Once for each player and campaign, so that a message costs no request.
 * @param {State} state
 * @param {Settings} settings
 */
async function learnNames(state, settings) {
  const unnamed = Object.entries(state.players).filter(([, player]) => !player.name);
  if (unnamed.length === 0) return;
  const names = await new Nadeo(settings).names(unnamed.map(([id]) => id));
  // Some players have no name, but not so many.
  if (unnamed.length >= 10 && Object.keys(names).length === 0) throw new Error("Nadeo gave no names.");
  for (const [id, player] of unnamed) player.name = names[id] || id;
  save(settings.stateFile, state);
}

/**
 * A message leaves the outbox only after it is posted.
 * @param {State} state
 * @param {Settings} settings
 */
async function sendOutbox(state, { webhook, stateFile }) {
  // If the disk is full, this fails before a message is posted, and not after it in every round.
  if (state.outbox.length > 0) save(stateFile, state);
  const deadline = Date.now() + LONGEST_WAIT_MS;
  while (state.outbox.length > 0) {
    if (state.postAfter > deadline) throw new Error("Discord has asked for a wait. The messages are kept.");
    while (Date.now() < state.postAfter) await sleep(state.postAfter - Date.now());

    let wait = 0;
    if (webhook) wait = await post(webhook, state.outbox[0]);
    else console.log(state.outbox[0]);

    if (wait > 0) state.postAfter = Date.now() + wait;
    else state.outbox.shift();
    save(stateFile, state);
  }
}
