//! `clients_file`: a public client, a friend with a key and the owner on one proxy.

mod apart;
mod lists;
mod mistakes;
mod old_copies;
mod paying;
mod reloading;
mod rights;
mod tunnels;
mod turns;
mod waiting_requests;

use crate::support::*;

const CLIENTS: &str = r#"
[site]
public = true
allow = ["/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top", "/api/display-names"]
cache = "30s"

[friend]
key = "friends-key"
allow = ["/api/token/club/{clubId}", "/api/token/club/1/*", "/api/token/leaderboard/group/map"]
"#;

const OWNER: Settings<'_> = &[("x-proxy-key", "owners-key")];
const FRIEND: Settings<'_> = &[("x-proxy-key", "friends-key")];
const PUBLIC: Settings<'_> = &[];

/// At the default pace. The file lasts as long as the second value.
async fn world_with(clients: &str) -> (World, tempfile::TempPath) {
    let file = rules(clients);
    let settings = [
        ("client_key", "owners-key"),
        ("clients_file", file.to_str().unwrap()),
    ];
    (World::start(&settings).await, file)
}

async fn rig_with(clients: &str, more: Settings<'_>) -> Rig {
    let nadeo = Nadeo::start().await;
    nadeo.write("clients.toml", clients);
    let settings = [
        ("client_key", "owners-key"),
        ("clients_file", "clients.toml"),
    ];
    let proxy = nadeo.proxy(&[&settings, more].concat()).await;
    nadeo.take_seen();
    Rig { proxy, nadeo }
}
