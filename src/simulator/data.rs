//! Made-up maps and players in the documented shapes. Each follows from its ID, so nothing is
//! stored. Every well-formed ID is known, except those that are made to be unknown.

use serde_json::{Value, json};

const TIMESTAMP: &str = "2026-01-01T12:00:00+00:00";
const WORLD: u64 = 1;

/// The n-th player. The account that logs in is number 0.
#[must_use]
pub fn account_id(n: u64) -> String {
    uuid(0xacc0_0000, n)
}

/// The n-th map's ID.
#[must_use]
pub fn map_id(n: u64) -> String {
    uuid(0x3a90_0000, n)
}

/// The n-th map's UID.
#[must_use]
pub fn map_uid(n: u64) -> String {
    format!("DemoMap_{n:019}")
}

/// A well-formed UUID that names no player, map or record.
#[must_use]
pub fn unknown_account_id(n: u64) -> String {
    uuid(0, n)
}

/// A well-formed UID that names no map.
#[must_use]
pub fn unknown_map_uid(n: u64) -> String {
    format!("Unknown_{n:019}")
}

fn uuid(kind: u32, n: u64) -> String {
    format!("{kind:08x}-0000-4000-8000-{:012x}", n % (1 << 48))
}

pub(super) fn is_uuid(id: &str) -> bool {
    id.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && id.chars().all(|c| c == '-' || c.is_ascii_hexdigit())
}

pub(super) fn knows_uuid(id: &str) -> bool {
    is_uuid(id) && !id.starts_with("00000000")
}

pub(super) fn knows_uid(uid: &str) -> bool {
    !uid.is_empty()
        && !uid.starts_with("Unknown")
        && uid.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}

/// The number in one of our IDs, and some number for any other.
pub(super) fn number(id: &str) -> u64 {
    let ours = id
        .strip_prefix("DemoMap_")
        .and_then(|n| n.parse().ok())
        .or_else(|| u64::from_str_radix(id.get(24..)?, 16).ok());
    ours.unwrap_or_else(|| id.bytes().map(u64::from).sum()) % 1_000_000
}

fn author_time(n: u64) -> u64 {
    20_000 + n * 7919 % 40_000
}

pub(super) fn core_map(uid: &str, id: &str) -> Value {
    let n = number(uid);
    let files = format!("https://core.trackmania.nadeo.live/maps/{id}");
    let time = author_time(n);
    json!({
        "author": account_id(n % 50 + 1), "submitter": account_id(n % 50 + 1), "mapId": id, "mapUid": uid,
        "authorScore": time, "goldScore": time + 3000, "silverScore": time + 8000, "bronzeScore": time + 15_000,
        "name": format!("Simulated map {n}"), "filename": format!("Simulated map {n}.Map.Gbx"),
        "collectionName": "Stadium", "mapStyle": "", "mapType": "TrackMania\\TM_Race", "isPlayable": true, "hasClones": false,
        "fileUrl": format!("{files}/file"), "thumbnailUrl": format!("{files}/thumbnail.jpg"), "timestamp": TIMESTAMP,
    })
}

pub(super) fn live_map(uid: &str) -> Value {
    let n = number(uid);
    let time = author_time(n);
    json!({
        "uid": uid, "mapId": map_id(n), "name": format!("Simulated map {n}"),
        "author": account_id(n % 50 + 1), "submitter": account_id(n % 50 + 1),
        "authorTime": time, "goldTime": time + 3000, "silverTime": time + 8000, "bronzeTime": time + 15_000,
        "nbLaps": 0, "playable": true, "mapStyle": "", "mapType": "TrackMania\\TM_Race", "collectionName": "Stadium",
        "downloadUrl": format!("https://prod.trackmania.core.nadeo.online/storageObjects/{}", map_id(n)),
    })
}

pub(super) fn display_name(id: &str) -> Value {
    format!("SimPlayer{}", number(id)).into()
}

pub(super) fn club_tag(id: &str) -> Value {
    json!({ "accountId": id, "clubTag": format!("SIM{}", number(id) % 100), "timestamp": TIMESTAMP })
}

pub(super) fn player_zone(id: &str) -> Value {
    json!({ "accountId": id, "timestamp": TIMESTAMP, "zoneId": zone_id(2 + number(id) % 3) })
}

pub(super) fn web_identities(id: &str) -> Vec<Value> {
    let row = |provider| json!({ "accountId": id, "provider": provider, "uid": uuid(0x0b15_0000, number(id)), "timestamp": TIMESTAMP });
    ["ubiServices", "uplay"].map(row).into()
}

pub(super) fn record(id: Option<&str>, account: &str, map: &str) -> Value {
    let player = number(account);
    let time = author_time(number(map));
    json!({
        "accountId": account, "mapId": map, "mapRecordId": id.map_or_else(|| uuid(0x4ec0_0000, player), str::to_owned),
        "gameMode": "TimeAttack", "medal": 3, "removed": false, "scopeId": null, "scopeType": "PersonalBest", "timestamp": TIMESTAMP,
        "recordScore": { "respawnCount": 0, "score": 0, "time": time + player % 3000 },
    })
}

fn zone_id(n: u64) -> String {
    uuid(0x20e0_0000, n)
}

pub(super) fn zones() -> Value {
    let zone = |(n, name): (u64, &str)| {
        let parent = (n != WORLD).then(|| zone_id(WORLD));
        json!({ "icon": "", "name": name, "parentId": parent, "timestamp": TIMESTAMP, "zoneId": zone_id(n) })
    };
    (WORLD..)
        .zip([
            "World",
            "Simulated North",
            "Simulated South",
            "Simulated Isles",
        ])
        .map(zone)
        .collect()
}

pub(super) fn leaderboard(group: &str, uid: &str, offset: u64, length: u64) -> Value {
    let n = number(uid);
    let entry = |place: u64| {
        let player = (n * 7 + place * 13) % 500 + 1;
        json!({ "accountId": account_id(player), "zoneId": zone_id(WORLD), "zoneName": "World", "position": place + 1, "score": author_time(n) - 900 + place * 17 })
    };
    let top: Vec<Value> = (offset..offset + length)
        .filter(|_| knows_uid(uid))
        .map(entry)
        .collect();
    json!({ "groupUid": group, "mapUid": uid, "tops": [{ "zoneId": zone_id(WORLD), "zoneName": "World", "top": top }] })
}

pub(super) fn tracks_of_the_day(now: u64) -> Value {
    let next = now - now % 86_400 + 86_400;
    let day = |day: u64| json!({ "campaignId": day, "mapUid": map_uid(day), "day": day % 7, "monthDay": day, "leaderboardGroup": null });
    let month = json!({ "year": 2026, "month": 1, "lastDay": 31, "days": (1..=3).map(day).collect::<Value>() });
    json!({ "monthList": [month], "itemCount": 1, "nextRequestTimestamp": next, "relativeNextRequest": next - now })
}

pub(super) fn campaigns() -> Value {
    let playlist: Value = (1..=25)
        .map(|n| json!({ "id": n, "position": n - 1, "mapUid": map_uid(n) }))
        .collect();
    json!({ "campaignList": [{ "id": 1, "name": "Simulated season", "playlist": playlist }], "itemCount": 1 })
}

pub(super) fn competition(now: u64) -> Value {
    json!({ "id": 1, "name": "Simulated Cup of the Day", "participantType": "PLAYER", "nbPlayers": 500, "startDate": now - now % 3600 })
}
