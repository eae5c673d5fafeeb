//! The rules that the status suggests.

use serde_json::{Value, json};
use tokio::time::sleep;

use super::TOP;
use crate::support::*;

async fn poll(world: &World, line: &str, headers: Settings<'_>, times: usize) {
    for _ in 0..times {
        world.send(line, headers, "").await.assert_ok();
        sleep(secs(5)).await;
    }
}

async fn suggested(world: &World) -> Vec<Value> {
    serde_json::from_value(world.status().await["suggested_rules"].take()).unwrap()
}

/// Another proxy, which has taken the advice.
async fn with_first_rule(world: &World) -> World {
    let file = rules(suggested(world).await[0]["rule"].as_str().unwrap());
    World::start(&[("routes_file", file.to_str().unwrap())]).await
}

/// The paths of a running cup, and of one that ended days ago.
async fn cups(world: &World) -> [String; 2] {
    let cups = world.get("/api/competitions?length=10").await.json();
    [0, 6].map(|position| format!("/api/competitions/{}", cups[position]["id"]))
}

#[tokio::test(start_paused = true)]
async fn the_rule_that_is_shown_for_a_polled_route_saves_at_least_half() {
    let cups = "/api/cup-of-the-day/current";
    for (line, pause, path, lifetime) in [
        (top(1), 5, TOP, "1m"),
        (cups.into(), 60, cups, "5m"),
        (format!("/live{}", club(1)), 600, "/api/token/club/1", "30m"),
    ] {
        let poll = async |world: &World| {
            for _ in 0..8 {
                world.get(&line).await.assert_ok();
                sleep(secs(pause)).await;
            }
            world.status().await
        };
        let status = poll(&World::start(&[]).await).await;
        let rule = status["suggested_rules"][0]["rule"].as_str().unwrap();
        let expected = format!("[[route]]\npath = \"{path}\"\ncache = \"{lifetime}\"\n");
        assert_eq!(rule, expected);

        let file = rules(rule);
        let status = poll(&World::start(&[("routes_file", file.to_str().unwrap())]).await).await;
        assert!(status["routes"][0]["sent"].as_u64().unwrap() <= 4);
        assert_eq!(status["suggested_rules"], json!([]));
    }
}

#[tokio::test(start_paused = true)]
async fn no_rule_is_shown_for_writes_failures_or_a_members_own_record() {
    let world = World::start(&[]).await;
    let own_record = format!(
        "/api/token/leaderboard/group/Personal_Best/map/{}/club/1",
        map_uid(1)
    );
    world
        .nadeo
        .script(|seen| seen.target.ends_with("/club/1").then(|| status(200)));
    for _ in 0..6 {
        for line in [WRITE, "/nothing", &own_record] {
            world.get(line).await;
        }
    }
    assert_eq!(world.status().await["suggested_rules"], json!([]));
}

#[tokio::test]
async fn the_status_command_shows_the_routes_and_ends_with_a_rule_to_paste() {
    let rig = Rig::start(&[]).await;
    for _ in 0..4 {
        rig.get(&top(1)).await.assert_ok();
    }
    let mut status = rig.nadeo.command(&[("listen", &rig.address.to_string())]);
    let output = run(status.arg("status"), "").await;
    let (table, rule) = output.assert_ok().split_once("\n\n").unwrap();
    assert!(
        table.contains(&format!("{TOP}: 4 asked, 4 sent")),
        "{table}"
    );
    for words in [TOP, "saved 3 requests", "binds every caller", "max-age=60"] {
        assert!(rule.contains(words), "{rule}");
    }
    rig.nadeo.write("rules.toml", rule);
    let mut check = rig.nadeo.command(&[("routes_file", "rules.toml")]);
    run(check.arg("check"), "").await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn the_rule_names_the_route_that_was_polled_and_not_the_last_of_its_family() {
    let world = World::start(&[]).await;
    let [cup, _] = cups(&world).await;
    poll(&world, &format!("{cup}/leaderboard"), &[], 10).await;
    poll(&world, &format!("{cup}/participants"), &[], 2).await;
    let suggested = suggested(&world).await;
    assert_eq!(suggested.len(), 1, "{suggested:?}");
    let path = &suggested[0]["path"];
    assert_eq!(path, "/api/competitions/{competitionId}/leaderboard");
}

#[tokio::test(start_paused = true)]
async fn the_rule_for_a_running_cup_leaves_finished_cups_their_weeks() {
    let world = World::start(&[]).await;
    let [running, _] = cups(&world).await;
    poll(&world, &format!("{running}/leaderboard"), &[], 5).await;

    let world = with_first_rule(&world).await;
    let boards = cups(&world).await.map(|cup| format!("{cup}/leaderboard"));
    for board in &boards {
        world.get(board).await.assert_ok();
        assert!(world.get(board).await.is_hit());
    }
    world.suspend(secs(21 * 24 * 3600));
    assert!(!world.get(&boards[0]).await.assert_ok().is_hit());
    assert!(world.get(&boards[1]).await.is_hit());
}

#[tokio::test(start_paused = true)]
async fn the_rule_for_a_club_leaves_the_routes_beside_it_live() {
    let world = World::start(&[]).await;
    poll(&world, &club(1), &[], 6).await;
    let world = with_first_rule(&world).await;
    for (line, is_kept) in [(club(1), true), (club("mine"), false), (LIVE.into(), false)] {
        world.get(&line).await.assert_ok();
        assert_eq!(world.get(&line).await.is_hit(), is_kept, "{line}");
    }
}

#[tokio::test(start_paused = true)]
async fn no_rule_replaces_one_of_the_owners() {
    let file = rules("[[route]]\npath = '/api/token/club/2/activity'\ncache = '1d'");
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    poll(&world, "/api/token/club/1/activity?length=5", &[], 6).await;
    let path = &suggested(&world).await[0]["path"];
    assert_eq!(path, "/api/token/club/1/activity");
}

#[tokio::test(start_paused = true)]
async fn a_rule_saves_as_many_as_it_says() {
    let world = World::start(&[]).await;
    poll(&world, MEET, &[], 30).await;
    let promised = suggested(&world).await[0]["repeats"].clone();
    let world = with_first_rule(&world).await;
    poll(&world, MEET, &[], 30).await;
    assert_eq!(world.status().await["counters"]["saved"], promised);
}

#[tokio::test(start_paused = true)]
async fn no_rule_is_shown_where_it_cannot_help() {
    let none: [Value; 0] = [];
    for header in [
        ("cache-control", "no-cache"),
        ("cache-control", "max-age=1"),
        ("if-none-match", "\"1\""),
    ] {
        let world = World::start(&[]).await;
        poll(&world, MEET, &[header], 8).await;
        assert_eq!(suggested(&world).await, none, "{header:?}");
    }

    let world = World::start(&[("cache_size", "0")]).await;
    poll(&world, MEET, &[], 8).await;
    assert_eq!(suggested(&world).await, none, "with no cache");

    let world = World::start(&[]).await;
    for _ in 0..8 {
        world.get(MEET).await.assert_ok();
        world.get(WRITE).await.assert_ok();
    }
    assert_eq!(suggested(&world).await, none, "between writes");

    world
        .nadeo
        .script(|seen| (!seen.is_auth()).then(|| status(200)));
    poll(&world, "/api/token/club/1/undocumented", &[], 8).await;
    assert_eq!(suggested(&world).await, none, "outside the catalogue");
}
