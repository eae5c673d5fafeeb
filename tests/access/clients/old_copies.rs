//! A client's own `stale_while_revalidate`.

use futures_util::future::join_all;
use tokio::time::{Instant, sleep};

use super::*;

const SITE: &str = r#"
[site]
public = true
allow = ["/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top"]
cache = "30s"
stale_while_revalidate = "1d"

[friend]
key = "friends-key"
allow = ["*"]
stale_while_revalidate = "1d"
"#;

/// How many seconds a page of 25 leaderboards takes.
async fn visit(world: &World) -> u64 {
    let started = Instant::now();
    for reply in join_all((0..25).map(|n| world.send(&top(n), PUBLIC, ""))).await {
        reply.assert_ok();
    }
    started.elapsed().as_secs()
}

#[tokio::test(start_paused = true)]
async fn only_the_first_visit_to_a_page_of_25_leaderboards_is_slow() {
    let (world, _file) = world_with(SITE).await;
    assert_eq!(visit(&world).await, 48);
    for _ in 0..3 {
        sleep(secs(600)).await;
        world.nadeo.take_seen();
        assert_eq!(visit(&world).await, 0);
        sleep(secs(60)).await;
        let refreshes = world.nadeo.calls();
        assert_eq!(refreshes.len(), 25);
        assert!(
            refreshes.is_sorted_by(|a, b| b.at - a.at >= secs(2)),
            "over its rate"
        );
    }
    assert!(!world.send(&top(1), OWNER, "").await.assert_ok().is_hit());
}

#[tokio::test(start_paused = true)]
async fn one_clients_waiting_refreshes_keep_out_no_others() {
    let (world, _file) = world_with(SITE).await;
    for n in 0..300 {
        world.send(&top(n), PUBLIC, "").await.assert_ok();
    }
    world.send(&club(1), FRIEND, "").await.assert_ok();
    sleep(secs(600)).await;
    for n in 0..300 {
        assert!(world.send(&top(n), PUBLIC, "").await.is_hit());
    }
    assert!(world.send(&club(1), FRIEND, "").await.is_hit());
    sleep(secs(5)).await;
    assert_eq!(world.nadeo.count(&club(1)), 2);
}
