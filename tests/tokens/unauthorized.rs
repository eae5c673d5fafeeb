//! What a 401 from Nadeo leads to, on a paused clock.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_route_that_always_answers_401_causes_no_renewal_and_hides_no_revocation() {
    for at_once in [1, 50] {
        let world = World::cold(
            Simulator::new(Options {
                server_account: true,
                ..Options::default()
            }),
            &NO_OAUTH,
        );
        world.get(&map(0)).await.assert_ok();
        for first in (0..1000).step_by(at_once) {
            let paths = (first..first + at_once as u64)
                .map(|n| format!("/accounts/{}/trophies", account_id(n)));
            for reply in world.get_all(paths).await {
                assert_eq!((reply.status, reply.header("proxy-status")), (401, ""));
            }
        }
        assert_eq!((world.nadeo.logins(), world.nadeo.refreshes()), (2, 0));

        world.nadeo.revoke_all();
        let asked = Instant::now();
        world.get("/zones/").await.assert_ok();
        assert!(asked.elapsed() < secs(6));
    }
}

#[tokio::test(start_paused = true)]
async fn many_routes_that_always_answer_401_cost_no_login() {
    let world = World::start(&[("rate", "400")]).await;
    world.get(CORE).await.assert_ok();
    world
        .nadeo
        .script(|seen| seen.target.starts_with("/gone").then(|| status(401)));
    for n in 0..3000_u32 {
        let letters: String = n
            .to_string()
            .bytes()
            .map(|digit| char::from(digit + 49))
            .collect();
        assert_eq!(world.get(&format!("/gone/{letters}")).await.status, 401);
    }
    assert_eq!(world.nadeo.logins(), 0);
    world.nadeo.revoke_all();
    world.get(CORE).await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_token_revoked_under_200_requests_is_renewed_once() {
    let nadeo = Simulator::new(Options {
        latency: secs(1),
        ..Options::default()
    });
    let world = World::cold(nadeo, &[("rate", "400")]);
    for revocations in 1..=8 {
        sleep(secs(5)).await;
        world.nadeo.revoke_all();
        for reply in world.get_all((0..200).map(club)).await {
            reply.assert_ok();
        }
        assert_eq!(
            (world.nadeo.refreshes(), world.nadeo.logins() - 2),
            (revocations, revocations)
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_401_replays_a_small_body_and_not_a_streamed_one() {
    let world = World::start(&[]).await;
    for (len, expected, tries) in [(1 << 20, 200, 2), ((1 << 20) + 1, 401, 1)] {
        world.nadeo.revoke_all();
        assert_eq!(
            world
                .send("POST /api/token/club/1/edit", &[], vec![7; len])
                .await
                .status,
            expected
        );
        assert_eq!(
            world
                .nadeo
                .calls()
                .iter()
                .filter(|call| call.body_len == len)
                .count(),
            tries
        );
    }
    world.nadeo.take_seen();
    world.get(LIVE).await.assert_ok();
    assert_eq!(
        world.nadeo.seen().len(),
        1,
        "the streamed body's 401 led to no renewal"
    );
}

#[tokio::test(start_paused = true)]
async fn a_false_401_does_not_cost_a_pasted_pair_its_chain() {
    let nadeo = Simulator::new(Options::default());
    let (access, refresh) = nadeo.issue("NadeoServices");
    let world = World::cold(nadeo, &pasted(&format!("{access} {refresh}")));
    assert_eq!(world.get("/accounts/displayNames/").await.status, 401);
    for _ in 0..120 {
        world.get(CORE).await.assert_ok();
        sleep(secs(60)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_401_for_one_id_does_not_hide_a_revocation_on_the_same_route() {
    for next in [1, 3] {
        let world = World::start(&[]).await;
        world
            .nadeo
            .script(|seen| (seen.target == club(2)).then(|| status(401)));
        world.get(&club(1)).await.assert_ok();
        assert_eq!(world.get(&club(2)).await.status, 401);
        world.nadeo.revoke_all();
        world.get(&club(next)).await.assert_ok();
    }
}

fn close_clubs(world: &World, is_private: fn(u64) -> bool) {
    world.nadeo.script(move |seen| {
        let id = seen.target.strip_prefix("/api/token/club/")?.parse().ok()?;
        is_private(id).then(|| status(401))
    });
}

#[tokio::test(start_paused = true)]
async fn a_cron_job_that_reads_a_private_club_never_logs_in() {
    let mut world = World::start(&[]).await;
    world.proxy.close().await;
    close_clubs(&world, |_| true);
    for _ in 0..120 {
        assert_eq!(world.run_once(&[], &club(1)).await.status, 401);
        sleep(secs(60)).await;
    }
    assert_eq!(world.nadeo.logins(), 0);
}

#[tokio::test(start_paused = true)]
async fn four_processes_that_scan_partly_private_clubs_renew_nothing() {
    let world = World::start(&[]).await;
    close_clubs(&world, |id| id % 4 == 0);
    let scan = async |first: u64| {
        let process = world.another(&[]);
        for id in first..first + 20 {
            let expected = if id % 4 == 0 { 401 } else { 200 };
            assert_eq!(ask(&process, &club(id)).await.status, expected);
        }
    };
    futures_util::future::join_all([0, 100, 200, 300].map(scan)).await;
    assert_eq!((world.nadeo.logins(), world.nadeo.refreshes()), (0, 0));
}

#[tokio::test(start_paused = true)]
async fn a_scan_of_a_route_that_always_answers_401_costs_about_what_it_would_direct() {
    let world = World::start(&[]).await;
    close_clubs(&world, |id| id < 1000);
    for id in 0..300 {
        assert_eq!(world.get(&club(id)).await.status, 401);
    }
    let sent = world.nadeo.seen().len();
    assert!(sent <= 310, "{sent}");

    world.nadeo.revoke_all();
    sleep(secs(30)).await;
    world.get(&club(1000)).await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_stray_401_is_never_seen_and_costs_no_renewal() {
    let world = World::start(&[]).await;
    for line in [LIVE, LIVE, &live_map(1), WRITE] {
        let mut stray = Some(status(401));
        world.nadeo.script(move |_| stray.take());
        world.get(line).await.assert_ok();
    }
    assert_eq!((world.nadeo.logins(), world.nadeo.refreshes()), (0, 0));
}

#[tokio::test(start_paused = true)]
async fn a_private_club_costs_nobody_the_token_after_the_password_was_changed() {
    let world = World::start(&[]).await;
    world.nadeo.change_password("another");
    close_clubs(&world, |id| id == 2);
    world.get(&club(1)).await.assert_ok();
    assert_eq!(world.get(&club(2)).await.status, 401);
    for line in [&club(1), MEET, "/_proxy/ready"] {
        world.get(line).await.assert_ok();
    }
    assert_eq!(world.nadeo.logins(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_token_that_works_again_serves_again_though_the_login_is_refused() {
    let world = World::start(&[]).await;
    world.get(LIVE).await.assert_ok();
    world.nadeo.change_password("another");
    world.nadeo.script(|_| Some(status(401)));
    world.get(LIVE).await.problem(503, "`password`");
    assert_eq!(world.get("/_proxy/ready").await.status, 503);
    world.nadeo.script(|_| None);
    world.get(LIVE).await.assert_ok();
    world.get("/_proxy/ready").await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_probe_that_starts_to_fail_costs_no_token() {
    let world = World::start(&[]).await;
    close_clubs(&world, |id| id == 2);
    for (id, expected) in [(2, 401), (1, 200)] {
        assert_eq!(world.get(&club(id)).await.status, expected);
    }
    world.nadeo.script(|seen| match &*seen.target {
        target if target.contains("/month") => Some(status(500)),
        target => (target == club(2)).then(|| status(401)),
    });
    assert_eq!(world.get(&club(2)).await.status, 401);
    assert_eq!((world.nadeo.logins(), world.nadeo.refreshes()), (0, 0));
}

#[tokio::test(start_paused = true)]
async fn an_api_that_is_closed_to_the_account_costs_the_other_no_token() {
    let world = World::start(&[]).await;
    world
        .nadeo
        .script(|seen| (seen.api == "meet").then(|| status(401)));
    for _ in 0..5 {
        assert_eq!(world.get(MEET).await.status, 401);
        world.get(LIVE).await.assert_ok();
    }
    assert_eq!((world.nadeo.logins(), world.nadeo.refreshes()), (0, 0));
}

#[tokio::test(start_paused = true)]
async fn renewals_that_do_not_help_are_spaced_out_across_runs() {
    let mut world = World::start(&[]).await;
    world.proxy.close().await;
    world
        .nadeo
        .script(|seen| (!seen.is_auth()).then(|| status(401)));
    for _ in 0..180 {
        assert_eq!(world.run_once(&[], CORE).await.status, 401);
        sleep(secs(20)).await;
    }
    // A dozen on the way up, and then one every five minutes.
    assert!(world.nadeo.logins() <= 28, "{}", world.nadeo.logins());
}

/// Everything answers 401 for 3 s, while callers keep asking.
async fn brief_401s(world: &World, paths: &[&str]) {
    let end = Instant::now() + secs(3);
    world
        .nadeo
        .script(move |_| (Instant::now() < end).then(|| status(401)));
    for reply in world.get_all(paths.iter().map(|&path| path.into())).await {
        assert!(!reply.text().contains("probably wrong"), "{reply:?}");
    }
    tokio::time::sleep_until(end + secs(10)).await;
}

#[tokio::test(start_paused = true)]
async fn a_few_seconds_of_401s_are_over_in_seconds_however_often_they_come() {
    let unpaced: Settings<'_> = &[("rate", "off")];
    for (settings, restarted) in [(unpaced, false), (unpaced, true), (&[], false)] {
        let mut world = World::start(settings).await;
        if restarted {
            world.restart(settings).await;
        }
        for n in 0..12 {
            for path in [CORE, LIVE, MEET, &name_of(2 * n)] {
                world.get(path).await.assert_ok();
            }
            brief_401s(&world, &[CORE, LIVE, MEET, &name_of(2 * n + 1)]).await;
            world.get("/_proxy/ready").await.assert_ok();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_few_seconds_of_401s_do_not_hold_up_a_pasted_pair() {
    let nadeo = Simulator::new(Options::default());
    let (access, refresh) = nadeo.issue("NadeoServices");
    let world = World::cold(nadeo, &pasted(&format!("{access} {refresh}")));
    for _ in 0..4 {
        world.get(CORE).await.assert_ok();
        brief_401s(&world, &[CORE]).await;
        world.get(CORE).await.assert_ok();
        sleep(secs(900)).await;
        world.suspend(Duration::from_hours(2));
        brief_401s(&world, &[CORE]).await;
    }
    world.get(CORE).await.assert_ok();
}
