//! What Nadeo refuses: `--strict` refuses it too, and the plain demo answers with a warning.

use super::client::Demo;
use crate::support::openapi::operations;
use crate::support::*;

const WARNING: &str = "x-proxy-warning";
const NOW: [&str; 2] = ["--now", "2025-06-10T12:00:00Z"];

/// The plain demo and the strict one.
struct Both(Demo, Demo);

impl Both {
    async fn start(flags: &[&str]) -> Self {
        let strict = [&NOW, flags, &["--strict"]].concat();
        let plain = &strict[..strict.len() - 1];
        Self(Demo::with(plain).await, Demo::with(&strict).await)
    }

    /// `line` may end with a space and a body. Gives the strict demo's answer.
    async fn differ(&self, line: &str, status: u16, advice: &str) -> Reply {
        let (line, body) = line.split_at(line.find(" {").unwrap_or(line.len()));
        let plain = self.0.proxy.send(line, &[], body.to_owned()).await;
        let warning = plain.header(WARNING);
        assert!(plain.status < 300, "{line}: {plain:?}");
        assert!(
            warning.starts_with("Nadeo would refuse") && warning.contains(advice),
            "{line}: {plain:?}"
        );
        let strict = self.1.proxy.send(line, &[], body.to_owned()).await;
        assert_eq!(strict.status, status, "{line}: {strict:?}");
        // The proxy holds requests back after five failures in a row.
        self.agree("/api/competitions?length=1").await;
        self.agree("/api/token/club/1/member?length=1&offset=0")
            .await;
        strict
    }

    async fn agree(&self, line: &str) {
        let (line, body) = line.split_at(line.find(" {").unwrap_or(line.len()));
        for demo in [&self.0, &self.1] {
            let reply = demo.proxy.send(line, &[], body.to_owned()).await;
            assert!(reply.status < 300, "{line}: {reply:?}");
            assert_eq!(reply.header(WARNING), "", "{line}");
        }
    }
}

#[tokio::test]
async fn each_route_that_requires_length_and_offset_names_what_is_missing() {
    let both = Both::start(&[]).await;
    let mut routes = 0;
    for operation in operations() {
        let mut parameters = operation.parameters();
        if !parameters.any(|it| it["name"] == "offset" && it["required"] == true) {
            continue;
        }
        let example = operation.example_target();
        let path = example.split('?').next().unwrap();
        for (query, missing) in [
            ("", "`length` and `offset`"),
            ("?length=5", "`offset`"),
            ("?offset=0", "`length`"),
        ] {
            let refusal = both.differ(&format!("{path}{query}"), 400, missing).await;
            assert_eq!(
                refusal.header(WARNING),
                format!("this route needs {missing}")
            );
        }
        both.agree(&format!("{path}?length=5&offset=0")).await;
        routes += 1;
    }
    assert_eq!(routes, 15);
}

