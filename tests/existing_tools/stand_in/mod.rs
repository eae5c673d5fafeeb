//! The logins that the proxy answers by itself.

mod own_token;
mod profiles;

use base64::prelude::*;
use serde_json::Value;

use crate::support::*;

const BASIC: &str = "POST /v2/authentication/token/basic";
const GRANT: &str = "POST /api/access_token";

fn basic(password: &str) -> String {
    format!(
        "Basic {}",
        BASE64_STANDARD.encode(format!("anyone:{password}"))
    )
}

/// Read with the standard alphabet, as one client does.
fn payload(token: &Value) -> String {
    let parts: Vec<&str> = token.as_str().unwrap().split('.').collect();
    assert!(
        parts.len() == 3
            && parts
                .iter()
                .all(|part| BASE64_URL_SAFE_NO_PAD.decode(part).is_ok())
    );
    String::from_utf8(BASE64_STANDARD_NO_PAD.decode(parts[1]).unwrap()).unwrap()
}

fn claims(token: &Value) -> Value {
    serde_json::from_str(&payload(token)).unwrap()
}

fn shown(token: &Value) -> String {
    format!("nadeo_v1 t={}", token.as_str().unwrap())
}

#[tokio::test]
async fn a_login_gives_nadeos_exact_claims_for_the_real_account_and_costs_no_slot() {
    let nadeo = Nadeo::with(
        Options {
            server_account: true,
            ..Options::default()
        },
        None,
    )
    .await;
    let proxy = nadeo.proxy(&[("read_only", "true")]).await;
    let pair = proxy
        .send(
            BASIC,
            &[("authorization", &basic("anything"))],
            r#"{"audience":"NadeoLiveServices"}"#,
        )
        .await
        .assert_ok()
        .json();

    let order = |token: &Value| {
        payload(token)
            .split(',')
            .map(|field| field.split('"').nth(1).unwrap())
            .collect::<Vec<_>>()
            .join(" ")
    };
    let common = "jti iss iat rat exp aud usg sid sat sub aun rtk pce";
    assert_eq!(order(&pair["accessToken"]), common);
    assert_eq!(
        order(&pair["refreshToken"]),
        format!("{common} refresh_aud limit_type")
    );
    let (access, refresh) = (claims(&pair["accessToken"]), claims(&pair["refreshToken"]));
    assert_eq!(
        [&access["sub"], &access["usg"], &access["aud"]],
        [&account_id(0), "Server", "NadeoLiveServices"]
    );
    assert_eq!(
        [&refresh["aud"], &refresh["refresh_aud"]],
        ["NadeoServices", "NadeoLiveServices"]
    );
    assert_eq!(
        (
            nadeo.seen().len(),
            &proxy.status().await["counters"]["sent"]
        ),
        (3, &3.into())
    );

    let direct = request(
        &format!("/live{LIVE}"),
        &[("authorization", &shown(&pair["accessToken"]))],
        "",
    );
    assert_eq!(
        send(nadeo.base["http://".len()..].parse().unwrap(), direct)
            .await
            .status,
        401
    );
}

