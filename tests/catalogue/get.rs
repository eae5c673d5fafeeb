//! `nadeo-proxy get`, for one answer.

use crate::support::*;

/// Its order, spaces and number would not survive being parsed and written again.
const ODD_JSON: &str = r#"{"z": 1.50,"a":["x"]}"#;

const TROPHIES: &str = "/api/token/leaderboard/trophy/player";

fn answering(body: &'static str) -> impl Fn(&Seen) -> Option<Fault> {
    move |seen| (seen.target == LIVE).then(|| Fault::Answer(answer(200, &[], body)))
}

#[tokio::test]
async fn with_no_proxy_running_it_starts_its_own_and_a_pipe_gets_nadeos_bytes() {
    let nadeo = Nadeo::start().await;
    nadeo.script(answering(ODD_JSON));
    let settings = [("client_key", "a-key-of-some-length")];
    let output = run(nadeo.command(&settings).args(["get", LIVE]), "").await;
    assert_eq!((output.assert_ok(), &*output.err), (ODD_JSON, ""));

    // The token was saved for the next run.
    run(nadeo.command(&[]).args(["get", LIVE]), "")
        .await
        .assert_ok();
    let is_live_login =
        |seen: &Seen| String::from_utf8_lossy(&seen.body).contains("NadeoLiveServices");
    assert_eq!(nadeo.seen().into_iter().filter(is_live_login).count(), 1);
}

#[tokio::test]
async fn it_uses_the_running_proxy_and_needs_only_its_key() {
    let key = ("client_key", "a-key-of-some-length");
    let rig = Rig::start(&[key]).await;
    let (home, listen) = (tempfile::tempdir().unwrap(), rig.address.to_string());
    let get = async |settings: Settings<'_>| {
        run(command(home.path(), settings).args(["get", ZONES]), "").await
    };
    assert!(
        get(&[("listen", &listen), key])
            .await
            .assert_ok()
            .contains("Europe")
    );
    get(&[("listen", &listen)]).await.failed(1, &["client_key"]);
    get(&[("listen", "127.0.0.1:0")])
        .await
        .failed(2, &["nadeo-proxy init"]);
}

#[tokio::test]
async fn a_path_may_be_typed_or_pasted_in_several_ways() {
    let nadeo = Nadeo::start().await;
    for (typed, api, sent) in [
        (
            "https://live-services.trackmania.nadeo.live/api/token/club/2#top",
            "live",
            "/api/token/club/2",
        ),
        (
            "competition.trackmania.nadeo.club/api/competitions/1",
            "meet",
            "/api/competitions/1",
        ),
        ("api/token/club/3", "live", "/api/token/club/3"),
        ("/live/api/token/club/4", "live", "/api/token/club/4"),
        (
            "/api/token/club?name=é a%2Cb,c[]",
            "live",
            "/api/token/club?name=%C3%A9%20a%2Cb,c[]",
        ),
    ] {
        run(nadeo.command(&[]).args(["get", typed]), "")
            .await
            .assert_ok();
        let seen = nadeo.calls().pop().unwrap();
        assert_eq!((&*seen.api, &*seen.target), (api, sent));
    }
}

#[tokio::test]
async fn bad_usage_exits_2_before_anything_is_sent() {
    let nadeo = Nadeo::start().await;
    let by_zone = format!("{}&zoneId=1", top(1));
    let all_zones = top(1).replace("true", "false");
    for (arguments, words) in [
        (
            &["https://example.org/zones/"][..],
            "not on one of Nadeo's hosts",
        ),
        (&[""], "give a path"),
        (&["/_proxy/status"], "the proxy's own route"),
        (&["/api/token/club/{clubId}"], "in place of {clubId}"),
        (&["--all", ZONES], "/zones/ has no pages"),
        (&["--limit", "3", ZONES], "/zones/ has no pages"),
        (&["--limit", "0", LIVE], "--limit"),
        (
            &["--all", "/api/token/club/1/members"],
            "the nearest is GET /api/token/club/{clubId}/member",
        ),
        (
            &["--all", "/api/competitions?offset=-1"],
            "`offset` must be a number",
        ),
        (
            &["--all", &by_zone],
            "with `zoneId` this route has no pages",
        ),
        (&["--all", &all_zones], "with `onlyWorld=false`"),
        (&["--csv", LIVE], "add --all or --limit"),
        (
            &["-o", "no/such/folder", LIVE],
            "cannot write no/such/folder",
        ),
        (&["-o", ".", LIVE], "cannot write ."),
        (
            &["--data", "{}", "/api/token/club/1/delete"],
            "`get` never writes",
        ),
        (&["--data", "{}", "/api/access_token"], TROPHIES),
        (&["--data", "{}", &top(1)], TROPHIES),
        (&["--data", "{}", "--all", TROPHIES], "cannot be used with"),
        (
            &["--data", "{listPlayer: []}", TROPHIES],
            "--data is not JSON",
        ),
        (
            &["--data", "@missing.json", TROPHIES],
            "cannot read --data @missing.json",
        ),
    ] {
        run(nadeo.command(&[]).arg("get").args(arguments), "")
            .await
            .failed(2, &[words]);
    }
    assert_eq!(nadeo.seen().len(), 0);
}

