//! An answer that counts down to a moment is kept until then, and goes on counting.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::*;

const HOUR: u64 = 3600;

#[tokio::test(start_paused = true)]
async fn a_cached_campaign_counts_down_as_nadeo_would_and_lasts_an_hour_at_most() {
    for path in [
        MONTH,
        "/api/campaign/official?length=1",
        "/api/token/campaign/official",
        "/api/campaign/weekly-shorts",
    ] {
        let world = World::start(&[]).await;
        world.suspend(world.nadeo.until_next_track() + secs(2 * HOUR));
        world.get(path).await.assert_ok();
        let asked = tokio::time::Instant::now();
        sleep(secs(1500)).await;
        let cached = world.get(path).await;
        assert!(
            cached
                .header("cache-status")
                .ends_with("detail=data-lifetime"),
            "{cached:?}"
        );
        let live = world.send(path, &[("cache-control", "no-store")], "").await;
        assert!(
            agree_within_a_second(&cached.json(), &live.json()),
            "{path}"
        );
        tokio::time::sleep_until(asked + secs(HOUR)).await;
        assert!(!world.get(path).await.assert_ok().is_hit());
    }
}

fn agree_within_a_second(cached: &Value, live: &Value) -> bool {
    match (cached, live) {
        (Value::Object(cached), Value::Object(live)) => {
            cached.len() == live.len()
                && cached.iter().all(|(name, value)| match value.as_i64() {
                    Some(seconds) if name.starts_with("relative") => {
                        (seconds - live[name].as_i64().unwrap()).abs() <= 1
                    }
                    _ => agree_within_a_second(value, &live[name]),
                })
        }
        (Value::Array(cached), Value::Array(live)) => {
            cached.len() == live.len()
                && cached
                    .iter()
                    .zip(live)
                    .all(|(cached, live)| agree_within_a_second(cached, live))
        }
        _ => cached == live,
    }
}

#[tokio::test(start_paused = true)]
async fn the_month_is_not_served_past_the_moment_that_it_names() {
    let world = World::start(&[]).await;
    world.suspend(world.nadeo.until_next_track() + secs(23 * HOUR + 1800));
    let before = world.get(MONTH).await.json();
    sleep(world.nadeo.until_next_track() + Duration::from_millis(1)).await;
    let after = world.get(MONTH).await.json();
    assert_eq!(
        after["nextRequestTimestamp"],
        before["nextRequestTimestamp"].as_u64().unwrap() + 24 * HOUR
    );
}

#[tokio::test(start_paused = true)]
async fn a_campaign_that_names_no_moment_stays_live() {
    let world = World::start(&[]).await;
    let body = r#"{"campaignList":[1],"relativeNextRequest":-1}"#;
    world
        .nadeo
        .script(move |_| Some(Fault::Answer(answer(200, &[], body))));
    world.get(MONTH).await.assert_ok();
    assert!(!world.get(MONTH).await.assert_ok().is_hit());
}

#[tokio::test(start_paused = true)]
async fn a_month_that_was_kept_under_a_fixed_lifetime_makes_no_later_process_late() {
    let file = rules("[[route]]\npath = '/api/token/campaign/month'\ncache = '10s'");
    let mut world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    world.suspend(world.nadeo.until_next_track() + secs(23 * HOUR + 1800));
    let before = world.get(MONTH).await.json();
    world.restart(&[]).await;
    sleep(world.nadeo.until_next_track() + secs(1)).await;
    let after = world.get(MONTH).await.json();
    assert_ne!(
        after["nextRequestTimestamp"],
        before["nextRequestTimestamp"]
    );
}

#[tokio::test(start_paused = true)]
async fn a_track_that_began_a_second_ago_goes_on_counting() {
    let world = World::start(&[]).await;
    let body = r#"{"monthList":[{"relativeStart":-1}],"relativeNextRequest":9000}"#;
    world
        .nadeo
        .script(move |_| Some(Fault::Answer(answer(200, &[], body))));
    world.get(MONTH).await.assert_ok();
    sleep(secs(3)).await;
    assert_eq!(
        world.get(MONTH).await.json()["monthList"][0]["relativeStart"],
        -4
    );
}

fn tracks(month: &Reply) -> usize {
    let days = month.assert_ok().json()["monthList"][0]["days"].take();
    let has_track = |day: &&Value| day["mapUid"] != "";
    days.as_array().unwrap().iter().filter(has_track).count()
}