#[tokio::test]
async fn every_refresh_body_and_audience_alias_is_accepted() {
    let rig = Rig::start(&[]).await;
    let pair = rig
        .send(BASIC, &[], r#"{"audience":"club"}"#)
        .await
        .assert_ok()
        .json();
    let refresh = shown(&pair["refreshToken"]);
    for (route, body, audience) in [
        ("refresh", "", "NadeoLiveServices"),
        ("refresh", "{}", "NadeoLiveServices"),
        ("refresh", r#"{"audience":"core"}"#, "NadeoServices"),
        (
            "nadeoservices",
            r#"{"audience":"NadeoClubServices"}"#,
            "NadeoLiveServices",
        ),
        (
            "ubiservices/",
            r#"{"audience":"meet"}"#,
            "NadeoLiveServices",
        ),
        ("basic", "audience=live", "NadeoLiveServices"),
    ] {
        let reply = rig
            .send(
                &format!("POST /v2/authentication/token/{route}"),
                &[("authorization", &refresh)],
                body,
            )
            .await;
        assert_eq!(
            claims(&reply.assert_ok().json()["accessToken"])["aud"],
            audience,
            "{route} {body}"
        );
    }
    assert_eq!(
        claims(&rig.get(BASIC).await.json()["accessToken"])["aud"],
        "NadeoServices"
    );
    rig.send(BASIC, &[], r#"{"audience":"Nope"}"#)
        .await
        .problem(400, "NadeoLiveServices");
    assert_eq!(rig.nadeo.seen().len(), 3);
}

#[tokio::test]
async fn ubisofts_login_is_answered_by_path_or_host_and_nothing_else_of_ubisofts_is() {
    let rig = Rig::start(&[("client_key", "k3y")]).await;
    for host in ["localhost", "public-ubiservices.ubi.com"] {
        let session = rig
            .send(
                "POST /v3/profiles/sessions",
                &[("host", host), ("authorization", &basic("k3y"))],
                "",
            )
            .await
            .assert_ok()
            .json();
        let ticket = format!("ubi_v1 t={}", session["ticket"].as_str().unwrap());
        rig.send(
            "POST /v2/authentication/token/ubiservices",
            &[("authorization", &ticket)],
            "",
        )
        .await
        .assert_ok();
    }
    assert_eq!(
        rig.send(
            "POST /v3/profiles/sessions",
            &[("authorization", &basic("wrong"))],
            ""
        )
        .await
        .status,
        401
    );
    rig.send(
        "/v3/profiles",
        &[("host", "public-ubiservices.ubi.com")],
        "",
    )
    .await
    .problem(403, "nothing else");
    assert_eq!(rig.nadeo.seen().len(), 3);
}

#[tokio::test(start_paused = true)]
async fn with_a_key_the_token_counts_as_the_key_until_the_key_changes() {
    let mut world = World::start(&[("client_key", "k3y")]).await;
    world
        .send(BASIC, &[("authorization", &basic("wrong"))], "")
        .await
        .problem(401, "password of a login");
    world
        .send(
            GRANT,
            &[],
            "grant_type=client_credentials&client_secret=wrong",
        )
        .await
        .problem(401, "`client_key`");
    let token = shown(
        &world
            .send(BASIC, &[("authorization", &basic("k3y"))], "")
            .await
            .assert_ok()
            .json()["accessToken"],
    );
    let multipart = "--x\r\nContent-Disposition: form-data; name=\"grant_type\"\r\n\r\nclient_credentials\r\n--x--";
    world
        .send(GRANT, &[("authorization", &basic("k3y"))], multipart)
        .await
        .assert_ok();
    let grant = world
        .send(
            GRANT,
            &[],
            "grant_type=client_credentials&client_id=x&client_secret=k3y",
        )
        .await
        .assert_ok()
        .json();
    let bearer = format!("Bearer {}", grant["access_token"].as_str().unwrap());
    assert!(world.nadeo.seen().is_empty());

    world.suspend(secs(100 * 3600));
    for (key, expected) in [("k3y", 200), ("another", 401)] {
        world.restart(&[("client_key", key)]).await;
        assert_eq!(
            world
                .send(LIVE, &[("authorization", &token)], "")
                .await
                .status,
            expected
        );
        assert_eq!(
            world
                .send(&name_of(1), &[("authorization", &bearer)], "")
                .await
                .status,
            expected
        );
        assert_eq!(
            world
                .send(
                    LIVE,
                    &[("authorization", &token.replacen(".eyJ", ".eyK", 1))],
                    ""
                )
                .await
                .status,
            401
        );
    }
}

#[tokio::test]
async fn a_players_own_traffic_passes_with_its_credentials_and_leaves_no_trace() {
    let rig = Rig::start(&[("client_key", "k3y"), ("log", "trace")]).await;
    let key = ("x-proxy-key", "k3y");
    let form = |secret| {
        format!(
            "grant_type=authorization_code&client_id={}&client_secret={secret}&code=c0de",
            sim::CLIENT_ID
        )
    };
    let grant = rig
        .send(GRANT, &[key], form(sim::CLIENT_SECRET))
        .await
        .assert_ok()
        .json();
    assert_eq!(grant["access_token"], sim::PLAYER_TOKEN);
    assert!(!rig.nadeo.seen()[3].headers.contains_key("authorization"));

    let player = format!("Bearer {}", sim::PLAYER_TOKEN);
    let headers = [
        key,
        ("authorization", &player),
        ("cache-control", "max-age=600"),
    ];
    let (first, second) = tokio::join!(
        rig.send("/api/user", &headers, ""),
        rig.send("/api/user", &headers, "")
    );
    assert_eq!(
        (first.status, second.status, rig.nadeo.calls().len()),
        (200, 200, 2)
    );
    assert_eq!(
        rig.send(
            "/api/user",
            &[key, ("authorization", "Bearer other"), headers[2]],
            ""
        )
        .await
        .status,
        401
    );
    assert_eq!(rig.nadeo.seen().len(), 7, "a player's 401 led to a renewal");

    let status = rig.send("/_proxy/status", &[key], "").await;
    assert_eq!(status.json()["counters"]["sent"], 7);
    rig.logs("/_proxy/status").await;
    assert!(
        ["/api/user", "access_token", "c0de", sim::PLAYER_TOKEN]
            .iter()
            .all(|trace| !rig.log().contains(trace) && !status.text().contains(trace))
    );

    rig.send(GRANT, &[], form("k3y"))
        .await
        .problem(400, "real client secret");
    rig.send("/api/user", &[("authorization", "Bearer k3y")], "")
        .await;
    assert!(
        rig.nadeo
            .seen()
            .iter()
            .all(|seen| !format!("{seen:?}").contains(" k3y")
                && !format!("{seen:?}").contains("=k3y"))
    );
}

#[tokio::test]
async fn stalled_uploads_do_not_hold_up_a_login() {
    use tokio::io::AsyncWriteExt;
    let (rig, mut stalled) = (Rig::start(&[]).await, Vec::new());
    for _ in 0..70 {
        let mut stream = tokio::net::TcpStream::connect(rig.address).await.unwrap();
        stream
            .write_all(b"POST /x HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n")
            .await
            .unwrap();
        stalled.push(stream);
    }
    rig.send(BASIC, &[], r#"{"audience":"live"}"#)
        .await
        .assert_ok();
    rig.send(BASIC, &[], vec![b' '; 17_000])
        .await
        .problem(413, "16 KiB");
}

#[tokio::test]
async fn a_user_accounts_tokens_and_session_carry_its_ubisoft_id() {
    let rig = Rig::start(&[]).await;
    let pair = rig.get(BASIC).await.assert_ok().json();
    let uid = claims(&pair["accessToken"])["ubiservices_uid"].clone();
    assert!(
        uid.as_str()
            .is_some_and(|uid| uid.len() == 36 && uid != account_id(0))
    );
    assert!(
        payload(&pair["accessToken"])
            .ends_with(&format!(r#""pce":false,"ubiservices_uid":{uid}}}"#))
    );
    assert!(payload(&pair["refreshToken"]).contains(&format!(
        r#""pce":false,"ubiservices_uid":{uid},"refresh_aud""#
    )));

    let session = rig
        .get("POST /v3/profiles/sessions")
        .await
        .assert_ok()
        .json();
    assert_eq!([&session["profileId"], &session["userId"]], [&uid; 2]);
}

#[tokio::test]
async fn an_oauth_login_with_no_application_behind_it_is_reported() {
    let rig = Rig::start(&NO_OAUTH).await;
    assert_eq!(rig.status().await["problems"], serde_json::json!([]));
    let grant = rig.send(GRANT, &[], "grant_type=client_credentials").await;
    assert!(
        grant
            .assert_ok()
            .header("x-proxy-warning")
            .contains("`oauth_client_id`")
    );
    assert!(
        rig.status().await["problems"][0]
            .as_str()
            .unwrap()
            .contains("`oauth_client_id`")
    );
    rig.logs("WARN a tool has logged in to the OAuth API").await;
}

#[tokio::test]
async fn ubisofts_other_look_ups_are_refused_with_a_pointer_to_display_names() {
    let rig = Rig::start(&[]).await;
    for host in ["localhost", "public-ubiservices.ubi.com"] {
        let reply = rig
            .send("/v3/profiles?nameOnPlatform=a", &[("host", host)], "")
            .await;
        let error = reply.problem(403, "/api/display-names").json();
        assert_eq!(error["message"], error["detail"], "clients print `message`");
    }
}

#[tokio::test]
async fn the_page_where_a_player_signs_in_is_nadeos_own() {
    let rig = Rig::start(&[("client_key", "k3y")]).await;
    let target = "/oauth/authorize?client_id=a&redirect_uri=https%3A%2F%2Fsite.example";
    // A link on the tool's own site leads here, and a browser has no key.
    for line in [target.to_owned(), format!("/oauth{target}")] {
        let reply = rig
            .send(&line, &[("sec-fetch-site", "cross-site")], "")
            .await;
        let real = format!("{}/oauth{target}", rig.nadeo.base);
        assert_eq!(
            (reply.status, reply.header("location")),
            (302, real.as_str())
        );
    }
    assert!(rig.nadeo.calls().is_empty());

    // Under Nadeo's own name a redirect would come straight back.
    rig.send(
        target,
        &[("host", "api.trackmania.com"), ("x-proxy-key", "k3y")],
        "",
    )
    .await;
    let call = &rig.nadeo.calls()[0];
    assert_eq!(
        (call.target.as_str(), call.headers.get("authorization")),
        (target, None)
    );
}
