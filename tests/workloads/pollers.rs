//! Tools that ask for the same things again and again.

use std::time::Duration;

use futures_util::future::join_all;
use nadeo_proxy::simulator::map_uid;
use tokio::time::{interval, timeout};

use super::targets::{column, rows, seasons, top};
use super::{Client, Outcome};

pub(super) const POLLS_FOR: Duration = Duration::from_secs(10);
const POLLS: u32 = 40;
const WATCHED: usize = 116;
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

pub(super) async fn page_with_deadline(client: &impl Client) -> Outcome {
    let ask = async |n| timeout(DEADLINE, client.get(&top(&map_uid(n), 1))).await;
    let answers = join_all((1..=100).map(ask)).await;
    Outcome {
        late: answers.iter().filter(|answer| answer.is_err()).count(),
        ..Outcome::needing(0, answers.len())
    }
}
