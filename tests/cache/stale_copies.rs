//! Copies that are served past their lifetime.

use tokio::time::{Instant, sleep};

use crate::support::*;

const TOP_RULE: &str = "[[route]]
path = '/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top'
cache = '30s'
stale_while_revalidate = '10m'";

#[tokio::test(start_paused = true)]
async fn during_a_pause_a_stale_copy_comes_at_once_and_says_so() {
    for path in [live_map(1), map(1), name_of(1)] {
        let world = World::start(&[]).await;
        let fresh = world.get(&path).await;
        sleep(secs(3700)).await;
        world
            .nadeo
            .script(|_| Some(Fault::Answer(answer(429, &[("retry-after", "120")], ""))));
        // The first meets the 429 itself, and the second finds the pause.
        for _ in 0..2 {
            let asked = Instant::now();
            let stale = world.get(&path).await;
            assert_eq!(stale.assert_ok().json(), fresh.json());
            assert!(stale.header("cache-status").contains("fwd=stale; ttl=-"));
            assert!(asked.elapsed() < secs(2));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_old_copy_is_served_at_once_and_refreshed_once() {
    let file = rules(TOP_RULE);
    let directive = [("cache-control", "max-age=30, stale-while-revalidate=600")];
    let by_rule = [("routes_file", file.to_str().unwrap())];
    let ways: [(Settings<'_>, Settings<'_>); 2] = [(&by_rule, &[]), (&[], &directive)];
    for (settings, headers) in ways {
        let world = World::start(settings).await;
        let ask = || world.send(&top(1), headers, "");
        ask().await.assert_ok();
        sleep(secs(60)).await;
        let release = hold(&world.nadeo, |_| true);
        for _ in 0..3 {
            assert_eq!(
                ask().await.header("cache-status"),
                "nadeo-proxy; hit; ttl=-30; detail=stale-while-revalidate"
            );
        }
        drop(release);
        sleep(secs(1)).await;
        assert_eq!(ask().await.header("age"), "1");
        assert_eq!(world.nadeo.calls().len(), 2);
        sleep(secs(630)).await;
        assert!(!ask().await.assert_ok().is_hit());
    }
}

#[tokio::test(start_paused = true)]
async fn refreshes_take_a_tenth_of_the_slots_that_others_want() {
    let file = rules(TOP_RULE);
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    world.get_all((0..20).map(top)).await;
    sleep(secs(120)).await;
    world.nadeo.take_seen();
    world
        .get_all((0..20).map(top).chain((0..40).map(club)))
        .await;
    let refreshes = || world.nadeo.count("length=5");
    assert_eq!(refreshes(), 40 / 9);
    sleep(secs(60)).await;
    assert_eq!(refreshes(), 20);
}

#[tokio::test(start_paused = true)]
async fn a_caller_who_wants_a_fresh_copy_does_not_wait_as_a_refresh_would() {
    let file = rules(TOP_RULE);
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    world.get_all((0..40).map(top)).await;
    sleep(secs(120)).await;
    world.get_all((0..40).map(top)).await;
    let asked = Instant::now();
    let fresh = world
        .send(&top(39), &[("cache-control", "no-cache")], "")
        .await;
    assert!(!fresh.assert_ok().is_hit() && asked.elapsed() <= secs(1));
}

#[tokio::test(start_paused = true)]
async fn a_later_rule_with_no_lifetime_keeps_its_route_live() {
    let exempt = format!(
        "/api/token/leaderboard/group/Personal_Best/map/{}/top",
        map_uid(2)
    );
    let file = rules(&format!(
        "{TOP_RULE}\n[[route]]\npath = '{exempt}'\ncache = '0s'"
    ));
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    world.get_all([top(1), top(2)]).await;
    assert!(world.get(&top(1)).await.is_hit());
    assert!(!world.get(&top(2)).await.assert_ok().is_hit());
}

#[tokio::test(start_paused = true)]
async fn a_refresh_that_fails_backs_off_and_the_copy_is_renewed_when_it_works() {
    let file = rules(TOP_RULE);
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    world.get(&top(1)).await.assert_ok();
    sleep(secs(60)).await;
    world.nadeo.take_seen();
    world
        .nadeo
        .script(|seen| (seen.target == top(1)).then(|| status(500)));
    for _ in 0..30 {
        assert!(world.get(&top(1)).await.is_hit());
        sleep(secs(1)).await;
    }
    assert!((2..=4).contains(&world.nadeo.count("length=5")));
    world.nadeo.script(|_| None);
    sleep(secs(30)).await;
    world.get(&top(1)).await.assert_ok();
    sleep(secs(1)).await;
    assert_eq!(world.get(&top(1)).await.header("age"), "1");
}
