//! What a write drops from the cache.

use tokio::time::sleep;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_heartbeat_a_refused_write_and_a_players_own_write_drop_nothing() {
    let player = format!("Bearer {}", sim::PLAYER_TOKEN);
    let writes: [(&str, Settings<'_>, u16); 4] = [
        ("POST /api/matchmaking/2/heartbeat", &[], 200),
        ("POST /api/token/club/1/room/1/join", &[], 200),
        (WRITE, &[], 403),
        (
            "POST /api/user/maps/favorite/add",
            &[("authorization", &player)],
            204,
        ),
    ];
    for (line, headers, code) in writes {
        let world = World::start(&[]).await;
        let cached = [ZONES.to_owned(), map(1), live_map(1), name_of(1)];
        world.get_all(cached.clone()).await;
        world.nadeo.script(move |_| Some(status(code)));
        assert_eq!(world.send(line, headers, "").await.status, code);
        assert!(
            world.get_all(cached).await.iter().all(Reply::is_hit),
            "{line}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_known_write_drops_what_it_can_change_and_no_more() {
    let world = World::start(&[]).await;
    let listed = format!("/api/token/map/get-multiple?mapUidList={}", map_uid(1));
    world
        .get_all([ZONES.to_owned(), map(1), live_map(1), listed.clone()])
        .await;
    world
        .get(&format!("POST /api/token/map/favorite/{}/add", map_uid(1)))
        .await;
    assert_eq!(
        world.get(&listed).await.json()["mapList"][0]["favorite"],
        true
    );
    assert_eq!(world.get(&live_map(1)).await.json()["favorite"], true);
    assert!(world.get(ZONES).await.is_hit() && world.get(&map(1)).await.is_hit());
}

#[cfg(unix)]
#[tokio::test]
async fn a_write_reaches_every_process_on_the_folder_and_those_that_start_later() {
    let nadeo = Nadeo::start().await;
    let (reader, writer) = (nadeo.proxy(&[]).await, nadeo.proxy(&[]).await);
    let mut stopped = nadeo.proxy(&[]).await;
    reader.get(ZONES).await.assert_ok();
    stopped.get(&map(1)).await.assert_ok();
    stopped.stop().await;
    assert!(reader.get(ZONES).await.is_hit());
    assert!(nadeo.proxy(&[]).await.get(&map(1)).await.is_hit());

    writer.get(WRITE).await.assert_ok();
    assert!(!reader.get(ZONES).await.assert_ok().is_hit());
    assert!(
        !nadeo
            .proxy(&[])
            .await
            .get(&map(1))
            .await
            .assert_ok()
            .is_hit()
    );
}

#[tokio::test(start_paused = true)]
async fn a_single_map_that_was_in_flight_during_a_write_does_not_serve_a_list_after_it() {
    let world = World::start(&[]).await;
    let listed = |n| format!("/api/token/map/get-multiple?mapUidList={}", map_uid(n));
    world.get(&live_map(1)).await.assert_ok();
    world.get(&listed(1)).await.assert_ok();
    let release = hold(&world.nadeo, |seen| seen.target == live_map(2));
    let before = tokio::spawn(world.get(&live_map(2)));
    sleep(secs(2)).await;
    world
        .get(&format!("POST /api/token/map/favorite/{}/add", map_uid(2)))
        .await;
    drop(release);
    assert_eq!(before.await.unwrap().json()["favorite"], false);
    assert_eq!(
        world.get(&listed(2)).await.json()["mapList"][0]["favorite"],
        true
    );
}

#[tokio::test(start_paused = true)]
async fn after_another_process_writes_a_read_joins_no_earlier_request() {
    let favourites = format!("/maps/favorites/by-map-uids?mapUidList={}", map_uid(1));
    for path in [LIVE, &favourites] {
        let world = World::start(&[]).await;
        let writer = world.another(&[]);
        let release = hold(&world.nadeo, |_| true);
        let before = tokio::spawn(world.get(path));
        sleep(secs(1)).await;
        writer.send(request(WRITE, &[], "")).await.unwrap();
        let after = tokio::spawn(world.get(path));
        sleep(secs(2)).await;
        drop(release);
        before.await.unwrap().assert_ok();
        after.await.unwrap().assert_ok();
        assert_eq!(world.nadeo.count(path), 2, "{path}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_heartbeat_and_a_join_drop_the_status_and_the_room_that_they_change() {
    let status = "/api/matchmaking/2/player-status";
    for (write, read) in [
        ("POST /api/matchmaking/2/heartbeat", status),
        ("POST /api/matchmaking/2/cancel", status),
        (
            "POST /api/token/club/1/room/1/join",
            "/api/token/club/1/room/1",
        ),
    ] {
        let world = World::start(&[]).await;
        world
            .nadeo
            .script(|_| Some(Fault::Answer(answer(200, &[], "[1]"))));
        let read = || world.send(read, &[("cache-control", "max-age=600")], "");
        read().await.assert_ok();
        assert!(read().await.is_hit());
        world.get(write).await.assert_ok();
        assert!(!read().await.assert_ok().is_hit(), "{write}");
    }
}
