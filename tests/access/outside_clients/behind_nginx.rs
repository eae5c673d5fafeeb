//! The proxy behind a real nginx.

use tokio::process::Command;

use super::in_chromium;
use super::nginx::Nginx;
use crate::support::*;

/// With the `Host` header as nginx sets it by default, with no port, and as it came.
async fn under_a_prefix(proxy: &Process) -> Nginx {
    let to = format!("proxy_pass http://{}/;", proxy.address);
    Nginx::start(&format!(
        "server {{
            listen 8080;
            location /plain/ {{ {to} }}
            location /no-port/ {{ {to} proxy_set_header Host $host; }}
            location /two/deep/ {{ {to} proxy_set_header Host $http_host; proxy_http_version 1.1; }}
        }}"
    ))
    .await
}

#[tokio::test]
#[ignore = "needs nginx and Chromium, in a network with only loopback; see .ci/run"]
async fn the_status_page_and_redirects_work_under_a_prefix_of_nginx() {
    let rig = Rig::start(&[("client_key", "k3y"), ("allowed_hosts", "proxy.example")]).await;
    let to_zones = || Fault::Answer(answer(307, &[("location", ZONES)], ""));
    rig.nadeo
        .script(move |seen| (seen.target == "/maps/1/file").then(to_zones));
    let nginx = under_a_prefix(&rig).await;
    for prefix in ["plain", "no-port", "two/deep"] {
        let base = format!("http://proxy.example:8080/{prefix}/");
        let printed = in_chromium("statusPage", &nginx.host, &[&base, "k3y"]).await;
        assert_eq!(printed, format!("{base}_proxy/\n"));

        let link = format!("http://{}:8080/{prefix}/maps/1/file", nginx.host);
        let mut curl = Command::new("curl");
        curl.args(["-fsSL", "-H", "X-Proxy-Key: k3y", &link]);
        assert!(run(&mut curl, "").await.assert_ok().contains("World"));
    }
}

#[tokio::test]
#[ignore = "needs nginx and curl, in a network with only loopback; see .ci/run"]
async fn what_nginx_adds_about_a_visitor_does_not_reach_nadeo() {
    let rig = Rig::start(&[]).await;
    let nginx = Nginx::start(&format!(
        "server {{
            listen 8080;
            location / {{
                proxy_pass http://{};
                proxy_set_header X-Forwarded-For $remote_addr;
                proxy_set_header X-Email visitor@example.org;
                proxy_set_header X-Gateway-Secret hush;
            }}
        }}",
        rig.address
    ))
    .await;
    let url = format!("http://{}:8080{CORE}", nginx.host);
    let mut curl = Command::new("curl");
    run(curl.args(["-fsS", "-r", "0-9", &url]), "")
        .await
        .assert_ok();
    let headers = rig.nadeo.calls().pop().unwrap().headers;
    assert_eq!(headers["range"], "bytes=0-9");
    assert!(
        headers.keys().all(|name| !name.as_str().starts_with("x-")),
        "{headers:?}"
    );
}
