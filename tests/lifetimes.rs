//! How long an answer is kept, where its data has a say.

use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::*;

const MONTH: &str = "/api/token/campaign/month?length=1";
const HOUR: u64 = 3600;

#[tokio::test(start_paused = true)]
async fn nothing_is_kept_for_a_minute_at_most() {
    let identities = format!("/webidentities/?accountIdList={}", account_id(1));
    let single = live_map(1);
    for (path, body) in [
        (&*identities, "[]"),
        (ZONES, ""),
        (ZONES, "[]"),
        (&single, "{}"),
        (&name_of(1), "[]"),
    ] {
        let world = World::start(&[]).await;
        world
            .nadeo
            .script(move |seen| (!seen.is_auth()).then(|| Fault::Answer(answer(200, &[], body))));
        world.get(path).await.ok();
        world.nadeo.script(|_| None);
        sleep(secs(60)).await;
        assert!(world.get(path).await.ok().body.len() > 10, "{path} {body}");
    }
}

#[tokio::test(start_paused = true)]
async fn routes_that_look_like_a_map_are_live() {
    let world = World::start(&[]).await;
    world
        .nadeo
        .script(|_| Some(Fault::Answer(answer(200, &[], r#"{"mapList":[1]}"#))));
    for path in [
        "/maps/by-account/",
        "/maps/by-account",
        "/maps/by-author",
        "/maps/favorites",
        "/api/token/map/favorite",
    ] {
        world.get(path).await.ok();
        assert!(!world.get(path).await.ok().is_hit(), "{path}");
    }
}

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
        world.get(path).await.ok();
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
        assert!(!world.get(path).await.ok().is_hit());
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
    world.get(MONTH).await.ok();
    assert!(!world.get(MONTH).await.ok().is_hit());
}

#[tokio::test(start_paused = true)]
async fn what_belongs_to_a_cup_that_ended_over_a_day_ago_is_kept_for_weeks() {
    let world = World::start(&[]).await;
    let cups = world.get("/api/competitions?length=10").await.json();
    // The first is running, and the second ended within half a day.
    for (position, is_kept) in [(0, false), (1, false), (6, true)] {
        let cup = format!("/api/competitions/{}", cups[position]["id"]);
        let rounds = world.get(&format!("{cup}/rounds")).await.json();
        let matches = format!("/api/rounds/{}/matches", rounds[0]["id"]);
        let first_match = world.get(&matches).await.json()["matches"][0].clone();
        let paths = [
            format!("{cup}/leaderboard?length=10"),
            format!(
                "/api/challenges/{}/leaderboard",
                rounds[0]["qualifierChallengeId"]
            ),
            format!("/api/matches/{}/results", first_match["id"]),
            matches,
            cup,
        ];
        for path in &paths {
            world.get(path).await.ok();
        }
        if is_kept {
            world.suspend(secs(21 * 24 * HOUR));
        }
        for path in &paths {
            assert_eq!(world.get(path).await.ok().is_hit(), is_kept, "{path}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_released_rule_that_sets_a_lifetime_still_means_just_that() {
    let file = rules(
        "[[route]]\npath = '/api/competitions/*'\ncache = '0s'\n[[route]]\npath = '/api/token/campaign/*'\ncache = '30s'",
    );
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    let cups = world.get("/api/competitions?length=10").await.json();
    let ended = format!("/api/competitions/{}/leaderboard", cups[6]["id"]);
    world.get(&ended).await.ok();
    assert!(!world.get(&ended).await.ok().is_hit());
    world.get(MONTH).await.ok();
    assert_eq!(
        world.get(MONTH).await.header("cache-status"),
        "nadeo-proxy; hit; ttl=30"
    );
}

#[tokio::test(start_paused = true)]
async fn a_cup_whose_end_is_moved_is_live_again() {
    let mut world = World::start(&[]).await;
    let list = "/api/competitions?length=10";
    let mut cups = world.get(list).await.json();
    let board = format!("/api/competitions/{}/leaderboard", cups[6]["id"]);
    world.get(&board).await.ok();
    assert!(world.get(&board).await.is_hit());

    cups[6]["endDate"] = (world.nadeo.unix_time().as_secs() + HOUR).into();
    let extended = move || Fault::Answer(answer(200, &[], cups.to_string()));
    world
        .nadeo
        .script(move |seen| (seen.target == list).then(&extended));
    world.get(list).await.ok();
    for _ in 0..2 {
        assert!(!world.get(&board).await.ok().is_hit());
        world.restart(&[]).await;
    }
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
    world.get(MONTH).await.ok();
    sleep(secs(3)).await;
    assert_eq!(
        world.get(MONTH).await.json()["monthList"][0]["relativeStart"],
        -4
    );
}

fn tracks(month: &Reply) -> usize {
    let days = month.ok().json()["monthList"][0]["days"].take();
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
                assert_ne!(after.ok().json()[next], before[next], "{wish}");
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
async fn one_that_is_missing_among_others_is_believed_for_a_minute_on_every_path() {
    let [a, b] = [1, 2].map(account_id);
    let [x, y] = [1, 2].map(map_uid);
    let lists = [
        (
            "/api/display-names/account-ids?displayName[]=SimPlayer1&displayName[]=SimPlayer2"
                .to_owned(),
            json!({ "SimPlayer1": a }),
            &b,
        ),
        (
            format!("/api/display-names?accountId[]={a}&accountId[]={b}"),
            json!({ &a: "One" }),
            &b,
        ),
        (
            format!("/maps/by-uid/?mapUidList={x},{y},"),
            json!([{ "mapUid": x }]),
            &y,
        ),
    ];
    for (path, partial, missing) in lists {
        for (merge, wish) in [
            ("true", ""),
            ("false", ""),
            ("true", "max-age=86400"),
            ("true", "stale-while-revalidate=86400"),
        ] {
            let mut world = World::start(&[("merge", merge)]).await;
            let headers = [("cache-control", wish)];
            let mut once = Some(Fault::Answer(answer(200, &[], partial.to_string())));
            world.nadeo.script(move |_| once.take());
            world.send(&path, &headers, "").await.ok();
            world.restart(&[("merge", merge)]).await;
            assert!(world.send(&path, &headers, "").await.is_hit());
            sleep(secs(60)).await;
            let found = world.send(&path, &headers, "").await;
            assert!(found.text().contains(missing), "{path} {merge} {wish}");
            sleep(secs(600)).await;
            assert!(world.get(&path).await.is_hit(), "a whole one lasts");
        }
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
async fn the_newest_answer_stands_when_a_finished_cup_is_corrected() {
    for corrected in ["[]", r#"[{"rank":1}]"#] {
        let mut world = World::start(&[]).await;
        let cups = world.get("/api/competitions?length=10").await.json();
        let board = format!("/api/competitions/{}/leaderboard", cups[6]["id"]);
        world.get(&board).await.ok();
        assert!(world.get(&board).await.is_hit());
        world.nadeo.script(move |seen| {
            (!seen.is_auth()).then(|| Fault::Answer(answer(200, &[], corrected)))
        });
        world
            .send(&board, &[("cache-control", "no-cache")], "")
            .await
            .ok();
        for _ in 0..2 {
            assert_eq!(world.get(&board).await.text(), corrected);
            world.restart(&[]).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_live_answer_replaces_the_older_copy_of_a_caller_with_max_age() {
    let world = World::start(&[]).await;
    let old_will_do = || world.send(LIVE, &[("cache-control", "max-age=600")], "");
    old_will_do().await.ok();
    world
        .nadeo
        .script(|_| Some(Fault::Answer(answer(200, &[], "[2]"))));
    world.get(LIVE).await.ok();
    assert_eq!(old_will_do().await.text(), "[2]");
}

#[tokio::test(start_paused = true)]
async fn rounds_end_by_their_own_date_and_leave_an_ended_qualifier_final() {
    for knows_qualifier in [true, false] {
        let world = World::start(&[]).await;
        // Read with `no-store`, so that the proxy does not learn that the competition has ended.
        let cups = world.send(
            "/api/competitions?length=10",
            &[("cache-control", "no-store")],
            "",
        );
        let id = cups.await.json()[6]["id"].take();
        if knows_qualifier {
            world.get(&format!("/api/challenges/{id}")).await.ok();
        }
        let rounds = world
            .get(&format!("/api/competitions/{id}/rounds"))
            .await
            .json();
        for path in [
            format!(
                "/api/challenges/{}/leaderboard",
                rounds[0]["qualifierChallengeId"]
            ),
            format!("/api/rounds/{}/matches", rounds[0]["id"]),
        ] {
            world.get(&path).await.ok();
            assert!(world.get(&path).await.is_hit(), "{path}");
        }
    }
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

#[tokio::test(start_paused = true)]
async fn a_missing_item_is_asked_for_again_with_the_rest_of_its_list() {
    let world = World::start(&[]).await;
    let mut unknown = Some(Fault::Answer(answer(200, &[], "[]")));
    world.nadeo.script(move |_| unknown.take());
    world.get(&name_of(1)).await.ok();
    sleep(secs(58)).await;
    world.nadeo.script(|_| Some(Fault::Delay(secs(10))));
    let both = format!("{}&accountId[]={}", name_of(1), account_id(2));
    assert!(world.get(&both).await.json()[account_id(1)].is_string());
}

#[tokio::test(start_paused = true)]
async fn the_matches_of_a_round_whose_end_is_moved_are_live_again() {
    const RESULTS: &str = "/api/matches/9/results";
    let world = World::start(&[]).await;
    let now = world.nadeo.unix_time().as_secs();
    for (end, is_final) in [(now - 48 * HOUR, true), (now + HOUR, false)] {
        world.nadeo.script(move |seen| {
            let body = match seen.target.rsplit('/').next()? {
                "rounds" => serde_json::json!([{ "id": 5, "endDate": end }]),
                "matches" => serde_json::json!({ "matches": [{ "id": 9 }] }),
                _ => serde_json::json!({ "results": [1] }),
            };
            Some(Fault::Answer(answer(200, &[], body.to_string())))
        });
        for path in [
            "/api/competitions/1/rounds",
            "/api/rounds/5/matches",
            RESULTS,
        ] {
            world.get(path).await.ok();
        }
        assert_eq!(world.get(RESULTS).await.is_hit(), is_final);
    }
}
