//! A probe that fails with anything but 401 is no verdict on the token.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

const FAILURES: [MakeFault; 6] = [
    || status(502),
    || status(403),
    || status(404),
    || Fault::Drop,
    || retry_after(429, 1),
    || retry_after(503, 1),
];

/// Every request but those for this target fails, and so every probe.
fn fail_probes(world: &World, target: &'static str, fault: MakeFault) {
    world
        .nadeo
        .script(move |seen| (!seen.is_auth() && seen.target != target).then(fault));
}

#[tokio::test(start_paused = true)]
async fn a_good_token_outlasts_a_401_that_a_brief_outage_follows() {
    for (path, fault) in [CORE, LIVE]
        .into_iter()
        .flat_map(|path| FAILURES.map(|fault| (path, fault)))
    {
        let world = World::start(&[]).await;
        for _ in 0..3 {
            let outage_ends = Instant::now() + Duration::from_millis(1300);
            world.nadeo.script(move |seen| match seen.target == path {
                true => Some(status(401)),
                false => (seen.at < outage_ends).then(fault),
            });
            assert_eq!(world.get(path).await.status, 401);
            sleep(secs(60)).await;
        }
        assert_eq!((world.nadeo.logins(), world.nadeo.refreshes()), (0, 0));
    }
}

#[tokio::test(start_paused = true)]
async fn a_revoked_token_is_replaced_within_one_run_of_a_cron_job() {
    for (path, fault) in [CORE, LIVE]
        .into_iter()
        .flat_map(|path| FAILURES.map(|fault| (path, fault)))
    {
        let mut world = World::start(&[]).await;
        world.proxy.close().await;
        world.nadeo.revoke_all();
        fail_probes(&world, path, fault);
        world.run_once(&[], path).await.assert_ok();
        assert_eq!((world.nadeo.count(path), world.nadeo.logins()), (3 + 1, 1));
    }
}

#[tokio::test(start_paused = true)]
async fn a_closed_route_beside_a_failing_probe_costs_one_token_and_hides_no_revocation() {
    let world = World::start(&[]).await;
    world.nadeo.script(|seen| match &*seen.target {
        CORE => Some(status(401)),
        target => target.contains("probe").then(|| status(404)),
    });
    for _ in 0..20 {
        assert_eq!(world.get(CORE).await.status, 401);
    }
    assert_eq!(world.nadeo.logins(), 1);
    world.nadeo.revoke_all();
    world.get(ZONES).await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_revoked_token_is_replaced_though_its_tool_gives_up_after_each_round() {
    let world = World::start(&[]).await;
    world.nadeo.revoke_all();
    fail_probes(&world, LIVE, || status(502));
    for _ in 0..3 {
        assert!(timeout(GAP / 2, world.get(LIVE)).await.is_err());
        sleep(secs(10)).await;
    }
    assert_prompt(world.get(LIVE), GAP).await;
}

#[tokio::test(start_paused = true)]
async fn a_revoked_token_is_replaced_after_a_body_that_cannot_be_sent_again() {
    const EDIT: &str = "/api/token/club/1/edit";
    let world = World::start(&[]).await;
    world.nadeo.revoke_all();
    fail_probes(&world, EDIT, || status(502));
    for expected in [401, 200] {
        let reply = world
            .send(&format!("POST {EDIT}"), &[], vec![7; 2 << 20])
            .await;
        assert_eq!(reply.status, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn requests_that_got_their_401s_together_share_each_round() {
    let nadeo = Simulator::new(Options {
        latency: secs(1),
        ..Options::default()
    });
    let world = World::cold(nadeo, &[("rate", "400")]);
    sleep(secs(10)).await;
    world.nadeo.revoke_all();
    let is_probe = |seen: &Seen| !seen.is_auth() && !seen.target.contains("/club/");
    world
        .nadeo
        .script(move |seen| is_probe(seen).then(|| status(404)));
    for reply in world.get_all((0..50).map(club)).await {
        reply.assert_ok();
    }
    assert_eq!(
        world.nadeo.seen().into_iter().filter(is_probe).count(),
        3 * 2
    );
}
