//! Old spellings, the other list routes, and a single map that is served from its list.

use serde_json::Value;

use crate::support::*;
use sim::map_id;

const CAMPAIGN: &str = "/api/campaign/official?length=1";
/// With the fields by which earlier releases shared items.
const OLD_RULES: &str = r#"
[[route]]
path = "/maps/"
list = { commas = "mapUidList", ids = "uid", same_as = "/maps/by-uid/", answer = { shape = "array", id = "mapUid" } }
[[route]]
path = "/maps/{mapId}"
item_of = "/maps/by-id/"
[[route]]
path = "/api/token/map/{mapUid}"
item_of = "/api/token/map/get-multiple"
"#;

#[tokio::test(start_paused = true)]
async fn every_list_route_merges_whatever_the_order_of_its_parameters() {
    let targets: [fn(u64) -> String; 8] = [
        |n| format!("/maps/?mapUidList={}", map_uid(n)),
        |n| format!("/maps/?mapIdList={}", map_id(n)),
        |n| format!("/webidentities/?accountIdList={}", account_id(n)),
        |n| format!("/accounts/skins/?accountIdList={}", account_id(n)),
        |n| either_order("/v2/mapRecords/", "mapId", n),
        |n| either_order("/mapRecords/", "mapIdList", n),
        |n| {
            format!(
                "/api/matchmaking/2/progression/players?players[]={}",
                account_id(n)
            )
        },
        |n| {
            format!(
                "/api/matchmaking/2/leaderboard/players?players[]={}",
                account_id(n)
            )
        },
    ];
    for target in targets {
        let world = World::start(&[]).await;
        let merged = world.get_all((1..=20).map(target)).await;
        assert!(world.nadeo.calls().len() <= 2, "{}", target(1));
        let direct = World::start(&[("merge", "false")])
            .await
            .get_all((1..=20).map(target))
            .await;
        let json = |replies: Vec<Reply>| {
            replies
                .iter()
                .map(|reply| reply.assert_ok().json())
                .collect::<Vec<_>>()
        };
        assert_eq!(json(merged), json(direct));
    }
}

fn either_order(path: &str, map_parameter: &str, n: u64) -> String {
    let mut parameters = [
        format!("accountIdList={}", account_id(n)),
        format!("{map_parameter}={}", map_id(1)),
    ];
    parameters.rotate_left(n as usize % 2);
    format!("{path}?{}", parameters.join("&"))
}

#[tokio::test(start_paused = true)]
async fn an_old_spelling_is_split_like_the_new_one() {
    let world = World::start(&[]).await;
    let uids: Vec<String> = (0..700).map(map_uid).collect();
    let maps = world
        .get(&format!("/maps/?mapUidList={}", uids.join(",")))
        .await;
    assert_eq!(maps.assert_ok().json().as_array().unwrap().len(), 700);
}

#[tokio::test(start_paused = true)]
async fn each_route_keeps_its_own_items_whatever_an_old_rule_says() {
    let file = rules(OLD_RULES);
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    for n in 1..=3 {
        for path in [
            map(n),
            format!("/maps/?mapUidList={}", map_uid(n)),
            format!("/maps/by-id/?mapIdList={}", map_id(n)),
            format!("/maps/{}", map_id(n)),
        ] {
            let first = world.get(&path).await;
            assert!(
                !first
                    .assert_ok()
                    .header("cache-status")
                    .contains("other-spelling")
            );
            assert!(world.get(&path).await.is_hit());
        }
    }
}

