//! Pages that are not on a web site, pages that send credentials, and the challenge in a 401.

use crate::support::*;

const KEY: (&str, &str) = ("x-proxy-key", "k3y");
const CROSS_SITE: (&str, &str) = ("sec-fetch-site", "cross-site");

#[tokio::test]
async fn a_file_an_extension_and_a_desktop_app_can_be_allowed() {
    let origins = [
        "null",
        "file://",
        "chrome-extension://abcdefghijklmnopabcdefghijklmnop",
        "safari-web-extension://0A1B2C3D-0000-4000-8000-00000000000F",
        "tauri://localhost",
        "app://.",
    ];
    let listed = origins.join(",");
    let rig = Rig::start(&[("allowed_origins", &listed), ("client_key", "k3y")]).await;
    for origin in origins {
        let page = [("origin", origin), CROSS_SITE];
        let asks = [page[0], page[1], ("access-control-request-method", "GET")];
        let preflight = rig.send(&format!("OPTIONS {LIVE}"), &asks, "").await;
        let reply = rig.send(LIVE, &[page[0], page[1], KEY], "").await;
        assert_eq!((preflight.status, reply.status), (204, 200), "{origin}");
        for reply in [preflight, reply] {
            assert_eq!(reply.header("access-control-allow-origin"), origin);
        }
    }
    let other = [("origin", "chrome-extension://other"), CROSS_SITE, KEY];
    rig.send(LIVE, &other, "")
        .await
        .problem(403, "`chrome-extension://other`");
}

#[tokio::test]
async fn the_origin_null_needs_a_key_even_where_there_is_a_public_client() {
    let nadeo = Nadeo::start().await;
    for origin in ["null", "file://"] {
        run(
            nadeo.command(&[("allowed_origins", origin)]).arg("check"),
            "",
        )
        .await
        .failed(2, &["`null`", "`client_key`"]);
    }

    let clients = format!("[site]\npublic = true\nallow = ['{LIVE}']");
    nadeo.write("clients.toml", clients);
    let settings = [
        ("allowed_origins", "null"),
        ("client_key", "k3y"),
        ("clients_file", "clients.toml"),
    ];
    let proxy = nadeo.proxy(&settings).await;
    let page = ("origin", "null");
    proxy.send(LIVE, &[page], "").await.problem(401, "key");
    assert!(nadeo.calls().is_empty());
    proxy.send(LIVE, &[page, KEY], "").await.assert_ok();
    proxy.get(LIVE).await.assert_ok();
}

#[tokio::test]
async fn a_page_that_sends_credentials_may_read_the_answer_and_its_headers() {
    let rig = Rig::start(&[("allowed_origins", "https://site.example")]).await;
    let page = [("origin", "https://site.example"), CROSS_SITE];
    let reply = rig.send(LIVE, &page, "").await;
    assert_eq!(reply.header("access-control-allow-credentials"), "true");
    let exposed = reply.header("access-control-expose-headers");
    assert!(exposed.split(", ").any(|name| name == "cache-status"));
}

#[tokio::test]
async fn a_401_offers_basic_to_all_but_browsers() {
    let rig = Rig::start(&[("client_key", "k3y")]).await;
    for (header, expected) in [
        (("user-agent", "Wget/1.21"), &["Bearer", "Basic"][..]),
        (("user-agent", "Mozilla/5.0"), &["Bearer"]),
        (("sec-fetch-site", "none"), &["Bearer"]),
    ] {
        for path in [LIVE, "/_proxy/status"] {
            let reply = rig.send(path, &[header], "").await;
            let challenges = reply.headers.get_all("www-authenticate").iter();
            let schemes: Vec<_> = challenges
                .filter_map(|value| value.to_str().unwrap().split(' ').next())
                .collect();
            assert_eq!(schemes, expected, "{header:?}");
        }
    }
}
