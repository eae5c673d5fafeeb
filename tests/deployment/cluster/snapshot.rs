//! A Redis that restarts from a snapshot, and so forgets the latest writes.

use crate::support::*;

#[tokio::test]
#[ignore = "needs redis-server; .ci/run installs it"]
async fn a_snapshot_from_before_a_write_does_not_bring_an_old_copy_back() {
    let nadeo = Nadeo::start().await;
    let folder = nadeo.home.path().display().to_string();
    let saving = ["--dir", &folder];
    let host = own_loopback_host();
    let mut redis = Redis {
        server: Redis::serve(&host, &saving).await,
        host,
    };
    let url = redis.url();
    let replica = async |state| {
        nadeo
            .proxy(&[("redis_url", &url), ("state_dir", state)])
            .await
    };
    let mut reader = replica("reader").await;
    until("the reader has a copy", async || {
        reader.get(&live_map(1)).await.assert_ok().is_hit()
    })
    .await;
    reader.stop().await;
    redis.command(&["save"]).await;

    // The hardest case: no replica that is left has heard of the write.
    let mut writer = replica("writer").await;
    let write = format!("POST /api/token/map/favorite/{}/add", map_uid(1));
    writer.get(&write).await;
    writer.stop().await;
    redis.server.kill().await;
    redis.server = Redis::serve(&redis.host, &saving).await;
    assert_ne!(redis.command(&["keys", "*:writes"]).await.trim(), "");

    let reader = replica("reader").await;
    assert_eq!(reader.get(&live_map(1)).await.json()["favorite"], true);
}
