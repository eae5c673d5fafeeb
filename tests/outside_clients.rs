//! Real clients, unmodified and with Nadeo's hosts in their code, run through `exec`.

use crate::support::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// Runs a tool, and gives what it printed and the APIs that its calls reached.
async fn exec(words: &[&str]) -> (String, String) {
    let nadeo = Nadeo::start().await;
    let output = run(nadeo.command(&[]).args(["exec", "--"]).args(words), "").await;
    let printed = output.ok().to_owned();
    assert_eq!(
        nadeo.seen().iter().filter(|seen| seen.is_auth()).count(),
        3,
        "a tool's login reached Nadeo"
    );
    assert!(nadeo.calls().iter().all(|call| call.authorised));
    (
        printed,
        nadeo
            .calls()
            .into_iter()
            .map(|call| call.api)
            .collect::<Vec<_>>()
            .join(" "),
    )
}

#[tokio::test]
#[ignore = "needs curl; .ci/run installs it"]
async fn curl() {
    let login = "curl -fsS -u any:thing -X POST https://prod.trackmania.core.nadeo.online/v2/authentication/token/basic";
    let (printed, apis) = exec(&[
        "sh",
        "-c",
        &format!("{login} && curl -fsS https://meet.trackmania.nadeo.club{MEET}"),
    ])
    .await;
    assert!(
        printed.contains("accessToken") && printed.contains("Simulated Cup"),
        "{printed}"
    );
    assert_eq!(apis, "meet");
}

#[tokio::test]
#[ignore = "needs Python with requests; .ci/run installs it"]
async fn python_requests_and_a_strict_verifier() {
    let (printed, apis) = exec(&[
        &format!("{ROOT}/target/venv/bin/python"),
        &format!("{ROOT}/tests/outside/client.py"),
    ])
    .await;
    assert_eq!(
        (printed.as_str(), apis.as_str()),
        (
            "DemoAccount: Simulated map 1, SimPlayer8\nWorld\n",
            "live live oauth core"
        )
    );
}

#[tokio::test]
#[ignore = "needs the client in tests/outside/rust-client; .ci/run builds it"]
async fn the_crate_nadeo_api_by_server_login_ubisoft_login_and_oauth() {
    let (printed, apis) = exec(&[&format!("{ROOT}/target/rust-client/debug/rust-client")]).await;
    assert_eq!(
        printed.lines().collect::<Vec<_>>(),
        [
            "server: 200 OK 200 OK 200 OK",
            "ubisoft: 200 OK 200 OK 200 OK"
        ]
    );
    assert_eq!(apis, "core live oauth core live");
}

#[tokio::test]
#[ignore = "needs Node and the npm packages in tests/outside; .ci/run installs them"]
async fn the_npm_package_trackmania_api_node() {
    let (printed, apis) = exec(&["node", &format!("{ROOT}/tests/outside/client.mjs")]).await;
    assert_eq!(
        (printed.as_str(), apis.as_str()),
        (
            "DemoAccount: World, 3 tracks of the day, Simulated season\n",
            "core live live"
        )
    );
}
