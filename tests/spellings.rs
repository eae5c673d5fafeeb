//! Old spellings, the other list routes, and one route served from another.

use serde_json::Value;

use crate::support::*;
use sim::map_id;

const CAMPAIGN: &str = "/api/campaign/official?length=1";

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
                .map(|reply| reply.ok().json())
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
    assert_eq!(maps.ok().json().as_array().unwrap().len(), 700);
}

#[tokio::test(start_paused = true)]
async fn one_spelling_serves_another_only_once_they_were_seen_to_agree() {
    let world = World::start(&[]).await;
    let old = |n| format!("/maps/?mapUidList={}", map_uid(n));
    world.get_all((1..=3).map(map)).await;
    assert!(!world.get(&old(1)).await.ok().is_hit());
    let second = world.get(&old(2)).await;
    assert!(
        second
            .header("cache-status")
            .ends_with("detail=other-spelling")
    );
    assert_eq!(second.json(), world.get(&map(2)).await.json());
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
        answers.push(world.get(path).await.ok().json());
    }
    assert_eq!(world.nadeo.calls().len(), 2);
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
async fn where_single_and_list_differ_the_list_is_not_used_and_the_status_says_so() {
    let world = World::start(&[]).await;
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
    assert_eq!(world.nadeo.calls().len(), paths.len() + 1);
    assert!(
        world.status().await["problems"]
            .to_string()
            .contains("gave different items")
    );
}

#[tokio::test(start_paused = true)]
async fn a_map_that_came_from_the_list_has_a_stale_copy_for_an_outage_alone() {
    let world = World::start(&[]).await;
    let paths = campaign_maps(&world).await;
    let mut fresh = Vec::new();
    for path in &paths {
        fresh.push(world.get(path).await.ok().json());
    }
    world.suspend(secs(3700));
    world.get(LIVE).await.ok();
    world
        .nadeo
        .script(|_| Some(Fault::Answer(answer(503, &[("retry-after", "60")], ""))));
    for (path, fresh) in paths.iter().zip(fresh) {
        let stale = world.get(path).await;
        assert_eq!(stale.ok().json(), fresh);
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
        world.get(CAMPAIGN).await.ok();
        for path in run {
            world.get(path).await.ok();
        }
        world.restart(&[]).await;
        tokio::time::sleep(secs(61)).await;
    }
    assert_eq!(world.nadeo.calls().len(), paths.len() + 1);
    let problems = world.status().await["problems"].to_string();
    assert!(problems.contains("gave different items"), "{problems}");
}
