//! Nadeo behind nginx, which closes an HTTP/2 connection that brings too long a target.

use super::Nginx;
use crate::support::*;

#[tokio::test]
#[ignore = "needs nginx, in a network with only loopback; see .ci/run"]
async fn a_visitors_long_query_fails_none_of_the_owners_writes() {
    let (nadeo, identity, port) = (Nadeo::start().await, Identity::new(), unassigned_port());
    nadeo.write("ca.pem", &identity.ca_pem);
    nadeo.write(
        "server.pem",
        &(identity.certificate.pem() + &identity.key.serialize_pem()),
    );
    nadeo.write(
        "clients.toml",
        "[site]\npublic = true\nrate = 50\nallow = ['/api/token/club/{clubId}']",
    );
    let (pem, behind) = (nadeo.path("server.pem"), &nadeo.base);
    let _nginx = Nginx::start(&format!(
        "server {{
            listen 8080; listen 127.0.0.1:{port} ssl http2;
            ssl_certificate {pem:?}; ssl_certificate_key {pem:?};
            location / {{ proxy_pass {behind}; }}
        }}"
    ))
    .await;
    let proxy = nadeo
        .proxy(&[
            ("live_url", &format!("https://127.0.0.1:{port}/live")),
            ("upstream_ca", "ca.pem"),
            ("client_key", "k3y"),
            ("clients_file", "clients.toml"),
        ])
        .await;

    for writes in 1..=4 {
        let release = hold(&nadeo, |seen| seen.target.ends_with("/edit"));
        let write = proxy.send(
            "POST /api/token/club/1/edit",
            &[("x-proxy-key", "k3y")],
            "{}",
        );
        let visit = async {
            until("the write has arrived", async || {
                nadeo.count("/edit") == writes
            })
            .await;
            let reply = proxy
                .get(&format!("{}?{}", club(1), "x".repeat(12 * 1024)))
                .await;
            drop(release);
            reply
        };
        let (write, visit) = tokio::join!(write, visit);
        assert_eq!((write.status, visit.status), (200, 414));
    }
}
