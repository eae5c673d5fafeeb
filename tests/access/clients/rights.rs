//! Who a request is from, and what that client may do.

use base64::prelude::*;
use tokio::time::sleep;

use super::*;

const EDIT: &str = "POST /api/token/club/1/edit";
const LOGIN: &str = "POST /v2/authentication/token/basic";

#[tokio::test]
async fn each_client_gets_its_own_routes_and_a_refusal_says_what_to_add() {
    let rig = rig_with(CLIENTS, &[]).await;
    for (who, line) in [
        (PUBLIC, top(1)),
        (PUBLIC, name_of(1)),
        (FRIEND, club(2)),
        (OWNER, CORE.into()),
    ] {
        rig.send(&line, who, "").await.assert_ok();
    }
    rig.nadeo.take_seen();
    for (who, line, words) in [
        (
            PUBLIC,
            club(2),
            r#"`site` may not use this route; the proxy's owner can add "/api/token/club/{clubId}""#,
        ),
        (FRIEND, top(1), "`friend` may not use this route"),
        (FRIEND, club("2/member"), "write one ID there"),
        (FRIEND, club("mine"), r#""/api/token/club/mine""#),
        (FRIEND, club("MINE"), "`allow`"),
        (FRIEND, "/core/api/token/club/2".into(), "`allow`"),
        (FRIEND, club("%6dine"), "plain form"),
        (FRIEND, club("1/../mine"), "plain form"),
        (FRIEND, EDIT.into(), "`writes = true`"),
        (
            FRIEND,
            "/v3/profiles?profileId=1".into(),
            r#""/api/display-names""#,
        ),
        (PUBLIC, LOGIN.into(), "may not log in"),
        (
            PUBLIC,
            "POST /v3/profiles/sessions".into(),
            "may not log in",
        ),
        (PUBLIC, "/api/user".into(), "a player's own routes"),
    ] {
        rig.send(&line, who, "").await.problem(403, words);
    }
    let at_another_api = [FRIEND[0], ("host", "meet.trackmania.nadeo.club")];
    rig.send(&club(2), &at_another_api, "")
        .await
        .problem(403, "`allow`");
    assert!(rig.nadeo.seen().is_empty());
    rig.logs("client=\"friend\"").await;
    assert!(!rig.log().contains("s-key"));
}

#[tokio::test(start_paused = true)]
async fn the_first_known_key_decides_and_an_unknown_one_is_not_the_public() {
    let (world, _file) = world_with(CLIENTS).await;
    let basic = format!("Basic {}", BASE64_STANDARD.encode("me:friends-key"));
    let cases: [(Settings<'_>, u16, u16); 6] = [
        (
            &[
                ("x-proxy-key", "friends-key"),
                ("authorization", "Bearer owners-key"),
            ],
            200,
            403,
        ),
        (
            &[
                ("x-proxy-key", "wrong"),
                ("authorization", "Bearer owners-key"),
            ],
            200,
            200,
        ),
        (
            &[
                ("proxy-authorization", &basic),
                ("authorization", "Bearer owners-key"),
            ],
            200,
            403,
        ),
        (&[("authorization", &basic)], 200, 403),
        (&[("authorization", "Bearer wrong")], 401, 401),
        (&[("x-proxy-key", "")], 401, 401),
    ];
    for (headers, on_club, on_top) in cases {
        assert_eq!(
            world.send(&club(1), headers, "").await.status,
            on_club,
            "{headers:?}"
        );
        assert_eq!(
            world.send(&top(1), headers, "").await.status,
            on_top,
            "{headers:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn only_the_owner_sees_the_status_or_empties_the_cache() {
    let (world, _file) = world_with(CLIENTS).await;
    for line in ["/_proxy/status", "/_proxy/metrics", "DELETE /_proxy/cache"] {
        for who in [PUBLIC, FRIEND] {
            world.send(line, who, "").await.problem(401, "owner");
        }
        world.send(line, OWNER, "").await.assert_ok();
    }
    for line in ["/_proxy/health", "/_proxy/openapi.json"] {
        world
            .send(line, &[("x-proxy-key", "wrong")], "")
            .await
            .assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn a_clients_cache_age_is_its_own_and_its_headers_do_not_count() {
    let (world, _file) = world_with(CLIENTS).await;
    let shaping = [
        ("cache-control", "no-cache"),
        ("accept-language", "fr"),
        ("range", "bytes=0-1"),
        ("x-other", "1"),
    ];
    world.send(&top(1), &shaping, "a body").await.assert_ok();
    let [call] = &world.nadeo.take_seen()[..] else {
        panic!()
    };
    assert!(
        shaping
            .iter()
            .all(|(name, _)| !call.headers.contains_key(*name))
            && call.body_len == 0
    );

    sleep(secs(29)).await;
    assert!(world.send(&top(1), &shaping, "").await.is_hit());
    assert!(!world.send(&top(1), OWNER, "").await.assert_ok().is_hit());
    sleep(secs(31)).await;
    assert!(!world.get(&top(1)).await.assert_ok().is_hit());

    // Names have a longer lifetime of their own.
    world.get(&name_of(5000)).await.assert_ok();
    sleep(secs(600)).await;
    assert!(world.get(&name_of(5000)).await.is_hit());
}

#[tokio::test(start_paused = true)]
async fn writes_need_leave_and_a_post_that_reads_has_a_small_body() {
    let writer = "[writer]\nkey = 'writers-key'\nallow = ['*']\nwrites = true";
    let (mut world, file) = world_with(&format!("{CLIENTS}{writer}")).await;
    let query = "POST /api/token/leaderboard/group/map";
    let json = [FRIEND[0], ("content-type", "application/json")];
    world.send(query, &json, r#"{"maps":[]}"#).await.assert_ok();
    assert_eq!(
        world.nadeo.calls()[0].headers["content-type"],
        "application/json"
    );
    world
        .send(query, &json, vec![b' '; 64 * 1024 + 1])
        .await
        .problem(413, "64 KiB");

    let writer = [("x-proxy-key", "writers-key")];
    world
        .send(EDIT, &writer, vec![b' '; 100_000])
        .await
        .assert_ok();
    let clients_file = ("clients_file", file.to_str().unwrap());
    world
        .restart(&[
            ("client_key", "owners-key"),
            clients_file,
            ("read_only", "true"),
        ])
        .await;
    world
        .send(EDIT, &writer, "")
        .await
        .problem(403, "`read_only`");
}

#[tokio::test(start_paused = true)]
async fn a_stand_in_token_has_its_clients_rights() {
    let (world, _file) = world_with(CLIENTS).await;
    let pair = world.send(LOGIN, FRIEND, "").await.assert_ok().json();
    let form = "grant_type=client_credentials&client_id=any&client_secret=friends-key";
    let grant = world
        .send("POST /api/access_token", &[], form)
        .await
        .assert_ok()
        .json();
    for token in [
        &pair["accessToken"],
        &pair["refreshToken"],
        &grant["access_token"],
    ] {
        let header = format!("nadeo_v1 t={}", token.as_str().unwrap());
        let shown = [("authorization", &*header)];
        world.send(&club(1), &shown, "").await.assert_ok();
        world.send(CORE, &shown, "").await.problem(403, "`friend`");
    }

    // A proxy with no key signs with nothing, which anyone can do.
    let keyless = World::start(&[]).await.get(LOGIN).await.json();
    let header = format!("nadeo_v1 t={}", keyless["accessToken"].as_str().unwrap());
    assert_eq!(
        world
            .send(&top(1), &[("authorization", &header)], "")
            .await
            .status,
        401
    );
}

#[tokio::test(start_paused = true)]
async fn a_players_grant_by_get_has_no_body_either() {
    let (world, _file) = world_with("[friend]\nkey = 'friends-key'\nallow = ['*']").await;
    let form = "grant_type=authorization_code&code=1";
    world.send("/api/access_token", FRIEND, form).await;
    let sent = world.nadeo.seen();
    assert_eq!((sent.len(), sent[0].body_len), (1, 0));
}

#[tokio::test(start_paused = true)]
async fn a_named_clients_503_gives_no_cause() {
    let (world, _file) = world_with(CLIENTS).await;
    world.nadeo.change_password("another");
    world.nadeo.revoke_all();
    world
        .send(&club(1), OWNER, "")
        .await
        .problem(503, "`password`");
    let reply = world.send(&club(1), FRIEND, "").await;
    assert!(
        !reply
            .problem(503, "try again later")
            .text()
            .contains("password")
    );
    assert!(!reply.header("retry-after").is_empty());
    let ready = async |who| {
        world
            .send("/_proxy/ready", who, "")
            .await
            .text()
            .contains("password")
    };
    assert_eq!(
        [ready(OWNER).await, ready(FRIEND).await, ready(PUBLIC).await],
        [true, false, false]
    );
}

#[cfg(unix)]
#[tokio::test]
async fn exec_and_get_go_on_as_the_client_whose_key_they_have() {
    let rig = rig_with(CLIENTS, &[]).await;
    let listen = rig.address.to_string();
    let as_friend = || {
        command(
            rig.nadeo.home.path(),
            &[("listen", &listen), ("client_key", "friends-key")],
        )
    };
    assert!(
        run(as_friend().args(["get", &club(1)]), "")
            .await
            .assert_ok()
            .contains("Simulated club 1")
    );
    run(as_friend().args(["get", CORE]), "")
        .await
        .failed(1, &["`friend` may not"]);
    run(as_friend().arg("status"), "")
        .await
        .failed(1, &["`friend`", "client_key"]);

    let tool = Tool::start(as_friend()).await;
    let live = "live-services.trackmania.nadeo.live";
    tool.call(live, &club(1)).await.assert_ok();
    tool.call(live, &top(1)).await.problem(403, "`friend`");
}