#[tokio::test]
async fn an_error_exits_1_and_only_nadeos_body_is_printed() {
    let nadeo = Nadeo::start().await;
    let get = async |target: &str| run(nadeo.command(&NO_OAUTH).args(["get", target]), "").await;
    let typo = get("/api/token/club/1/members").await;
    typo.failed(
        1,
        &[
            "Nadeo answered 404",
            "the nearest is GET /api/token/club/{clubId}/member",
        ],
    );
    assert!(typo.out.contains("not simulated"));
    let own = get(&name_of(1)).await;
    assert_eq!(
        own.failed(1, &["the proxy answered 503", "oauth_client_id"])
            .out,
        ""
    );
    let file = get(&format!("/maps/{}/file", sim::map_id(1))).await;
    file.failed(1, &["307", "--output FILE", "download it from https://"]);
}

#[cfg(unix)]
#[tokio::test]
async fn as_the_demos_tool_it_stays_in_the_demo() {
    let nadeo = Nadeo::start().await;
    let mut demo = nadeo.command(&[]);
    demo.args([
        "demo",
        "--",
        env!("CARGO_BIN_EXE_nadeo-proxy"),
        "get",
        &club(2),
    ]);
    let output = run(&mut demo, "").await;
    assert!(output.assert_ok().contains("Simulated club 2"));
    assert_eq!(nadeo.seen().len(), 0);
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_terminal_gets_indented_json_and_no_control_characters() {
    let nadeo = Nadeo::start().await;
    for (body, shown) in [
        (
            ODD_JSON,
            "{\n  \"z\": 1.5,\n  \"a\": [\n    \"x\"\n  ]\n}\n",
        ),
        ("\"\u{9b}2J\"", "\"?2J\"\n"),
        ("<p>\u{1b}[2J", "<p>?[2J\n"),
    ] {
        nadeo.script(answering(body));
        let screen = Terminal::run(nadeo.command(&[]).args(["get", LIVE]))
            .ends(Some(0))
            .await;
        assert_eq!(screen.replace("\r\n", "\n"), shown);
    }
}

#[tokio::test]
async fn data_makes_a_post_that_only_reads() {
    let nadeo = Nadeo::start().await;
    let body = format!(
        r#"{{"listPlayer": [{{"accountId": "{}"}}]}}"#,
        account_id(7)
    );
    nadeo.write("body.json", format!("\u{feff}{body}"));
    for (data, input) in [(&*body, ""), ("@body.json", ""), ("@-", &body)] {
        let mut command = nadeo.command(&[("read_only", "true")]);
        let output = run(command.args(["get", "--data", data, TROPHIES]), input).await;
        assert!(output.assert_ok().contains(&account_id(7)));
        let seen = nadeo.calls().pop().unwrap();
        assert_eq!(
            (seen.method.as_str(), &*seen.body),
            ("POST", body.as_bytes())
        );
        assert_eq!(seen.headers["content-type"], "application/json");
    }
}

#[tokio::test]
async fn a_parameter_that_the_route_lacks_is_sent_with_a_warning() {
    let nadeo = Nadeo::start().await;
    for (target, hint) in [
        (top(1).replace("length", "lenght"), "did you mean `length`?"),
        (
            top(1).replace("onlyWorld", "ONLYWORLD"),
            "did you mean `onlyWorld`?",
        ),
        (top(1).replace("length", "limit"), "`length`, `offset`"),
        (format!("{}?page=2", club(1)), "it has no parameters"),
    ] {
        let output = run(nadeo.command(&[]).args(["get", &target]), "").await;
        output.failed(0, &["warning", hint]);
        assert_eq!(nadeo.calls().pop().unwrap().target, target);
    }
    let tags = format!("/accounts/clubTags/?accountIdList[]={}", account_id(1));
    for target in [top(1), name_of(1).replace("[]", "%5B%5D"), tags] {
        let output = run(nadeo.command(&[]).args(["get", &target]), "").await;
        assert_eq!(output.failed(0, &[]).err, "");
    }
}

/// Windows takes no command line that long.
#[cfg(unix)]
#[tokio::test]
async fn too_many_ids_get_the_limit_and_the_way_round_it() {
    let rig = Rig::start(&[]).await;
    let listen = rig.address.to_string();
    let get_names = async |count| {
        let ids: Vec<_> = (1..=count).map(account_id).collect();
        let target = format!(
            "/api/display-names?accountId[]={}",
            ids.join("&accountId[]=")
        );
        run(
            rig.nadeo
                .command(&[("listen", &listen)])
                .args(["get", &target]),
            "",
        )
        .await
    };
    get_names(1400)
        .await
        .failed(2, &["64 KiB", "1,300 IDs", "--names"]);
    assert!(get_names(1300).await.assert_ok().contains("SimPlayer1200"));
}
