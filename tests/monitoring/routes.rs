//! Where the budget goes, and the rules that would save it.

use serde_json::json;
use tokio::time::sleep;

use crate::support::*;

const TOP: &str = "/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top";

#[tokio::test(start_paused = true)]
async fn routes_come_heaviest_first_under_the_metrics_labels() {
    let world = World::start(&[]).await;
    let others = ["/nothing", "/api/token/nothing"];
    for line in [&[ZONES; 4][..], &others, &[&top(1), &top(2), &top(3)]].concat() {
        world.get(line).await;
    }
    world.get("POST /v2/authentication/token/basic").await.ok();
    let status = world.status().await;
    let expected = json!([
        { "route": TOP, "asked": 3, "sent": 3 },
        { "route": "other", "asked": 2, "sent": 2 },
        { "route": ZONES, "asked": 4, "sent": 1 },
    ]);
    assert_eq!(status["routes"], expected);
    assert_eq!(status["suggested_rules"], json!([]));
}

#[tokio::test(start_paused = true)]
async fn a_request_counts_as_asked_before_it_is_answered() {
    let world = World::start(&[]).await;
    let _held = hold(&world.nadeo, |seen| seen.target == ZONES);
    tokio::spawn(world.get(ZONES));
    sleep(secs(5)).await;
    assert_eq!(world.status().await["routes"][0]["asked"], 1);
}

#[tokio::test(start_paused = true)]
async fn the_rule_that_is_shown_for_a_polled_route_saves_at_least_half() {
    let cups = "/api/cup-of-the-day/current";
    for (line, pause, path, lifetime) in [
        (top(1), 5, TOP, "1m"),
        (cups.into(), 60, cups, "5m"),
        (
            format!("/live{}", club(1)),
            600,
            "/api/token/club/{id}",
            "30m",
        ),
    ] {
        let poll = async |world: &World| {
            for _ in 0..8 {
                world.get(&line).await.ok();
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
        rig.get(&top(1)).await.ok();
    }
    let mut status = rig.nadeo.command(&[("listen", &rig.address.to_string())]);
    let output = run(status.arg("status"), "").await;
    let (table, rule) = output.ok().split_once("\n\n").unwrap();
    assert!(
        table.contains(&format!("{TOP}: 4 asked, 4 sent")),
        "{table}"
    );
    assert!(rule.contains(TOP), "{rule}");
    rig.nadeo.write("rules.toml", rule);
    let mut check = rig.nadeo.command(&[("routes_file", "rules.toml")]);
    run(check.arg("check"), "").await.ok();
}
