//! How soon a tool is served again after a fault, in HTTP/1.1 and HTTP/2.

use std::time::Duration;

use tokio::time::{Instant, sleep, timeout};

use crate::support::*;

/// Asks once a second, and gives up on each request after 5 s. Gives the time until it was served.
async fn poll_until_served(world: &World, line: &str) -> Duration {
    let started = Instant::now();
    loop {
        if timeout(secs(5), world.get(line))
            .await
            .is_ok_and(|reply| reply.status == 200)
        {
            return started.elapsed();
        }
        assert!(started.elapsed() < secs(900), "{line} is never served");
        sleep(secs(1)).await;
    }
}

fn fail_live_for(world: &World, span: Duration, fault: MakeFault) {
    let end = Instant::now() + span;
    let fails = move |seen: &Seen| seen.api == "live" && seen.at < end;
    world.nadeo.script(move |seen| fails(seen).then(fault));
}

#[tokio::test(start_paused = true)]
async fn an_outage_of_15_seconds_is_over_within_15_more() {
    let faults: [MakeFault; 3] = [
        || Fault::Drop,
        || Fault::Delay(Duration::from_hours(1)),
        || Fault::Answer(answer(502, &[("connection", "close")], "")),
    ];
    for fault in faults {
        for is_http2 in [false, true] {
            let world = World::start(&[]).await;
            if is_http2 {
                world.network.use_http2();
            }
            world.get(LIVE).await.assert_ok();
            fail_live_for(&world, secs(15), fault);
            let took = poll_until_served(&world, LIVE).await;
            assert!((secs(15)..secs(30)).contains(&took), "{took:?}");
            let version = world.nadeo.calls()[0].version;
            assert_eq!(version == http::Version::HTTP_2, is_http2);
            // The requests that were lost time out only now.
            for _ in 0..60 {
                world.get(LIVE).await.assert_ok();
                sleep(secs(1)).await;
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_lost_network_uses_no_try() {
    let world = World::start(&[]).await;
    fail_live_for(&world, secs(10), || Fault::Drop);
    world.get_all((0..20).map(club)).await;
    world.network.refuse_connections(true);
    for n in 0..200 {
        assert_eq!(world.get(&club(n)).await.status, 502);
        sleep(secs(1)).await;
    }
    world.network.refuse_connections(false);
    world.get(&club(0)).await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_revoked_core_token_is_replaced_though_a_public_route_answers() {
    let world = World::start(&[]).await;
    world.nadeo.revoke_all();
    let routes = async {
        for _ in 0..5 {
            world.get("/api/routes?usage=Client").await.assert_ok();
        }
    };
    tokio::join!(world.get(CORE), routes).0.assert_ok();
    world.get("/_proxy/ready").await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_revoked_token_is_replaced_though_every_caller_gives_up() {
    let world = World::start(&[("rate", "0.3"), ("sustained_rate", "0.3")]).await;
    sleep(secs(10)).await;
    world.nadeo.revoke_all();
    assert!(timeout(secs(5), world.get(LIVE)).await.is_err());
    sleep(secs(30)).await;
    timeout(secs(1), world.get(LIVE)).await.unwrap().assert_ok();
}

#[tokio::test(start_paused = true)]
async fn writes_are_served_while_the_probes_own_route_fails() {
    let world = World::start(&[]).await;
    world
        .nadeo
        .script(|seen| seen.target.contains("/month").then(|| status(500)));
    for n in 0..10 {
        for _ in 0..8 {
            world.get("/api/token/campaign/month?length=1").await;
            sleep(secs(1)).await;
        }
        world
            .get(&format!("POST {}/edit", club(n)))
            .await
            .assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn a_tool_that_takes_every_try_for_a_private_club_keeps_nobody_out() {
    let world = World::start(&[]).await;
    let end = Instant::now() + secs(15);
    world.nadeo.script(move |seen| match seen.at < end {
        true => Some(status(502)),
        false => (seen.target == club(2)).then(|| status(403)),
    });
    let private = async {
        loop {
            world.get(&club(2)).await;
            sleep(Duration::from_millis(50)).await;
        }
    };
    let line = club(1);
    tokio::select! {
        never = private => never,
        took = poll_until_served(&world, &line) => assert!(took < secs(25), "{took:?}"),
    }
}

#[tokio::test(start_paused = true)]
async fn a_run_that_ends_while_its_probe_is_out_holds_no_later_one() {
    let mut world = World::start(&[]).await;
    world.proxy.close().await;
    let end = Instant::now() + secs(9);
    world.nadeo.script(move |seen| match seen.at < end {
        true if seen.target.contains("/month") && end - seen.at < secs(5) => {
            Some(Fault::Delay(Duration::from_hours(1)))
        }
        true => Some(status(502)),
        false => None,
    });
    let run = world.exec(&[]);
    while world.nadeo.count("offset=0") < 2 {
        ask(&run, LIVE).await;
        sleep(Duration::from_millis(100)).await;
    }
    drop(run);
    sleep(end + secs(1) - Instant::now()).await;
    world.run_once(&[], LIVE).await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn after_nadeos_name_moves_the_new_address_is_used() {
    for is_http2 in [false, true] {
        let world = World::start(&[]).await;
        if is_http2 {
            world.network.use_http2();
        }
        world.get(LIVE).await.assert_ok();
        world.nadeo.script(|_| Some(status(503)));
        let new = Simulator::new(Options::default());
        new.script(|_| Some(status(200)));
        world.network.move_to(new);
        assert!(poll_until_served(&world, LIVE).await < secs(15));
    }
}

#[tokio::test(start_paused = true)]
async fn one_processs_short_timeout_holds_no_other() {
    let world = World::start(&[]).await;
    world.nadeo.script(|_| Some(Fault::Delay(secs(2))));
    let impatient = world.another(&[("timeout", "1s")]);
    for n in 0..10 {
        assert_eq!(ask(&impatient, &club(n)).await.status, 504);
    }
    ask(&impatient, &club(0))
        .await
        .problem(504, "holds requests back");
    world.get(&club(0)).await.assert_ok();
}

/// The files can then be neither written, nor read as JSON.
#[cfg(target_os = "linux")]
fn fill_the_disk(world: &World) {
    for name in ["pace.json", "health.json"] {
        let path = world.folder.path().join(name);
        let _ = std::fs::remove_file(&path);
        std::os::unix::fs::symlink("/dev/full", path).unwrap();
    }
}

#[cfg(target_os = "linux")]
#[tokio::test(start_paused = true)]
async fn a_disk_that_fills_during_an_outage_on_many_routes_stops_nothing_afterwards() {
    let world = World::start(&[]).await;
    fail_live_for(&world, secs(30), || retry_after(503, 30));
    let routes: Vec<String> = ('a'..='t').map(|word| club(format!("1/{word}"))).collect();
    world.get_all(routes[..10].to_vec()).await;
    fill_the_disk(&world);
    world.get_all(routes[10..].to_vec()).await;

    sleep(secs(60)).await;
    world.nadeo.script(|_| Some(status(200)));
    for line in routes {
        assert_prompt(world.get(&line), secs(2)).await;
    }
}

#[cfg(target_os = "linux")]
#[tokio::test(start_paused = true)]
async fn with_a_full_disk_it_goes_on_from_memory() {
    let world = World::start(&[]).await;
    fill_the_disk(&world);
    fail_live_for(&world, secs(15), || status(502));
    assert!(poll_until_served(&world, LIVE).await < secs(30));
    assert!(world.nadeo.calls().len() < 15);
    assert!(
        world.status().await["problems"]
            .to_string()
            .contains("cannot keep the pace")
    );
}
