//! A route, account or process in trouble holds up no other.

use std::time::Duration;

use tokio::time::sleep;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_throttled_login_holds_no_request_that_has_a_token() {
    let world = World::start(&[]).await;
    fail(&world, "/authentication/", || retry_after(429, 120));
    while world.nadeo.refreshes() == 0 {
        sleep(secs(1)).await;
    }
    assert_prompt(world.get(LIVE), secs(1)).await;
}

#[tokio::test(start_paused = true)]
async fn one_routes_retry_after_holds_that_route_alone_across_a_restart() {
    // The second is the route of Live's own probe.
    let month: fn(u64) -> String = |n| format!("/api/token/campaign/month?length=1&offset={n}");
    for (words, line) in [("/top", top as fn(u64) -> String), ("/month", month)] {
        let mut world = World::start(&[]).await;
        fail(&world, words, || retry_after(503, 600));
        assert_eq!(world.get(&line(1)).await.status, 503);
        for _ in 0..2 {
            sleep(secs(5)).await;
            assert_prompt(world.get(LIVE), secs(1)).await;
            let held = world.get(&line(2)).await;
            let wait = held.problem(503, "route").header("retry-after");
            assert!(wait.parse::<u64>().unwrap() > 580, "{wait}");
            world.restart(&[]).await;
        }
        world.nadeo.script(|_| None);
        sleep(secs(590)).await;
        world.get(&line(2)).await.assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn one_routes_retry_after_does_not_lengthen_a_later_outage() {
    let world = World::start(&[]).await;
    fail(&world, "/top", || retry_after(503, 600));
    world.get(&top(1)).await;
    sleep(secs(60)).await;
    fail(&world, "/", || status(503));
    world.get_all((0..8).map(club)).await;
    world.nadeo.script(|_| None);
    sleep(secs(5)).await;
    world.get(&club(0)).await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_short_retry_after_on_one_route_delays_no_other() {
    let world = World::start(&[]).await;
    fail(&world, "/top", || retry_after(503, 5));
    let unlucky = tokio::spawn(world.get(&top(1)));
    for path in [LIVE, CORE].repeat(10) {
        assert_prompt(world.get(path), secs(2)).await;
    }
    assert_eq!(unlucky.await.unwrap().status, 503);
}

#[tokio::test(start_paused = true)]
async fn routes_that_work_are_served_though_the_probe_is_closed_too() {
    let world = World::start(&[]).await;
    fail(&world, "/api/competitions", || status(403));
    for id in 0..5 {
        assert_eq!(
            world.get(&format!("/api/competitions/{id}")).await.status,
            403
        );
    }
    sleep(secs(30)).await;
    assert_prompt(world.get(MEET), secs(1)).await;
    for id in 5..30 {
        assert_eq!(
            world.get(&format!("/api/competitions/{id}")).await.status,
            403
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_banned_account_holds_no_other_on_its_folder() {
    let faults: [MakeFault; 2] = [|| status(403), || retry_after(503, 600)];
    for fault in faults {
        let world = World::start(&[]).await;
        let (token, _) = world.nadeo.issue("NadeoLiveServices");
        let banned = world.another(&[&pasted(&token)[..], &[("user_agent", "banned")]].concat());
        world
            .nadeo
            .script(move |seen| (seen.headers["user-agent"] == "banned").then(fault));
        for id in 0..10 {
            ask(&banned, &club(id)).await;
        }
        ask(&banned, &club(0)).await.problem(503, "holds");
        assert_prompt(world.get(&club(0)), secs(1)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn one_accounts_slow_login_holds_up_no_other() {
    let nadeo = Simulator::new(Options::default());
    let (_, refresh) = nadeo.issue("NadeoServices");
    nadeo.skip(secs(1800));
    let world = World::cold(nadeo, &[]);
    fail(&world, "/basic", || Fault::Delay(secs(25)));
    sleep(secs(2)).await;
    assert_prompt(ask(&world.another(&pasted(&refresh)), CORE), secs(2)).await;
}

#[tokio::test(start_paused = true)]
async fn those_who_pass_over_a_stopped_holder_log_in_once_between_them() {
    let nadeo = Simulator::new(Options {
        latency: secs(2),
        ..Options::default()
    });
    let mut world = World::cold(nadeo, &[]);
    sleep(secs(10)).await;
    world.proxy.close().await;
    world.suspend(Duration::from_hours(2));
    let _stopped = world.freeze_leases();
    world.nadeo.take_seen();
    let runs = (0..4).map(|_| world.run_once(&[], LIVE));
    for reply in futures_util::future::join_all(runs).await {
        reply.assert_ok();
    }
    assert_eq!(world.nadeo.logins(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_lease_whose_holder_is_stopped_is_passed_over_within_a_tools_timeout() {
    for has_password in [true, false] {
        let nadeo = Simulator::new(Options::default());
        let (_, refresh) = nadeo.issue("NadeoLiveServices");
        nadeo.skip(secs(1800));
        let settings = if has_password {
            Vec::new()
        } else {
            pasted(&refresh)
        };
        let mut world = World::cold(nadeo, &settings);
        sleep(secs(5)).await;
        world.proxy.close().await;
        world.suspend(Duration::from_hours(2));
        let _stopped = world.freeze_leases();
        world.nadeo.take_seen();
        assert_prompt(world.run_once(&settings, LIVE), secs(14)).await;
        // The stopped one may have spent the refresh token, so only those with no choice use it.
        assert_eq!(world.nadeo.refreshes(), usize::from(!has_password));
    }
}

#[cfg(unix)]
#[tokio::test]
async fn a_run_that_is_stopped_during_its_login_holds_up_no_later_one() {
    const HOST: &str = "live-services.trackmania.nadeo.live";
    let nadeo = Nadeo::start().await;
    let login = hold(&nadeo, |seen| seen.body.ends_with(b"LiveServices\"}"));
    // With so long a timeout, only noticing the stop can end the wait.
    let settings = [("timeout", "1h"), ("max_wait", "1h")];
    let stopped = Tool::start(nadeo.command(&settings)).await;
    let first_call = stopped.call(HOST, LIVE);
    tokio::select! {
        reply = first_call => panic!("it has no token yet: {reply:?}"),
        () = until("the login is sent", async || nadeo.logins() == 1) => {}
    }
    stopped.process.signal("STOP");
    drop(login);

    let later = Tool::start(nadeo.command(&settings)).await;
    let reply = tokio::time::timeout(secs(90), later.call(HOST, LIVE)).await;
    stopped.process.signal("CONT");
    reply.expect("it waits for the stopped run").assert_ok();
    stopped.call(HOST, LIVE).await.assert_ok();
}
