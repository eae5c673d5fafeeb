//! Who may use the proxy, and for what.

use base64::prelude::*;

use crate::support::*;

#[tokio::test]
async fn only_hosts_that_no_web_page_can_point_here_are_answered() {
    let rig = Rig::start(&[("allowed_hosts", "proxy.example.org,*.svc.cluster.local")]).await;
    for host in [
        "evil.example",
        "localhost.evil.example",
        "127.0.0.1.evil.example:8420",
        "evil.example.",
    ] {
        for path in [LIVE, "/_proxy/status"] {
            rig.send(path, &[("host", host)], "")
                .await
                .problem(403, "`allowed_hosts`");
        }
    }
    rig.send(LIVE, &[("host", "localhost"), ("host", "evil.example")], "")
        .await
        .problem(400, "Host");
    rig.get("http://evil.example/zones/")
        .await
        .problem(403, "`tunnel_hosts`");
    assert!(rig.nadeo.calls().is_empty());
    for host in [
        "LOCALHOST:8420",
        "10.0.0.7",
        "[::1]:8420",
        "nadeo_proxy",
        "Proxy.example.org:80",
        "a.b.svc.cluster.local:8420",
    ] {
        rig.send(LIVE, &[("host", host)], "").await.assert_ok();
    }
}

#[tokio::test]
async fn a_browser_cannot_act_for_another_site() {
    let rig = Rig::start(&[]).await;
    let browser = ("user-agent", "Mozilla/5.0");
    for headers in [
        &[("sec-fetch-site", "cross-site")][..],
        &[
            ("sec-fetch-site", "same-site"),
            ("origin", "http://localhost:3000"),
        ],
        &[("origin", "https://evil.example")],
        &[("origin", "null")],
        &[browser, ("host", "0.0.0.0:8420")],
        &[browser, ("host", "[::ffff:7f00:1]:8420")],
        &[browser, ("referer", "https://evil.example/page")],
    ] {
        rig.send(LIVE, headers, "")
            .await
            .problem(403, "`allowed_origins`");
    }
    assert!(rig.nadeo.calls().is_empty());
    for headers in [
        &[browser, ("sec-fetch-site", "none")][..],
        &[("origin", "http://localhost")],
        &[("sec-fetch-mode", "cors")],
    ] {
        assert_eq!(
            rig.send(LIVE, headers, "")
                .await
                .assert_ok()
                .header("access-control-allow-origin"),
            ""
        );
    }
}

#[tokio::test]
async fn an_allowed_origin_gets_cors_and_still_needs_the_key() {
    let rig = Rig::start(&[
        ("allowed_origins", "https://site.example"),
        ("client_key", "k3y"),
    ])
    .await;
    let page = [
        ("origin", "https://site.example"),
        ("sec-fetch-site", "cross-site"),
    ];
    let asks = [
        ("access-control-request-method", "GET"),
        ("access-control-request-headers", "x-proxy-key"),
    ];
    let preflight = rig
        .send(&format!("OPTIONS {LIVE}"), &[page, asks].concat(), "")
        .await;
    assert_eq!(
        (
            preflight.status,
            preflight.header("access-control-allow-headers")
        ),
        (204, "x-proxy-key")
    );
    let (without, with) = (
        rig.send(LIVE, &page, "").await,
        rig.send(LIVE, &[page[0], page[1], ("x-proxy-key", "k3y")], "")
            .await,
    );
    assert_eq!(
        (without.status, with.status, rig.nadeo.calls().len()),
        (401, 200, 1)
    );
    for reply in [preflight, without, with] {
        assert_eq!(
            reply.header("access-control-allow-origin"),
            "https://site.example"
        );
    }
}

#[tokio::test]
async fn no_spelling_of_an_authentication_route_is_forwarded() {
    let rig = Rig::start(&[]).await;
    rig.nadeo.take_seen();
    for target in [
        "/core//v2/%61uthentication/token/nadeoservices",
        "/v2/authentication/token/dummy",
        "/v2/authentication/delegation-token/x",
        "/V2/AUTHENTICATION/token/unsecure",
        "/v2%2fauthentication/token/refresh",
        "/v2;x/authentication/token/basic",
        "https://core.trackmania.nadeo.live/v2/authentication/token/dummy",
    ] {
        rig.get(&format!("POST {target}"))
            .await
            .problem(403, "never forwarded");
    }
    for target in [
        "/x/../v2/authentication/token/dummy",
        "/live/%2e%2e/core/zones",
        "/./zones",
    ] {
        rig.get(target).await.problem(400, "segments");
    }
    assert!(rig.nadeo.seen().is_empty());
}