#[tokio::test]
async fn check_names_the_old_fields_that_share_nothing() {
    let nadeo = Nadeo::start().await;
    nadeo.write("rules.toml", OLD_RULES);
    let mut command = nadeo.command(&[("routes_file", "rules.toml")]);
    let output = run(command.arg("check"), "").await;
    output.assert_ok();
    for words in [
        "`list.same_as` in the rule for /maps/",
        "`item_of` in the rule for /maps/{mapId}",
    ] {
        assert!(output.err.contains(words), "{output:?}");
    }
    assert_eq!(output.err.matches("shares nothing").count(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_rule_makes_a_single_route_and_its_list_serve_each_other() {
    let file = rules("[[route]]\npath = '/maps/{mapId}'\nsame_item_as = '/maps/by-id/'");
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    let single = |n| format!("/maps/{}", map_id(n));
    let listed = |n| format!("/maps/by-id/?mapIdList={}", map_id(n));
    for (first, second) in [(single(1), listed(1)), (listed(2), single(2))] {
        world.get(&first).await.assert_ok();
        let hit = world.get(&second).await;
        assert!(
            hit.header("cache-status")
                .ends_with("detail=other-spelling")
        );
        let direct = world.send(&second, &[("cache-control", "no-store")], "");
        assert_eq!(hit.body, direct.await.body);
    }
}

#[tokio::test(start_paused = true)]
async fn single_maps_that_wait_together_leave_as_a_list_and_an_unknown_one_gets_its_own_answer() {
    let world = World::start(&[]).await;
    let unknown = format!("/api/token/map/{}", sim::unknown_map_uid(1));
    let replies = world.get_all((0..20).map(live_map).chain([unknown])).await;
    for (n, reply) in (0..20).zip(&replies) {
        assert_eq!(reply.assert_ok().json()["uid"], map_uid(n));
        assert!(reply.header("cache-status").ends_with("detail=from-list"));
    }
    assert_eq!((replies[20].status, world.nadeo.calls().len()), (500, 2));
}

async fn campaign_maps(world: &World) -> Vec<String> {
    let campaign = world.get(CAMPAIGN).await.json();

    world.nadeo.take_seen();
    let playlist = campaign["campaignList"][0]["playlist"].as_array().unwrap();
    playlist
        .iter()
        .map(|entry| format!("/api/token/map/{}", entry["mapUid"].as_str().unwrap()))
        .collect()
}

#[tokio::test(start_paused = true)]
async fn single_maps_come_from_the_list_and_are_the_same() {
    let world = World::start(&[]).await;
    let paths = campaign_maps(&world).await;
    let mut answers: Vec<Value> = Vec::new();
    for path in &paths {
        answers.push(world.get(path).await.assert_ok().json());
    }
    assert_eq!(world.nadeo.calls().len(), 1);
    for (path, answer) in paths.iter().zip(answers) {
        assert_eq!(
            answer,
            world
                .send(path, &[("cache-control", "no-store")], "")
                .await
                .json()
        );
    }
    // Nadeo's own answer, which no list gives.
    let unknown = format!("/api/token/map/{}", sim::unknown_map_uid(1));
    assert_eq!(world.get(&unknown).await.status, 500);
}

#[tokio::test(start_paused = true)]
async fn where_single_and_list_differ_a_rule_keeps_them_apart() {
    let file = rules("[[route]]\npath = '/api/token/map/{mapUid}'\nsame_item_as = ''");
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    let paths = campaign_maps(&world).await;
    world.nadeo.script(|seen| {
        let is_single = seen.target.starts_with("/api/token/map/") && !seen.target.contains('?');
        is_single.then(|| {
            Fault::Answer(answer(
                200,
                &[],
                format!(r#"{{"alone":"{}"}}"#, seen.target),
            ))
        })
    });
    for path in &paths {
        assert_eq!(world.get(path).await.json()["alone"], *path);
    }
    assert_eq!(world.nadeo.calls().len(), paths.len());
}

#[tokio::test(start_paused = true)]
async fn a_map_that_came_from_the_list_has_a_stale_copy_for_an_outage_alone() {
    let world = World::start(&[]).await;
    let paths = campaign_maps(&world).await;
    let mut fresh = Vec::new();
    for path in &paths {
        fresh.push(world.get(path).await.assert_ok().json());
    }
    world.suspend(secs(3700));
    world.get(LIVE).await.assert_ok();
    world
        .nadeo
        .script(|_| Some(Fault::Answer(answer(503, &[("retry-after", "60")], ""))));
    for (path, fresh) in paths.iter().zip(fresh) {
        let stale = world.get(path).await;
        assert_eq!(stale.assert_ok().json(), fresh);
        assert!(stale.header("cache-status").contains("fwd=stale; ttl=-"));
    }

    world.nadeo.script(|seen| {
        let is_map = seen.target.starts_with("/api/token/map/");
        is_map.then(|| Fault::Answer(answer(200, &[], r#"{"new":true}"#)))
    });
    tokio::time::sleep(secs(130)).await;
    // The list is now of no use, which must not bring the old copy back.
    for path in &paths[..3] {
        assert_eq!(world.get(path).await.json()["new"], true);
    }
}

#[tokio::test(start_paused = true)]
async fn a_list_that_lacks_what_the_single_route_has_is_not_tried_again_by_the_next_process() {
    let mut world = World::start(&[]).await;
    world.nadeo.script(|seen| {
        let nothing = || Fault::Answer(answer(200, &[], r#"{"mapList":[],"itemCount":0}"#));
        seen.target.contains("get-multiple").then(nothing)
    });
    let paths = campaign_maps(&world).await;
    for run in paths.chunks(5) {
        world.get(CAMPAIGN).await.assert_ok();
        for path in run {
            world.get(path).await.assert_ok();
        }
        world.restart(&[]).await;
        tokio::time::sleep(secs(61)).await;
    }
    assert_eq!(world.nadeo.calls().len(), paths.len() + 1);
}
