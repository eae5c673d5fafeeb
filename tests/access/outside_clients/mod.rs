//! Real nginx, Chromium and HTTP clients in front of the proxy.

mod behind_nginx;
mod long_query;
mod nginx;
mod sharing_guide;

use tokio::process::Command;

use self::nginx::Nginx;
use crate::support::*;

const OUTSIDE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/outside");

/// Runs a scene of `visitor.mjs`, in which every name under `.example` leads to `host`.
async fn in_chromium(scene: &str, host: &str, arguments: &[&str]) -> String {
    assert_only_loopback();
    let mut node = Command::new("node");
    node.args([&format!("{OUTSIDE}/visitor.mjs"), scene, host]);
    run(node.args(arguments), "").await.assert_ok().to_owned()
}

#[tokio::test]
#[ignore = "needs Chromium, in a network with only loopback; see .ci/run"]
async fn a_page_in_a_file_reads_with_the_key() {
    let rig = Rig::start(&[("client_key", "k3y"), ("allowed_origins", "null")]).await;
    rig.nadeo.write("overlay.html", "<!doctype html>");
    let page = format!("file://{}", rig.nadeo.path("overlay.html").display());
    let zones = format!("http://{}{ZONES}", rig.address);
    let printed = in_chromium("read", "127.0.0.1", &[&page, &zones, "k3y"]).await;
    assert_eq!(printed, "401 null\n200 nadeo-proxy\n");
}

#[tokio::test]
#[ignore = "needs nginx and Chromium, in a network with only loopback; see .ci/run"]
async fn an_allowed_site_reads_with_credentials() {
    let page = "http://site.example:8080";
    let rig = Rig::start(&[("client_key", "k3y"), ("allowed_origins", page)]).await;
    let nginx = Nginx::start("server { listen 8080; return 200 '<!doctype html>'; }").await;
    let zones = format!("http://{}{ZONES}", rig.address);
    let printed = in_chromium("read", &nginx.host, &[page, &zones, "k3y"]).await;
    assert_eq!(printed, "401 null\n200 nadeo-proxy\n");
}

#[tokio::test]
#[ignore = "needs wget, Python and Java, in a network with only loopback; see .ci/run"]
async fn clients_that_wait_for_a_basic_challenge_get_in() {
    assert_only_loopback();
    let rig = Rig::start(&[("client_key", "k3y")]).await;
    let url = format!("http://{}{ZONES}", rig.address);
    let (python, java) = (
        format!("{OUTSIDE}/basic.py"),
        format!("{OUTSIDE}/Basic.java"),
    );
    for (words, answers) in [
        (
            &["wget", "-nv", "-O-", "--user=any", "--password=k3y"][..],
            1,
        ),
        (&["python3", &python, "k3y"], 1),
        (&["java", &java, "k3y"], 2),
    ] {
        let output = run(Command::new(words[0]).args(&words[1..]).arg(&url), "").await;
        assert_eq!(output.assert_ok().matches("\"World\"").count(), answers);
    }
}
