//! The proxy as `HTTPS_PROXY`. Tunnels lead only to the test's own servers on loopback.

use base64::prelude::*;

use crate::support::*;

fn proxy_authorization(key: &str) -> String {
    format!(
        "Proxy-Authorization: Basic {}\r\n",
        BASE64_STANDARD.encode(format!("proxy:{key}"))
    )
}

async fn inside(
    proxy: &Process,
    ca: &str,
    host: &'static str,
    request: http::Request<bytes::Bytes>,
) -> Reply {
    let (head, stream) = connect(
        proxy.address,
        &format!("{host}:443"),
        &proxy_authorization("k3y"),
    )
    .await;
    assert!(head.starts_with("HTTP/1.1 200"), "{head}");
    send_on(
        Identity::client(ca)
            .connect(host.try_into().unwrap(), stream)
            .await
            .unwrap(),
        request,
    )
    .await
}

#[tokio::test]
async fn a_tunnel_to_nadeo_ends_at_the_proxy_under_a_ca_that_outlives_a_restart() {
    let settings = [("intercept", "true"), ("client_key", "k3y")];
    let Rig { mut proxy, nadeo } = Rig::start(&settings).await;
    let ca = std::fs::read_to_string(nadeo.path("state/ca.pem")).unwrap();
    assert!(!ca.contains("PRIVATE"));
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(&nadeo.path("state/ca.key").metadata().unwrap())
            & 0o777,
        0o600
    );
    proxy.kill().await;
    let proxy = nadeo.proxy(&settings).await;

    for (host, path, api) in [
        ("prod.trackmania.core.nadeo.online", CORE, "core"),
        ("core.trackmania.nadeo.live", "/_proxy/status", "core"),
        ("live-services.trackmania.nadeo.live", LIVE, "live"),
        ("matchmaking.trackmania.nadeo.club", MEET, "meet"),
        (
            "api.trackmania.com",
            "/api/display-names/account-ids?displayName[]=a",
            "oauth",
        ),
    ] {
        // What is said inside a tunnel cannot lead out of it.
        inside(
            &proxy,
            &ca,
            host,
            request(path, &[("host", "localhost")], ""),
        )
        .await;
        let call = nadeo.take_seen().pop().unwrap();
        assert_eq!(
            (call.api.as_str(), call.target.as_str(), call.authorised),
            (api, path, true)
        );
    }
    let session = inside(
        &proxy,
        &ca,
        "public-ubiservices.ubi.com",
        request("POST /v3/profiles/sessions", &[], ""),
    )
    .await;
    assert!(session.assert_ok().json()["ticket"].is_string());
    inside(
        &proxy,
        &ca,
        "core.trackmania.nadeo.live",
        request("POST /v2/authentication/token/dummy", &[], ""),
    )
    .await
    .problem(403, "never");
}

#[tokio::test]
async fn a_missing_or_wrong_key_gives_407() {
    let rig = Rig::start(&[("intercept", "true"), ("client_key", "k3y")]).await;
    for headers in [String::new(), proxy_authorization("wrong")] {
        let (head, _) = connect(rig.address, "api.trackmania.com:443", &headers).await;
        assert!(
            head.starts_with("HTTP/1.1 407") && head.contains("proxy-authenticate: Basic"),
            "{head}"
        );
    }
    let absolute = format!("https://meet.trackmania.nadeo.club{MEET}");
    rig.get(&absolute).await.problem(407, "proxy URL");
    rig.send(&absolute, &[("proxy-authorization", "Bearer k3y")], "")
        .await
        .assert_ok();
}

#[tokio::test]
async fn a_listed_host_is_reached_unread_and_with_no_token() {
    let identity = Identity::new();
    let (nadeo, cdn) = (
        Nadeo::start().await,
        Nadeo::with(Options::default(), Some(&identity)).await,
    );
    nadeo.write("ca.pem", &identity.ca_pem);
    let to = cdn.base.replace("https://127.0.0.1", "localhost");
    let proxy = nadeo
        .proxy(&[
            ("intercept", "true"),
            ("tunnel_hosts", &to),
            ("upstream_ca", "ca.pem"),
            ("client_key", "k3y"),
        ])
        .await;

    let (_, stream) = connect(proxy.address, &to, &proxy_authorization("k3y")).await;
    let end_to_end = Identity::client(&identity.ca_pem)
        .connect("localhost".try_into().unwrap(), stream)
        .await
        .unwrap();
    send_on(end_to_end, request("/cdn/map", &[], "")).await;
    proxy
        .send(
            &format!("https://{to}/cdn/map"),
            &[("authorization", "Bearer k3y"), ("x-proxy-key", "k3y")],
            "",
        )
        .await;
    assert_eq!(cdn.seen().len(), 2);
    assert!(
        cdn.seen()
            .iter()
            .all(|seen| seen.target == "/map" && seen.headers.keys().eq(["host"]))
    );
}

#[tokio::test]
async fn other_hosts_are_refused_and_a_wildcard_does_not_open_loopback() {
    let own = Nadeo::start().await;
    let port = own.base.rsplit(':').next().unwrap();
    for (tunnel_hosts, words) in [
        ("*.cdn.ubi.com".to_owned(), "add it to `tunnel_hosts`"),
        (format!("*:{port}"), "no wildcard opens"),
    ] {
        let rig = Rig::start(&[("intercept", "true"), ("tunnel_hosts", &tunnel_hosts)]).await;
        for host in ["localhost", "127.0.0.1", "[::ffff:127.0.0.1]"] {
            rig.get(&format!("CONNECT {host}:{port}"))
                .await
                .problem(403, words);
            rig.get(&format!("http://{host}:{port}/core/zones"))
                .await
                .problem(403, words);
        }
    }
    assert!(own.seen().is_empty());
}
