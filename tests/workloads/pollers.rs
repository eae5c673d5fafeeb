//! Tools that ask for the same things again and again.

use std::time::Duration;

use futures_util::future::join_all;
use nadeo_proxy::simulator::{map_id, map_uid, record_id};
use tokio::time::{interval, timeout};

use super::targets::{column, rows, season_maps, seasons, top};
use super::{Client, Outcome};

pub(super) const POLLS_FOR: Duration = Duration::from_secs(10);
const POLLS: u32 = 40;
const WATCHED: usize = 116;
/// As in `examples/record-bot`.
const IDS_A_REQUEST: usize = 218;
const DEADLINE: Duration = Duration::from_secs(15);

/// An answer is late if it lacks a track that was out when the bot asked, or if its countdown is
/// off by more than rounding explains.
pub(super) async fn daily_track(client: &impl Client) -> Outcome {
    let now = || client.nadeo().unix_time().as_secs().cast_signed();
    let (mut ticks, mut late) = (interval(POLLS_FOR / POLLS), 0);
    for _ in 0..POLLS {
        ticks.tick().await;
        let asked = now();
        let month = client.get("/api/token/campaign/month?length=1").await;
        let [next, left] = ["nextRequestTimestamp", "relativeNextRequest"]
            .map(|field| month[field].as_i64().unwrap());
        let is_true = (asked - 1..=now() + 1).contains(&(next - left));
        late += usize::from(next <= asked || !is_true);
    }
    Outcome {
        late,
        // The month before the new track, and after.
        ..Outcome::needing(0, 2)
    }
}

pub(super) async fn record_watcher(client: &impl Client) -> Outcome {
    client.get("/zones/").await;
    let mut maps = Vec::new();
    for season in rows(&seasons(client, 4).await) {
        maps.extend(column(&season["playlist"], "mapUid"));
    }
    let months = client.get("/api/token/campaign/month?length=2").await;
    for month in rows(&months["monthList"]) {
        maps.extend(column(&month["days"], "mapUid"));
    }
    maps.retain(|uid| !uid.is_empty());
    let maps = &maps[..WATCHED];
    for list in maps.chunks(25) {
        let list = format!("/maps/?mapUidList={}", list.join(","));
        client.get(&list).await;
    }
    for uid in maps {
        client.get(&top(uid, 5)).await;
    }
    // Zones, the campaigns, the month, and one list of maps.
    Outcome::needing(4, maps.len())
}

/// The dearest round of `examples/record-bot`, for a club of 61: it looks at two maps by account.
pub(super) async fn record_bot(client: &impl Client) -> Outcome {
    let uids = season_maps(client).await;
    let club = client
        .get("/api/token/club/2/member?length=250&offset=0")
        .await;
    let members = column(&club["clubMemberList"], "accountId");

    // The bot has these IDs in its state file. The simulator's end in the map's or player's number.
    let maps = Vec::from_iter(uids.iter().map(|uid| uid[8..].parse::<u64>().unwrap()));
    let mut ids = Vec::new();
    for member in &members {
        let player = u64::from_str_radix(&member[24..], 16).unwrap();
        ids.extend(maps.iter().map(|&map| record_id(map, player)));
    }

    let by_id = ids.chunks(IDS_A_REQUEST).map(async |some| {
        let target = format!("/v2/mapRecords/by-id/?mapRecordIdList={}", some.join(","));
        rows(&client.get(&target).await).len()
    });
    let found = join_all(by_id).await;
    assert_eq!(found.iter().sum::<usize>(), 61 * 25);
    for &map in &maps[..2] {
        let query = format!("mapId={}&accountIdList={}", map_id(map), members.join(","));
        client
            .get(&format!("/v2/mapRecords/by-account/?{query}"))
            .await;
    }
    // The campaign; the members, the records by ID, and the two maps.
    Outcome::needing(1, 1 + found.len() + 2)
}

pub(super) async fn page_with_deadline(client: &impl Client) -> Outcome {
    let ask = async |n| timeout(DEADLINE, client.get(&top(&map_uid(n), 1))).await;
    let answers = join_all((1..=100).map(ask)).await;
    Outcome {
        late: answers.iter().filter(|answer| answer.is_err()).count(),
        ..Outcome::needing(0, answers.len())
    }
}
