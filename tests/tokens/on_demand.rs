//! A run under `exec` gets only the tokens that it uses.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_cron_job_that_reads_live_once_renews_one_token() {
    let mut world = World::start(&[]).await;
    world.proxy.close().await;
    // The access tokens have expired, and then the refresh tokens too.
    for (hours, renewal) in [(2, "/token/refresh"), (48, "/token/basic")] {
        sleep(Duration::from_hours(hours)).await;
        world.nadeo.take_seen();
        let asked = Instant::now();
        world.run_once(&[], LIVE).await.assert_ok();
        assert_eq!(asked.elapsed(), Duration::from_millis(500));
        assert_eq!(
            (world.nadeo.seen().len(), world.nadeo.count(renewal)),
            (2, 1)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_token_that_a_run_has_used_is_kept_fresh() {
    let mut world = World::start(&[]).await;
    world.proxy.close().await;
    let run = world.exec(&[]);
    ask(&run, LIVE).await.assert_ok();
    sleep(Duration::from_hours(3)).await;
    let asked = Instant::now();
    ask(&run, LIVE).await.assert_ok();
    assert!(asked.elapsed() <= Duration::from_millis(500));
    assert!(
        (5..=6).contains(&world.nadeo.refreshes()),
        "{}",
        world.nadeo.refreshes()
    );
}

#[tokio::test(start_paused = true)]
async fn a_pasted_refresh_token_is_kept_alive_by_a_run_that_does_not_use_it() {
    let mut world = World::start(&[]).await;
    world.proxy.close().await;
    let (_, refresh) = world.nadeo.issue("NadeoServices");
    let run = world.exec(&pasted(&refresh));
    sleep(Duration::from_hours(50)).await;
    ask(&run, CORE).await.assert_ok();
}

#[cfg(unix)]
#[tokio::test]
async fn a_tool_under_exec_that_logs_in_to_live_and_reads_it_costs_two_requests() {
    let nadeo = Nadeo::start().await;
    let tool = Tool::start(nadeo.command(&[])).await;
    let login = "POST /v2/authentication/token/basic?audience=NadeoLiveServices";
    tool.call("prod.trackmania.core.nadeo.online", login)
        .await
        .assert_ok();
    tool.call("live-services.trackmania.nadeo.live", LIVE)
        .await
        .assert_ok();
    assert_eq!((nadeo.seen().len(), nadeo.logins()), (2, 1));
}
