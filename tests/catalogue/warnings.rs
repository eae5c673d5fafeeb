//! `X-Proxy-Warning` on Nadeo's refusals.

use crate::support::*;

const WARNING: &str = "x-proxy-warning";

#[tokio::test]
async fn a_refused_mistake_is_named_and_nadeos_answer_is_unchanged() {
    let rig = Rig::start(&[]).await;
    for (line, words) in [
        (
            "/api/token/club/1/members",
            "the nearest is GET /api/token/club/{clubId}/member.",
        ),
        (
            "/api/token/club/mien",
            "the nearest is GET /api/token/club/mine.",
        ),
        (
            "/live/api/token/clubs/1",
            "the nearest is GET /api/token/club/{clubId}.",
        ),
        (
            "/api/token/club/xyz/activity",
            "{clubId} in /api/token/club/{clubId}/activity should look like 1",
        ),
        ("/api/token/leaderboard/trophy/player", "only for POST"),
        (
            "/meet/api/token/club/1",
            "on another host: live-services.trackmania.nadeo.live",
        ),
    ] {
        let reply = rig.get(line).await;
        assert!(reply.header(WARNING).contains(words), "{line}: {reply:?}");
        assert_eq!(reply.status, 404);
        assert_eq!(reply.json()["message"], "This route is not simulated.");
    }
    // Live takes this for an unknown map.
    rig.nadeo
        .script(|seen| seen.target.ends_with("multple").then(|| status(500)));
    let reply = rig.get("/api/token/map/get-multple").await;
    assert_eq!(reply.status, 500);
    assert!(
        reply
            .header(WARNING)
            .contains("GET /api/token/map/get-multiple")
    );
}

#[tokio::test]
async fn a_maps_id_in_the_place_of_its_uid_is_named_and_so_is_the_reverse() {
    let rig = Rig::start(&[]).await;
    let (id, uid) = ("3a900000-0000-4000-8000-000000000001", map_uid(1));
    let is_id = ["this is a map ID", "GET /maps/{mapId} takes"];
    let is_uid = ["this is a map UID", "GET /api/token/map/{mapUid} takes"];
    let records = format!("/v2/mapRecords/by-account/?accountIdList={}", account_id(1));
    for (target, words) in [
        (format!("/api/token/map/{id}"), is_id),
        (format!("/maps/{id}/votes"), is_id),
        (format!("/maps/by-uid/?mapUidList={uid},{id}"), is_id),
        (format!("/maps/{uid}"), is_uid),
        (format!("/maps/by-id/?mapIdList={uid}"), is_uid),
        (format!("{records}&mapId={uid}"), is_uid),
    ] {
        let reply = rig.get(&target).await;
        let warning = reply.header(WARNING);
        assert!(
            words.iter().all(|it| warning.contains(it)),
            "{target}: {reply:?}"
        );
    }

    let top = format!("/api/token/leaderboard/group/Personal_Best/map/{id}/top");
    let output = run(rig.nadeo.command(&[]).args(["routes", &top]), "").await;
    output.failed(1, &is_id);
    let output = run(rig.nadeo.command(&[]).args(["get", "--all", &top]), "").await;
    output.failed(2, &is_id);
}

#[tokio::test]
async fn there_is_no_warning_for_a_success_an_outage_or_an_unknown_id() {
    let rig = Rig::start(&[]).await;
    rig.nadeo.script(|seen| match seen.target.as_str() {
        "/api/token/new-route" => Some(status(200)),
        "/api/token/new-route/down" => Some(status(501)),
        "/api/token/club/999" => Some(status(404)),
        "/api/token/club/mine" => Some(status(403)),
        _ => None,
    });
    for (line, expected) in [
        ("/api/token/new-route", 200),
        ("/api/token/new-route/down", 501),
        ("/api/token/club/999", 404),
        ("HEAD /api/token/club/999", 404),
        ("/api/token/club/mine", 403),
    ] {
        let reply = rig.get(line).await;
        assert_eq!(
            (reply.status, reply.header(WARNING)),
            (expected, ""),
            "{line}"
        );
    }
}

#[tokio::test]
async fn a_server_account_learns_that_a_route_is_closed_to_it() {
    let options = Options {
        server_account: true,
        ..Options::default()
    };
    let nadeo = Nadeo::with(options, None).await;
    let proxy = nadeo.proxy(&[]).await;
    let target = format!("/accounts/clubTags/?accountIdList={}", account_id(1));
    let reply = proxy.get(&target).await;
    assert_eq!(reply.status, 401);
    assert!(
        reply
            .header(WARNING)
            .contains("closed to a dedicated server account")
    );

    let listen = proxy.address.to_string();
    let output = run(
        nadeo.command(&[("listen", &listen)]).args(["get", &target]),
        "",
    )
    .await;
    output.failed(1, &["401", "use a service account"]);
    assert_eq!(output.out, reply.text());
}

#[tokio::test]
async fn a_players_route_asks_for_the_players_token() {
    let rig = Rig::start(&[]).await;
    let reply = rig.get("/api/user").await;
    assert_eq!(reply.status, 401);
    assert!(reply.header(WARNING).contains("a player's own OAuth token"));
}

#[tokio::test]
async fn a_warning_never_repeats_the_path_however_odd() {
    let rig = Rig::start(&[]).await;
    for path in [
        "/SECRET".repeat(1000),
        format!("/api/{}", "SECRET%C3%A9".repeat(500)),
    ] {
        let reply = rig.get(&path).await;
        let warning = reply.header(WARNING);
        assert!(
            warning.contains("the nearest is") && !warning.contains("SECRET"),
            "{reply:?}"
        );
    }
}
