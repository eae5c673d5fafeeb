//! How long an ordinary answer is kept, and one in which something is missing.

use serde_json::json;
use tokio::time::sleep;

use crate::support::*;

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
        world.get(path).await.assert_ok();
        world.nadeo.script(|_| None);
        sleep(secs(60)).await;
        assert!(
            world.get(path).await.assert_ok().body.len() > 10,
            "{path} {body}"
        );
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
        world.get(path).await.assert_ok();
        assert!(!world.get(path).await.assert_ok().is_hit(), "{path}");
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
    world.get(&ended).await.assert_ok();
    assert!(!world.get(&ended).await.assert_ok().is_hit());
    world.get(MONTH).await.assert_ok();
    assert_eq!(
        world.get(MONTH).await.header("cache-status"),
        "nadeo-proxy; hit; ttl=30"
    );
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
            world.send(&path, &headers, "").await.assert_ok();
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
async fn a_live_answer_replaces_the_older_copy_of_a_caller_with_max_age() {
    let world = World::start(&[]).await;
    let old_will_do = || world.send(LIVE, &[("cache-control", "max-age=600")], "");
    old_will_do().await.assert_ok();
    world
        .nadeo
        .script(|_| Some(Fault::Answer(answer(200, &[], "[2]"))));
    world.get(LIVE).await.assert_ok();
    assert_eq!(old_will_do().await.text(), "[2]");
}

#[tokio::test(start_paused = true)]
async fn a_missing_item_is_asked_for_again_with_the_rest_of_its_list() {
    let world = World::start(&[]).await;
    let mut unknown = Some(Fault::Answer(answer(200, &[], "[]")));
    world.nadeo.script(move |_| unknown.take());
    world.get(&name_of(1)).await.assert_ok();
    sleep(secs(58)).await;
    world.nadeo.script(|_| Some(Fault::Delay(secs(10))));
    let both = format!("{}&accountId[]={}", name_of(1), account_id(2));
    assert!(world.get(&both).await.json()[account_id(1)].is_string());
}
