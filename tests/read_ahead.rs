//! Filling the room in a request with the IDs that a tool will ask for next.

use tokio::time::Instant;

use crate::support::*;

async fn players(world: &World, length: u32) -> Vec<String> {
    let top = world
        .get(&top(1).replace("length=5", &format!("length={length}")))
        .await
        .json();
    world.nadeo.take_seen();
    let rows = top["tops"][0]["top"].as_array().unwrap();
    rows.iter()
        .map(|row| row["accountId"].as_str().unwrap().to_owned())
        .collect()
}

fn name(id: &str) -> String {
    format!("/api/display-names?accountId[]={id}")
}

#[tokio::test(start_paused = true)]
async fn neighbours_fill_a_request_up_to_its_limit_and_each_caller_gets_its_own() {
    let world = World::start(&[("rate", "off")]).await;
    let asked = Instant::now();
    for (position, id) in players(&world, 100).await.iter().enumerate() {
        let reply = world.get(&name(id)).await;
        assert!(reply.json().as_object().unwrap().keys().eq([id]));
        assert_eq!(
            reply.header("cache-status").ends_with("detail=read-ahead"),
            position % 50 != 0
        );
    }
    assert_eq!(world.nadeo.calls().len(), 2);
    assert!(asked.elapsed() < std::time::Duration::from_millis(50));
    assert_eq!(world.status().await["cache_hits"]["read-ahead"], 98);
}

#[tokio::test(start_paused = true)]
async fn a_request_stays_as_it_is_on_a_live_route_for_an_unmentioned_id_or_with_nothing_kept() {
    type Target = fn(&str) -> String;
    let cases: [(Settings<'_>, Settings<'_>, Target); 5] = [
        (&[], &[], |id| {
            format!("/accounts/skins/?accountIdList={id}")
        }),
        (&[], &[], |_| name_of(100_000)),
        (&[], &[("cache-control", "no-store")], name),
        (&[("cache_size", "0")], &[], name),
        (&[("merge", "false")], &[], name),
    ];
    for (settings, headers, target) in cases {
        let world = World::start(settings).await;
        let target = target(&players(&world, 10).await[0]);
        world.send(&target, headers, "").await.ok();
        assert_eq!(world.nadeo.calls()[0].target, target);
    }
}

#[tokio::test(start_paused = true)]
async fn a_neighbour_that_spoils_the_request_costs_the_caller_nothing_but_time() {
    for code in [400, 404, 414, 500] {
        let world = World::start(&[]).await;
        let ids = players(&world, 10).await;
        let spoiler = ids[9].clone();
        world
            .nadeo
            .script(move |seen| seen.target.contains(&spoiler).then(|| status(code)));
        for id in &ids[..5] {
            assert!(world.get(&name(id)).await.ok().json()[id].is_string());
        }
        assert_eq!(world.nadeo.calls().len(), 6, "{code}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_fuller_request_that_is_too_much_for_nadeo_gives_way_to_the_callers_own() {
    let faults: [(MakeFault, usize); 4] = [
        (|| status(502), 1),
        (|| status(504), 1),
        (|| Fault::Delay(secs(600)), 1),
        (|| Fault::Drop, 3),
    ];
    for (fault, wasted) in faults {
        let world = World::start(&[]).await;
        let ids = players(&world, 10).await;
        world
            .nadeo
            .script(move |seen| seen.target.contains('&').then(fault));
        for id in &ids[..5] {
            assert!(world.get(&name(id)).await.ok().json()[id].is_string());
        }
        assert_eq!(world.nadeo.calls().len(), 5 + wasted);
    }
}

#[tokio::test(start_paused = true)]
async fn a_rule_for_some_leaderboards_does_not_end_reading_ahead() {
    for path in [
        "/api/token/leaderboard/group/Personal_Best/*",
        "/api/token/leaderboard/group/Personal_Best/map/{mapUid}/top",
    ] {
        let file = rules(&format!("[[route]]\npath = '{path}'\ncache = '30s'"));
        let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
        for id in players(&world, 10).await {
            world.get(&name(&id)).await.ok();
        }
        assert_eq!(world.nadeo.calls().len(), 1, "{path}");
    }
}
