//! What a gateway, a platform or a scanner sends, and what their users need back.

use crate::support::*;

const GATEWAYS_OWN: [(&str, &str); 4] = [
    ("cf-access-authenticated-user-email", "visitor@example.org"),
    ("x-auth-request-access-token", "the-visitors-token"),
    ("x-gateway-secret", "the-gateways-secret"),
    ("traceparent", "00-1-2-01"),
];
const KNOWN: [(&str, &str); 6] = [
    ("accept", "application/json"),
    ("accept-language", "fr"),
    ("cache-control", "no-cache"),
    ("content-type", "application/json"),
    ("if-none-match", "\"a\""),
    ("range", "bytes=0-9"),
];

#[tokio::test]
async fn only_known_headers_go_on_from_a_request_that_came_through_another_server() {
    let rig = Rig::start(&[]).await;
    for sign in [
        ("via", "1.1 gateway"),
        ("forwarded", "for=203.0.113.7"),
        ("x-forwarded-for", "203.0.113.7"),
        ("x-forwarded-user", "visitor"),
        ("x-real-ip", "203.0.113.7"),
        ("cf-connecting-ip", "203.0.113.7"),
        ("cdn-loop", "cloudflare"),
    ] {
        for method in ["GET", "POST"] {
            let headers = [&[sign][..], &GATEWAYS_OWN, &KNOWN].concat();
            rig.send(&format!("{method} {CORE}"), &headers, "[1]").await;
            let call = rig.nadeo.take_seen().pop().unwrap();
            for (name, _) in GATEWAYS_OWN.iter().chain([&sign]) {
                assert!(!call.headers.contains_key(*name), "{name} beside {sign:?}");
            }
            for (name, value) in KNOWN {
                assert_eq!(call.headers[name], value);
            }
            assert!(call.authorised && call.body == "[1]");
        }
    }
}

#[tokio::test]
async fn a_named_clients_headers_stay_behind_with_no_sign_of_a_server() {
    let clients = rules("[site]\npublic = true\nallow = ['/api/token/club/campaign']");
    let file = clients.to_str().unwrap();
    let rig = Rig::start(&[("client_key", "k3y"), ("clients_file", file)]).await;
    rig.send(LIVE, &GATEWAYS_OWN, "").await.assert_ok();
    let call = rig.nadeo.calls().pop().unwrap();
    for (name, _) in GATEWAYS_OWN {
        assert!(!call.headers.contains_key(name), "{name}");
    }
}

#[tokio::test]
async fn a_redirect_stays_under_the_prefix_that_another_server_took_off() {
    let rig = Rig::start(&[]).await;
    let to_zones = || Fault::Answer(answer(307, &[("location", "/zones/?a=/b")], ""));
    rig.nadeo.script(move |_| Some(to_zones()));
    for (target, expected) in [
        ("/", "/nadeo/_proxy/"),
        ("/_proxy", "/nadeo/_proxy/"),
        ("/maps", "/nadeo/core/zones/?a=/b"),
        ("/maps/", "/nadeo/core/zones/?a=/b"),
        ("/maps/1/file?x=/y/z", "/nadeo/core/zones/?a=/b"),
        ("/live", "/nadeo/live/zones/?a=/b"),
        ("/live//a%2Fb/c", "/nadeo/live/zones/?a=/b"),
    ] {
        let reply = rig.get(target).await;
        assert_eq!(reply.redirect_from(&format!("/nadeo{target}")), expected);
    }
}

#[tokio::test]
async fn a_host_with_no_port_is_the_same_site_as_its_page_on_any_port() {
    let rig = Rig::start(&[("allowed_hosts", "board.example")]).await;
    for (host, page, status) in [
        ("board.example", "http://board.example:8080", 200),
        ("192.168.1.5", "http://192.168.1.5:8080", 200),
        ("board.example", "http://other.example:8080", 403),
        ("board.example:8420", "http://board.example:8080", 403),
        ("localhost", "http://localhost:3000", 403),
        ("127.0.0.1", "http://127.0.0.1:3000", 403),
    ] {
        for name in ["origin", "referer"] {
            let headers = [("host", host), (name, page), ("user-agent", "Mozilla/5.0")];
            let reply = rig.send(LIVE, &headers, "").await;
            assert_eq!(reply.status, status, "{headers:?}");
        }
    }
}

#[tokio::test]
async fn what_holds_no_data_is_served_to_any_host_and_any_site() {
    let rig = Rig::start(&[]).await;
    for (foreign, words) in [
        (
            ("host", "check.platform.example:80"),
            "`check.platform.example`",
        ),
        (("origin", "https://wiki.example"), "`https://wiki.example`"),
        (("sec-fetch-site", "cross-site"), "`allowed_origins`"),
    ] {
        for path in ["health", "ready", "openapi.json", "", "page.js", "page.css"] {
            let reply = rig.send(&format!("/_proxy/{path}"), &[foreign], "").await;
            assert_eq!(reply.assert_ok().header("access-control-allow-origin"), "");
        }
        assert_eq!(rig.send("/", &[foreign], "").await.status, 302);
        for line in [
            LIVE,
            "/_proxy/status",
            "/_proxy/metrics",
            "DELETE /_proxy/cache",
            "POST /v3/profiles/sessions",
        ] {
            rig.send(line, &[foreign], "").await.problem(403, words);
        }
    }
    assert!(rig.nadeo.calls().is_empty());
}

#[tokio::test]
async fn a_refusal_repeats_only_what_could_be_a_host_or_an_origin() {
    let rig = Rig::start(&[]).await;
    let long = format!("{}.example", "a".repeat(300));
    for (name, value) in [
        ("host", long.as_str()),
        ("host", "a'b.example"),
        ("origin", "https://<b>.example"),
    ] {
        let reply = rig.send(LIVE, &[(name, value)], "").await;
        assert!(!reply.problem(403, "`allowed_").text().contains(".example"));
    }
}

#[tokio::test]
async fn why_the_proxy_is_not_ready_is_not_told_to_other_sites() {
    let nadeo = Nadeo::start().await;
    let proxy = Process::start(&mut nadeo.command(&[("password", "wrong")])).await;
    until("the login is refused", async || {
        proxy.get("/_proxy/ready").await.text().contains("refused")
    })
    .await;
    let foreign = [("host", "rebound.example")];
    let reply = proxy.send("/_proxy/ready", &foreign, "").await;
    assert_eq!(reply.status, 503);
    assert!(!reply.text().contains("refused"), "{reply:?}");
}

#[tokio::test]
async fn what_is_asked_of_every_web_server_is_not_sent_to_nadeo() {
    let rig = Rig::start(&[]).await;
    for path in [
        "/metrics",
        "/healthz",
        "/health/",
        "/readyz?verbose",
        "/robots.txt",
        "/apple-touch-icon.png",
        "/.env",
        "/.well-known/acme-challenge/a",
    ] {
        rig.get(path).await.problem(404, "/_proxy/");
    }
    assert!(rig.nadeo.calls().is_empty());

    rig.get("/core/metrics").await;
    rig.get("/maps/a.Map.Gbx").await;
    let host = ("host", "prod.trackmania.core.nadeo.online");
    rig.send("/robots.txt", &[host], "").await;
    assert_eq!(rig.nadeo.calls().len(), 3);
}
