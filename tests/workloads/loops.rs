//! The loops that tools are made of. Each asks for one thing at a time.

use std::collections::HashSet;
use std::slice;

use nadeo_proxy::simulator::map_uid;

use super::targets::{NAMES_A_REQUEST, best_players, names, season_maps};
use super::{Client, Outcome};

pub(super) async fn season_report(client: &impl Client) -> Outcome {
    let (maps, mut players) = (season_maps(client).await, HashSet::new());
    for uid in &maps {
        client.get(&format!("/api/token/map/{uid}")).await;
        for player in best_players(client, uid, 5).await {
            client.get(&names(slice::from_ref(&player))).await;
            players.insert(player);
        }
    }
    assert_eq!((maps.len(), players.len()), (25, 60));
    // The campaign, one list of maps, and the names.
    Outcome::needing(2 + players.len().div_ceil(NAMES_A_REQUEST), maps.len())
}

pub(super) async fn top_hundred(client: &impl Client) -> Outcome {
    let players = best_players(client, &map_uid(1), 100).await;
    assert_eq!(players.len(), 100);
    for player in &players {
        client.get(&names(slice::from_ref(player))).await;
        let zone = format!("/accounts/zones/?accountIdList={player}");
        client.get(&zone).await;
    }
    // The zones fit in one request.
    Outcome::needing(players.len().div_ceil(NAMES_A_REQUEST) + 1, 1)
}

pub(super) async fn map_loop(client: &impl Client) -> Outcome {
    for uid in season_maps(client).await {
        let maps = client.get(&format!("/maps/?mapUidList={uid}")).await;
        assert_eq!(maps[0]["mapUid"], uid);
    }
    // The campaign, and one list of maps.
    Outcome::needing(2, 0)
}
