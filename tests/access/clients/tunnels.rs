//! A client's tunnels and stand-in tokens have its rights, and end with its key.

use base64::prelude::*;
use http_body_util::Full;
use hyper_util::rt::TokioIo;

use super::*;

const LIVE_HOST: &str = "live-services.trackmania.nadeo.live";

fn friends_key() -> String {
    format!(
        "Proxy-Authorization: Basic {}\r\n",
        BASE64_STANDARD.encode("proxy:friends-key")
    )
}

#[tokio::test]
async fn a_clients_tunnel_reaches_only_nadeo_and_the_public_has_none() {
    let rig = rig_with(
        CLIENTS,
        &[("intercept", "true"), ("tunnel_hosts", "127.0.0.1")],
    )
    .await;
    let other_host = rig.nadeo.base.strip_prefix("http://").unwrap();
    for (to, key) in [
        (other_host.to_owned(), friends_key()),
        (format!("{LIVE_HOST}:443"), String::new()),
    ] {
        let (head, _) = connect(rig.address, &to, &key).await;
        assert!(head.starts_with("HTTP/1.1 403"), "{head}");
    }
    let elsewhere = format!("{}/live{}", rig.nadeo.base, club(1));
    rig.send(&elsewhere, FRIEND, "")
        .await
        .problem(403, "other hosts");
    assert!(rig.nadeo.seen().is_empty());
}

#[tokio::test]
async fn an_open_tunnel_and_a_stand_in_token_end_with_their_key() {
    let rig = rig_with(CLIENTS, &[("intercept", "true")]).await;
    let pair = rig
        .send("POST /v2/authentication/token/basic", FRIEND, "")
        .await
        .json();
    let token = format!("nadeo_v1 t={}", pair["accessToken"].as_str().unwrap());
    let with_token = async || {
        rig.send(&club(1), &[("authorization", &token)], "")
            .await
            .status
    };

    let (_, stream) = connect(rig.address, &format!("{LIVE_HOST}:443"), &friends_key()).await;
    let ca = std::fs::read_to_string(rig.nadeo.path("state/ca.pem")).unwrap();
    let secure = Identity::client(&ca).connect(LIVE_HOST.try_into().unwrap(), stream);
    let stream = TokioIo::new(secure.await.unwrap());
    let (mut tunnel, connection) = hyper::client::conn::http1::handshake(stream).await.unwrap();
    tokio::spawn(connection);
    let mut in_tunnel = async |line: &str| {
        tunnel.ready().await.unwrap();
        let response = tunnel.send_request(request(line, &[], "").map(Full::new));
        Reply::read(response.await.unwrap()).await.status
    };
    assert_eq!(
        [
            with_token().await,
            in_tunnel(&club(1)).await,
            in_tunnel(&top(1)).await
        ],
        [200, 200, 403]
    );

    rig.nadeo
        .write("clients.toml", CLIENTS.replace("friends-key", "a-new-key"));
    rig.logs("took up the new `clients_file`").await;
    assert_eq!(
        [
            with_token().await,
            in_tunnel(&club(1)).await,
            in_tunnel(&top(1)).await
        ],
        [401; 3]
    );
}