#[tokio::test(start_paused = true)]
async fn no_pause_outage_rule_or_directive_serves_yesterdays_track() {
    let file = rules(
        "[[route]]\npath = '/api/token/campaign/month'\ncache = '1d'\nstale_while_revalidate = '1d'",
    );
    let by_rule = [("routes_file", file.to_str().unwrap())];
    let ways: [(Settings<'_>, &str); 4] = [
        (&[], ""),
        (&[], "max-age=86400"),
        (&[], "stale-while-revalidate=86400"),
        (&by_rule, ""),
    ];
    for (settings, wish) in ways {
        for is_down in [false, true] {
            let mut world = World::start(settings).await;
            world.suspend(world.nadeo.until_next_track() + secs(24 * HOUR - 600));
            let headers = [("cache-control", wish)];
            let before = world.send(MONTH, &headers, "").await.json();
            world.restart(settings).await;
            sleep(world.nadeo.until_next_track()).await;
            let mut pause = Some(Fault::Answer(answer(429, &[("retry-after", "2")], "")));
            world.nadeo.script(move |_| {
                if is_down {
                    Some(status(502))
                } else {
                    pause.take()
                }
            });
            let other_tool = tokio::spawn(world.get(LIVE));
            sleep(Duration::from_millis(600)).await;
            let after = world.send(MONTH, &headers, "").await;
            if is_down {
                assert_eq!(after.status, 502, "{wish}");
            } else {
                let next = "nextRequestTimestamp";
                assert_ne!(after.assert_ok().json()[next], before[next], "{wish}");
            }
            other_tool.await.unwrap();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_track_that_nadeo_names_late_is_found_seconds_later() {
    let late = || Options {
        month_lag: secs(3),
        ..Options::default()
    };
    // The countdown to the next track may stop at zero meanwhile, or start again without it.
    let without = r#"{"monthList":[{"days":[{"mapUid":"","relativeStart":-1}]}],"relativeNextRequest":86399}"#;
    for starts_again in [false, true] {
        let world = World::cold(Simulator::new(late()), &[]);
        world.suspend(world.nadeo.until_next_track() + secs(24 * HOUR - 30));
        sleep(world.nadeo.until_next_track() + secs(1)).await;
        let mut once = starts_again.then(|| Fault::Answer(answer(200, &[], without)));
        world.nadeo.script(move |_| once.take());
        let lagging = tracks(&world.get(MONTH).await);
        sleep(secs(15)).await;
        let caught_up = tracks(&world.get(MONTH).await);
        let direct = tracks(
            &world
                .send(MONTH, &[("cache-control", "no-store")], "")
                .await,
        );
        assert!(caught_up == direct && caught_up != lagging);
    }
}

#[tokio::test(start_paused = true)]
async fn an_empty_page_ends_with_its_countdown() {
    let world = World::start(&[]).await;
    let shorts = "/api/campaign/weekly-shorts?length=1";
    let newest = world.get(shorts).await.json();
    world.suspend(secs(newest["relativeNextRequest"].as_u64().unwrap() - 20));
    let last_page = format!("{shorts}&offset={}", newest["itemCount"]);
    assert_eq!(
        world.get(&last_page).await.json()["campaignList"],
        json!([])
    );
    sleep(secs(25)).await;
    assert!(world.get(&last_page).await.json()["campaignList"][0].is_object());
}

#[tokio::test(start_paused = true)]
async fn callers_after_the_new_track_do_not_share_a_slow_answer_from_before_it() {
    let world = World::start(&[]).await;
    world.suspend(world.nadeo.until_next_track() + secs(24 * HOUR - 30));
    sleep(world.nadeo.until_next_track() - secs(2)).await;
    let release = hold(&world.nadeo, |seen| seen.target == MONTH);
    let before = tokio::spawn(world.get(MONTH));
    sleep(secs(3)).await;
    let after = [(); 5].map(|()| tokio::spawn(world.get(MONTH)));
    sleep(secs(1)).await;
    drop(release);
    let next = |reply: Reply| reply.json()["nextRequestTimestamp"].as_u64().unwrap();
    let before = next(before.await.unwrap());
    for reply in after {
        assert_eq!(next(reply.await.unwrap()), before + 24 * HOUR);
    }
    assert_eq!(world.nadeo.count(MONTH), 2);
}