#[tokio::test]
async fn read_only_refuses_writes_and_knows_the_posts_that_read() {
    let rig = Rig::start(&[("read_only", "true")]).await;
    for line in [
        "POST /api/token/club/1/edit",
        "DELETE /maps/favorites",
        "PUT /api/token/leaderboard/group/map",
        "get /zones/",
    ] {
        rig.get(line).await.problem(403, "`read_only`");
    }
    assert!(rig.nadeo.calls().is_empty());
    for line in [
        LIVE,
        "POST /api/token/leaderboard/group/map?scores[a]=1",
        "POST /api/token/leaderboard/trophy/player/",
    ] {
        rig.get(line).await.assert_ok();
    }
}

#[tokio::test]
async fn the_key_is_taken_in_each_form_and_needed_for_all_but_health() {
    let rig = Rig::start(&[("client_key", "s3cret")]).await;
    for path in [LIVE, "/_proxy/status", "/_proxy/metrics"] {
        for wrong in [
            ("x-other", ""),
            ("x-proxy-key", "s3cre"),
            ("authorization", "Bearer s3cret2"),
            ("authorization", "Bearer "),
        ] {
            assert!(
                rig.send(path, &[wrong], "")
                    .await
                    .problem(401, "`client_key`")
                    .header("www-authenticate")
                    .starts_with("Bearer")
            );
        }
    }
    assert!(rig.nadeo.calls().is_empty());
    rig.get("/_proxy/health").await.assert_ok();
    let basic = format!("Basic {}", BASE64_STANDARD.encode("any:s3cret"));
    for right in [
        ("x-proxy-key", "s3cret"),
        ("authorization", "bearer s3cret"),
        ("authorization", "nadeo_v1 t=s3cret"),
        ("proxy-authorization", &basic),
    ] {
        rig.send(LIVE, &[right], "").await.assert_ok();
    }
    assert!(
        rig.nadeo
            .calls()
            .iter()
            .flat_map(|call| call.headers.values())
            .all(|value| !value.to_str().unwrap().contains("s3cret"))
    );
}

#[tokio::test]
async fn each_size_limit_and_refused_method_has_its_status() {
    let rig = Rig::start(&[]).await;
    rig.get("TRACE /zones/").await.problem(405, "TRACE");
    rig.send(LIVE, &[("x-long", &"a".repeat(65_536))], "")
        .await
        .problem(431, "64 KiB");
    for (request, status) in [
        (
            "CONNECT api.trackmania.com:443 HTTP/1.1\r\n\r\n".to_owned(),
            405,
        ),
        (
            "POST /x HTTP/1.1\r\nHost: localhost\r\nContent-Length: 104857601\r\n\r\n".to_owned(),
            413,
        ),
        (
            format!(
                "GET /{} HTTP/1.1\r\nHost: localhost\r\n\r\n",
                "a".repeat(65_536)
            ),
            414,
        ),
        (
            "OPTIONS * HTTP/1.1\r\nHost: localhost\r\n\r\n".to_owned(),
            400,
        ),
        ("\x16\x03\x01 not HTTP\r\n\r\n".to_owned(), 400),
    ] {
        let (head, _) = raw(rig.address, request).await;
        assert!(head.starts_with(&format!("HTTP/1.1 {status}")), "{head}");
    }
    assert!(rig.nadeo.calls().is_empty());
    rig.send(
        &format!("/{}", "a".repeat(60_000)),
        &[("x-long", &"a".repeat(60_000))],
        "",
    )
    .await;
    assert_eq!(rig.nadeo.calls().len(), 1, "just under both limits");
}

#[tokio::test]
async fn a_wider_listen_needs_a_key_or_trust() {
    let home = tempfile::tempdir().unwrap();
    let open = [("listen", "0.0.0.0:0"), ("login", "a"), ("password", "b")];
    run(&mut command(home.path(), &open), "")
        .await
        .failed(2, &["`client_key`", "`trust_network`"]);
    for consent in [("client_key", "k"), ("trust_network", "true")] {
        run(
            command(home.path(), &[&open[..], &[consent]].concat()).arg("check"),
            "",
        )
        .await
        .assert_ok();
    }
}