#[tokio::test]
async fn only_an_admin_lists_a_clubs_activities_without_active() {
    let both = Both::start(&[]).await;
    let activities = |club| format!("/api/token/club/{club}/activity?length=5&offset=0");
    for line in [activities(2), activities(2) + "&active=false"] {
        let refusal = both.differ(&line, 403, "`active=true`").await;
        assert_eq!(refusal.text(), r#"["clubMemberRole:error-notMember"]"#);
        assert!(refusal.header(WARNING).contains("`active=true`"));
    }
    both.agree(&(activities(2) + "&active=true")).await;
    both.agree(&activities(1)).await;
}

#[tokio::test]
async fn each_other_refusal_has_its_status_and_its_advice() {
    let both = Both::start(&[]).await;
    let (me, map, uid) = (account_id(0), sim::map_id(1), map_uid(1));
    let (other_map, cup_map) = (sim::unknown_account_id(1), map_uid(400_001));
    let season = "5ea50000-0000-4000-8000-0000000186a1";
    let records = format!("accountIdList={me}&mapId={map}");
    let positions = "POST /api/token/leaderboard/group/map";
    #[rustfmt::skip]
    let cases = [
        ("POST /api/token/club/1".into(), 405, "method"),
        ("PUT /zones/".into(), 405, "method"),
        ("/maps/favorites?length=0&offset=0".into(), 400, "1 or more"),
        ("/maps/by-uid/".into(), 400, "`mapUidList`"),
        ("/maps/".into(), 400, "`mapUidList`"),
        ("/api/token/map/get-multiple".into(), 400, "`mapUidList`"),
        (format!("/accounts/{me}/trophies?trophyType=10"), 400, "`trophyType`"),
        (format!("/v2/accounts/{me}/mapRecords"), 400, "`mapIdList` or `seasonIdList`"),
        (format!("/v2/mapRecords/by-account/?{records}&gameMode=Stunt"), 404, "`gameMode`"),
        (format!("/v2/mapRecords/?{records}&gameMode=Platform"), 404, "`gameMode`"),
        (format!("/v2/accounts/{me}/mapRecords?mapIdList={map}&gameMode=Stunt"), 404, "`gameMode`"),
        (format!("/mapRecords/?accountIdList={me}&mapIdList={other_map}"), 404, "maps that exist"),
        (r#"POST /api/token/club/2/edit {"name": "Ours"}"#.into(), 403, "admin"),
        (r#"POST /api/token/club/1/edit {"state": "open"}"#.into(), 400, "`state`"),
        ("/api/token/club/2/map-review/23/map?length=1&offset=0".into(), 403, "admin"),
        (format!("/api/token/leaderboard/group/{season}"), 400, "`accountId`"),
        (positions.into(), 400, "`maps`"),
        (format!(r#"{positions}?scores[{uid}]=30000 {{"maps": []}}"#), 500, "`scores`"),
        ("POST /api/token/leaderboard/trophy/player {}".into(), 400, "`listPlayer`"),
        ("/api/competitions/1/leaderboard?length=256".into(), 500, "maximum"),
        ("/api/matches/100".into(), 404, "a month"),
        ("/api/matches/100/participants".into(), 404, "a month"),
        ("/api/matches/100/teams".into(), 404, "a month"),
        ("/api/matches/LID-MTCH-s00000000000100/results".into(), 404, "live ID"),
        (format!("/api/challenges/1/records/maps/{cup_map}?offset=1200"), 404, "no more records"),
        ("/api/matchmaking/1/leaderboard".into(), 404, "from 2 to 5"),
        (format!("/api/matchmaking/5/leaderboard/players?players={me}"), 400, "`players[]`"),
        ("POST /api/matchmaking/5/heartbeat {}".into(), 400, "`playWith`"),
        (format!("/api/display-names?accountId={me}"), 400, "`accountId[]`"),
        ("/api/display-names/account-ids?displayName=SimPlayer1".into(), 400, "`displayName[]`"),
    ];
    for (line, status, advice) in cases {
        let line: String = line;
        both.differ(&line, status, advice).await;
    }
    for line in [
        &format!("/v2/mapRecords/by-account/?{records}&gameMode=TimeAttack"),
        &format!("/api/challenges/1/records/maps/{cup_map}?offset=1199"),
        "/api/competitions/1/leaderboard?length=255",
        "/api/matches/100/results",
        r#"POST /api/token/club/1/edit {"state": "public"}"#,
        r#"POST /api/matchmaking/5/heartbeat {"code": "", "playWith": []}"#,
    ] {
        both.agree(line).await;
    }
}

#[tokio::test]
async fn an_answer_that_is_put_together_keeps_the_warning() {
    let demo = Demo::start().await;
    let (players, map) = (Vec::from_iter((0..400).map(account_id)), sim::map_id(1));
    let query = format!(
        "mapId={map}&gameMode=Stunt&accountIdList={}",
        players.join(",")
    );
    let line = format!("/v2/mapRecords/by-account/?{query}");
    let reply = demo.proxy.get(&line).await;
    assert!(reply.header("cache-status").contains("split"));
    assert!(reply.header(WARNING).contains("`gameMode`"));
}

#[tokio::test]
async fn where_both_demos_refuse_the_strict_one_has_nadeos_status() {
    let both = Both::start(&[]).await;
    for (line, status) in [
        ("/maps/DemoMap_0000000000000000001", 400),
        ("/mapRecords/123", 400),
        ("/api/token/club/2/room/21/get-password", 403),
        ("/api/token/map-review/other/connect", 403),
        ("/api/token/map-review/other/waiting-time", 403),
        ("/api/token/leaderboard/trophy/player", 405),
        ("/api/matchmaking/5/cancel", 405),
        // These are not simulated, and both say so.
        ("/maps/by-account/", 404),
        ("POST /api/token/club/create", 404),
    ] {
        let statuses = (both.0.status(line).await, both.1.status(line).await);
        assert_eq!(statuses, (404, status), "{line}");
    }
}

#[tokio::test]
async fn a_server_account_gets_no_route_that_the_catalogue_closes_to_it() {
    let demo = Demo::with(&["--strict", "--server-account"]).await;
    let mut routes = 0;
    for operation in operations().filter(|it| it.method == "GET") {
        let is_simulated = operation.path != "/maps/by-account/";
        if operation.object["x-accounts"] != serde_json::json!(["service"]) || !is_simulated {
            continue;
        }
        let reply = demo.proxy.get(&operation.example_target()).await;
        assert!(
            reply.header(WARNING).contains("use a service account"),
            "{}: {reply:?}",
            operation.path
        );
        assert_eq!(demo.status("/api/competitions").await, 200);
        assert_eq!(demo.status(top(1)).await, 200);
        routes += 1;
    }
    assert!(routes > 25, "{routes}");
}

#[tokio::test]
async fn the_log_says_each_kind_of_warning_once() {
    let demo = Demo::start().await;
    for path in ["1/member", "2/member", "room", "room?length=1"] {
        assert_eq!(demo.status(club(path)).await, 200);
    }
    demo.proxy.logs("add `offset`").await;
    let log = demo.proxy.log();
    assert_eq!(log.matches("add `length` and `offset`").count(), 1, "{log}");
    assert!(log.contains("--strict"), "{log}");
}
