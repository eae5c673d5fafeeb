//! Whole tools that do a job and end.

use std::collections::HashSet;
use std::time::Duration;

use futures_util::future::join_all;
use nadeo_proxy::simulator::account_id;
use tokio::time::sleep;

use super::targets::{NAMES_A_REQUEST, best_players, column, names, rows, seasons};
use super::{Client, Outcome};

const PAGE: usize = 255;

pub(super) async fn cup_importer(client: &impl Client) -> Outcome {
    let cups = client.get("/api/competitions?length=10").await;
    let (mut pages, mut everyone) = (0, HashSet::new());
    for cup in &rows(&cups)[5..10] {
        let (id, mut players) = (&cup["id"], Vec::new());
        for offset in (0..cup["nbPlayers"].as_u64().unwrap()).step_by(PAGE) {
            let page = format!("/api/competitions/{id}/leaderboard?length={PAGE}&offset={offset}");
            players.extend(column(&client.get(&page).await, "participant"));
            pages += 1;
        }
        for fifty in players.chunks(NAMES_A_REQUEST) {
            client.get(&names(fifty)).await;
        }
        everyone.extend(players);
    }
    let running = format!("/api/competitions/{}", cups[0]["id"]);
    client.get(&format!("{running}/rounds")).await;
    client.get(&format!("{running}/leaderboard")).await;
    Outcome::needing(pages + everyone.len().div_ceil(NAMES_A_REQUEST), 3)
}

pub(super) async fn game_server(client: &impl Client) -> Outcome {
    let season = &seasons(client, 1).await[0];
    let maps = &column(&season["playlist"], "mapUid")[..5];
    let mut map_id = String::new();
    for uid in maps {
        map_id = join_all([(); 3].map(|()| plugin(client, uid)))
            .await
            .remove(0);
    }
    let (uid, season) = (&maps[4], season["seasonUid"].as_str().unwrap());
    let join = async |n: u32| {
        sleep(Duration::from_secs(10) * n / 30).await;
        let player = account_id(1000 + u64::from(n));
        let record = format!("/v2/mapRecords/?accountIdList={player}&mapId={map_id}");
        let targets = [
            format!("/maps/?mapUidList={uid}"),
            format!("/api/token/map/{uid}"),
            format!("{record}&seasonId={season}"),
            record,
        ];
        join_all(targets.iter().map(|target| client.get(target))).await;
    };
    join_all((0..30).map(join)).await;
    // The campaign and each API's maps; a top and records for each map, and the joiners' two kinds.
    Outcome::needing(3, maps.len() * 2 + 2)
}

/// Gives the map's ID.
async fn plugin(client: &impl Client, uid: &str) -> String {
    let players = best_players(client, uid, 10).await.join(",");
    let maps = client.get(&format!("/maps/?mapUidList={uid}")).await;
    let id = column(&maps, "mapId").remove(0);
    let records = format!("/v2/mapRecords/?accountIdList={players}&mapId={id}");
    client.get(&records).await;
    id
}
