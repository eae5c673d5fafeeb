//! `nadeo-proxy routes`, with no account and no proxy.

use crate::support::*;

async fn routes(words: &str) -> Output {
    let home = tempfile::tempdir().unwrap();
    let mut command = command(home.path(), &[]);
    run(command.arg("routes").args(words.split_whitespace()), "").await
}

#[tokio::test]
async fn with_no_word_every_route_has_one_line() {
    let output = routes("").await;
    assert_eq!(
        output.assert_ok().lines().count(),
        openapi::operations().count()
    );
    let old = output
        .out
        .lines()
        .find(|line| line.starts_with("GET /maps/ "));
    assert!(old.unwrap().ends_with("by ID or UID (deprecated)"));
}

#[tokio::test]
async fn the_words_that_people_use_find_their_route() {
    for (words, route) in [
        ("TOTD", "/api/token/campaign/month"),
        ("track of the day", "/api/token/campaign/month"),
        ("world record", "/map/{mapUid}/top"),
        ("countries", "/zones/"),
        ("player rank map", "/surround/{lower}/{upper}"),
        ("personal best", "/v2/mapRecords/by-account/"),
        ("username", "/api/display-names"),
        (
            "cotd results",
            "/api/competitions/{competitionId}/leaderboard",
        ),
        ("nickname", "/api/display-names"),
        ("elo", "/api/matchmaking/{matchmakingType}/leaderboard"),
        ("search player", "/api/display-names/account-ids"),
        ("club records", "/map/{mapUid}/club/{clubId}/top"),
        ("totd leaderboard", "/map/{mapUid}/top"),
        ("favorites uids", "/maps/favorites"),
        ("club members", "/api/token/club/{clubId}/member "),
        (
            "/api/matchmaking top",
            "/api/matchmaking/{matchmakingType}/leaderboard",
        ),
    ] {
        let output = routes(words).await;
        assert!(output.assert_ok().contains(route), "{words}: {output:?}");
        assert!(!output.out.contains("/api/token/club/create"), "{words}");
    }
}

#[tokio::test]
async fn the_name_of_a_generated_function_finds_only_its_route() {
    for (name, route) in [
        ("getTracksOfTheDay", "GET /api/token/campaign/month\n"),
        ("get_tracks_of_the_day", "GET /api/token/campaign/month\n"),
        ("GetClub", "GET /api/token/club/{clubId}\n"),
    ] {
        let output = routes(name).await;
        assert!(output.assert_ok().starts_with(route), "{output:?}");
        assert_eq!(output.out.matches("Example:").count(), 1, "{name}");
    }
}

#[tokio::test]
async fn one_match_shows_its_parameters_and_an_example_that_runs() {
    let url = format!("https://live-services.trackmania.nadeo.live{}", top(7));
    let output = routes(&url).await;
    assert_eq!(output.assert_ok(), routes("world record").await.assert_ok());
    for words in [
        "zoneId",
        "at most 100",
        "a dedicated server account",
        "Leaderboard",
        "get --all",
    ] {
        assert!(output.out.contains(words), "{words}: {}", output.out);
    }
    let (_, example) = output.out.split_once("nadeo-proxy get \"").unwrap();
    let target = example.split('"').next().unwrap();
    let nadeo = Nadeo::start().await;
    let answer = run(nadeo.command(&[]).args(["get", target]), "").await;
    assert!(answer.assert_ok().contains("\"position\":1,"), "{answer:?}");
}

#[tokio::test]
async fn the_example_of_a_download_or_of_a_post_that_reads_runs_as_shown() {
    let nadeo = Nadeo::start().await;
    for (words, flag) in [
        ("downloadReplay", "--output FILE"),
        ("/api/token/leaderboard/group/map", "--data"),
        ("/api/token/leaderboard/trophy/player", "--data"),
    ] {
        let shown = routes(words).await.out;
        let example = shown.split_once("nadeo-proxy get \"").expect(&shown).1;
        let (target, rest) = example.lines().next().unwrap().split_once("\" ").unwrap();
        assert!(rest.starts_with(flag), "{shown}");
        let (flag, value) = rest.split_once(' ').unwrap();
        let words = ["get", target, flag, value.trim_matches('\'')];
        let output = run(nadeo.command(&[]).args(words), "").await;
        assert_eq!(output.failed(0, &[]).err, "");
    }
    assert!(nadeo.path("FILE").exists());
}

#[tokio::test]
async fn a_write_is_shown_with_curl_and_its_body() {
    let output = routes("post /maps/DemoMap_1/votes").await;
    let example = format!(
        "-d '{{\"vote\":1}}' \"http://localhost:8420/maps/{}/votes\"",
        map_uid(1)
    );
    assert!(
        output.assert_ok().contains("curl -X POST") && output.out.contains(&example),
        "{output:?}"
    );
    assert!(output.out.contains("only a service account"));
}

#[tokio::test]
async fn the_fields_of_a_body_are_listed() {
    for (route, rows) in [
        (
            "/api/token/leaderboard/group/map",
            &["maps array, required", "maps[].groupUid string, required"][..],
        ),
        ("post /maps/favorites", &["mapUid string, required"]),
        ("post /maps/DemoMap_1/votes", &["vote -1|0|1, required"]),
        (
            "/api/token/club/1/room/create",
            &[
                "name string, required, at most 20 characters",
                "settings[].key string",
                "folderId integer",
            ],
        ),
        ("/api/access_token", &["client_id string, required"]),
    ] {
        let output = routes(route).await;
        let (_, fields) = output.assert_ok().split_once("In the body:").expect(route);
        let fields = fields.split_whitespace().collect::<Vec<_>>().join(" ");
        for row in rows {
            assert!(fields.contains(row), "{row}: {fields}");
        }
    }
}

#[tokio::test]
async fn what_matches_nothing_fails_and_gives_the_nearest() {
    for (words, nearest) in [
        (
            "/api/token/club/5/members",
            "GET /api/token/club/{clubId}/member ",
        ),
        ("/api/token/club/mien", "GET /api/token/club/mine "),
        ("weekly shrots", "GET /api/campaign/weekly-shorts "),
    ] {
        let output = routes(words).await;
        output.failed(1, &[&format!("The nearest are:\n{nearest}")]);
    }
    routes("zzzz").await.failed(1, &["lists them all"]);
}

#[tokio::test]
async fn a_flags_value_may_still_be_the_name_of_a_command() {
    let nadeo = Nadeo::start().await;
    nadeo.write("routes", "");
    let words = [
        "--routes-file",
        "routes",
        "--state-dir",
        "get",
        "--read-only",
        "check",
    ];
    let output = run(nadeo.command(&[]).args(words), "").await;
    for (setting, value) in [
        ("routes_file", "routes "),
        ("state_dir", "get "),
        ("read_only", "true "),
    ] {
        let line = output
            .assert_ok()
            .lines()
            .find(|line| line.starts_with(setting));
        assert!(line.unwrap()[setting.len()..].contains(value), "{output:?}");
    }
}
