//! Real clients, unmodified and with Nadeo's hosts in their code, run through `exec`.

mod example_bots;
mod readme;
mod recipes;

use tokio::process::Command;

use crate::support::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const NODES: [&str; 3] = [
    concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/outside/node_modules/node-18/bin/node"
    ),
    "node",
    concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/tests/outside/node_modules/node-24/bin/node"
    ),
];
const PYTHON: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/venv/bin/python");

fn from_npm(binary: &str) -> String {
    format!("{ROOT}/tests/outside/node_modules/{binary}")
}

/// `exec`, where a client that goes round it can reach nothing.
fn isolated(nadeo: &Nadeo) -> Command {
    assert_only_loopback();
    let temporary = nadeo.path("with a space");
    std::fs::create_dir_all(&temporary).unwrap();
    let mut command = nadeo.command(&[]);
    command.env("TMPDIR", temporary).args(["exec", "--"]);
    command
}

fn map_url() -> String {
    format!(
        "https://live-services.trackmania.nadeo.live/api/token/map/{}",
        map_uid(1)
    )
}

#[track_caller]
fn assert_all_got_the_map(output: &Output, clients: usize) {
    let got = output.assert_ok().matches(": Winter 2024 - 01\n").count();
    assert_eq!(got, clients, "{}", output.out);
    assert_eq!(output.err, "");
}

/// Runs a tool, and gives what it printed and the APIs that its calls reached.
///
/// The proxy logs in once for each of the `tokens` that the tool uses, and the tool's logins stay here.
async fn exec(tokens: usize, words: &[&str]) -> (String, String) {
    let nadeo = Nadeo::start().await;
    let output = run(isolated(&nadeo).args(words), "").await;
    let printed = output.assert_ok().to_owned();
    assert_eq!(
        nadeo.seen().iter().filter(|seen| seen.is_auth()).count(),
        tokens,
        "logins that reached Nadeo"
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
#[ignore = "needs curl, in a network with only loopback; see .ci/run"]
async fn curl() {
    let login = "curl -fsS -u any:thing -X POST https://prod.trackmania.core.nadeo.online/v2/authentication/token/basic";
    let (printed, apis) = exec(
        2,
        &[
            "sh",
            "-c",
            &format!("{login} && curl -fsS https://meet.trackmania.nadeo.club{MEET}"),
        ],
    )
    .await;
    assert!(
        printed.contains("accessToken") && printed.contains("Simulated Cup"),
        "{printed}"
    );
    assert_eq!(apis, "meet");
}

#[tokio::test]
#[ignore = "needs Python with requests, in a network with only loopback; see .ci/run"]
async fn python_requests_and_a_strict_verifier() {
    let (printed, apis) = exec(
        3,
        &[
            PYTHON,
            &format!("{ROOT}/tests/outside/client.py"),
            &map_uid(1),
            &account_id(8),
        ],
    )
    .await;
    assert_eq!(
        (printed.as_str(), apis.as_str()),
        (
            "DemoAccount: Winter 2024 - 01, SimPlayer8\nWorld\n",
            "live live oauth core"
        )
    );
}

#[tokio::test]
#[ignore = "needs the client in tests/outside/rust-client, in a network with only loopback; see .ci/run"]
async fn the_crate_nadeo_api_by_server_login_ubisoft_login_and_oauth() {
    let (printed, apis) = exec(
        3,
        &[&format!("{ROOT}/target/rust-client/debug/rust-client")],
    )
    .await;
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
#[ignore = "needs Node and the npm packages in tests/outside, in a network with only loopback; see .ci/run"]
async fn the_npm_package_trackmania_api_node() {
    let (printed, apis) = exec(3, &["node", &format!("{ROOT}/tests/outside/client.mjs")]).await;
    let season = printed
        .strip_prefix("DemoAccount: World, some tracks of the day, ")
        .and_then(|name| name.split_once(" 20"));
    assert!(
        matches!(season, Some(("Winter" | "Spring" | "Summer" | "Fall", _))),
        "{printed}"
    );
    assert!(printed.ends_with("\nSimPlayer0\n"), "{printed}");
    assert_eq!(apis, "core live live core oauth");
}

#[tokio::test]
#[ignore = "needs Node and the npm packages in tests/outside, in a network with only loopback; see .ci/run"]
async fn every_usual_client_of_node_18_and_later() {
    let script = format!("{ROOT}/tests/outside/libraries.mjs");
    for node in NODES {
        let nadeo = Nadeo::start().await;
        let mut exec = isolated(&nadeo);
        exec.env("NODE_OPTIONS", "--no-deprecation");
        let output = run(exec.args([node, &script, &map_url()]), "").await;
        assert_all_got_the_map(&output, 16);
    }
}

#[tokio::test]
#[ignore = "needs Node and the npm packages in tests/outside, in a network with only loopback; see .ci/run"]
async fn a_proxy_of_the_users_own_does_not_lead_node_round() {
    let script = format!("{ROOT}/tests/outside/libraries.mjs");
    let nadeo = Nadeo::start().await;
    let company = Nadeo::start().await;
    let mut exec = isolated(&nadeo);
    exec.env("HTTPS_PROXY", &company.base);
    let output = run(exec.args(["node", &script, &map_url()]), "").await;
    assert_all_got_the_map(&output, 16);
    assert!(company.seen().is_empty());
}

#[tokio::test]
#[ignore = "needs Python and the packages in tests/outside, in a network with only loopback; see .ci/run"]
async fn every_usual_client_of_python() {
    let script = format!("{ROOT}/tests/outside/libraries.py");
    let nadeo = Nadeo::start().await;
    let output = run(isolated(&nadeo).args([PYTHON, &script, &map_url()]), "").await;
    assert_all_got_the_map(&output, 13);
}

#[tokio::test]
#[ignore = "needs wget, in a network with only loopback; see .ci/run"]
async fn wget() {
    let (printed, apis) = exec(1, &["wget", "-nv", "-O-", &map_url()]).await;
    assert!(printed.contains("Winter 2024 - 01"), "{printed}");
    assert_eq!(apis, "live");
}

#[tokio::test]
#[ignore = "needs npm, Python and wget, in a network with only loopback; see .ci/run"]
async fn tools_that_npm_starts_go_through_and_keep_the_users_own_settings() {
    let nadeo = Nadeo::start().await;
    let url = map_url();
    let start =
        format!("node bot.js {url} && '{PYTHON}' bot.py {url} && wget -nv {url} && cat map.json");
    let package = serde_json::json!({ "scripts": { "start": start } });
    nadeo.write("package.json", package.to_string());
    nadeo.write(".npmrc", "update-notifier=false");
    nadeo.write(".wgetrc", "output_document = map.json");
    nadeo.write("own.js", "globalThis.own = 'preload'");
    nadeo.write(
        "bot.js",
        "fetch(process.argv[2]).then((answer) => console.log(own, answer.status))",
    );
    nadeo.write("own/sitecustomize.py", "OWN = 'sitecustomize'");
    nadeo.write(
        "bot.py",
        "import sitecustomize, sys, urllib3\n\
         print(sitecustomize.OWN, urllib3.request('GET', sys.argv[1]).status)",
    );
    let mut exec = isolated(&nadeo);
    exec.envs([
        ("NODE_OPTIONS", "--require ./own.js"),
        ("PYTHONPATH", "own"),
    ]);
    let output = run(exec.args(["npm", "start", "--silent"]), "").await;
    let printed = output.assert_ok();
    assert!(
        printed.starts_with("preload 200\nsitecustomize 200\n"),
        "{printed}"
    );
    assert!(printed.contains("Winter 2024 - 01"), "{printed}");
}

#[tokio::test]
#[ignore = "needs Node and the npm packages in tests/outside, in a network with only loopback; see .ci/run"]
async fn redirects_and_websockets_on_other_hosts_work_as_without_exec() {
    let script = format!("{ROOT}/tests/outside/other-traffic.mjs");
    let nadeo = Nadeo::start().await;
    let identity = Identity::new();
    nadeo.write("ca.pem", &identity.ca_pem);
    nadeo.write("cert.pem", identity.certificate.pem());
    nadeo.write("key.pem", identity.key.serialize_pem());
    for node in NODES {
        let mut exec = isolated(&nadeo);
        exec.envs([
            ("NODE_EXTRA_CA_CERTS", "ca.pem"),
            ("NADEO_PROXY_UPSTREAM_CA", "ca.pem"),
        ]);
        assert_eq!(
            run(exec.args([node, &script]), "").await.assert_ok(),
            "all as usual\n"
        );
    }
}

#[tokio::test]
#[ignore = "needs Python with requests, in a network with only loopback; see .ci/run"]
async fn requests_keeps_its_own_roots_for_other_hosts() {
    let script = format!("{ROOT}/tests/outside/other_traffic.py");
    let nadeo = Nadeo::start().await;
    let other = Nadeo::behind_tls().await;
    nadeo.write(
        "ca.pem",
        std::fs::read_to_string(other.path("ca.pem")).unwrap(),
    );
    for variable in [None, Some("CURL_CA_BUNDLE"), Some("REQUESTS_CA_BUNDLE")] {
        let mut exec = isolated(&nadeo);
        if let Some(variable) = variable {
            exec.envs([(variable, "ca.pem"), ("TRUSTED_BY_VARIABLE", "yes")]);
        }
        let output = run(exec.args([PYTHON, &script, &other.base]), "").await;
        assert_eq!(output.assert_ok(), "all as usual\n");
    }
}

#[tokio::test]
#[ignore = "needs the npm packages in tests/outside, in a network with only loopback; see .ci/run"]
async fn bun_deno_an_old_node_and_a_restricted_one() {
    let script = format!("{ROOT}/tests/outside/built-in.mjs");
    let bun = from_npm("@oven/bun-linux-x64/bin/bun");
    let deno = from_npm("@deno/linux-x64-glibc/deno");
    let may_read = format!("--allow-fs-read={ROOT}");
    let nadeo = Nadeo::start().await;
    nadeo.write(
        "start.sh",
        format!("'{deno}' run --no-config --allow-all \"$@\""),
    );
    for runtime in [
        &[&*bun][..],
        &[&bun, "run"],
        &[&deno, "run", "--no-config", "--allow-net"],
        &["env", &deno, "run", "--no-config", "--allow-net"],
        &["sh", "start.sh"],
        &[&from_npm("node-12/bin/node"), "--no-warnings"],
        &[NODES[2], "--permission", &may_read],
    ] {
        let mut exec = isolated(&nadeo);
        let output = run(exec.args(runtime).args([&script, &map_url()]), "").await;
        assert_all_got_the_map(&output, 3);
    }
}

#[tokio::test]
#[ignore = "needs Node and Python, in a network with only loopback; see .ci/run"]
async fn under_two_execs_a_tool_behaves_as_under_one() {
    let nadeo = Nadeo::start().await;
    nadeo.write("password", sim::PASSWORD);
    let inner = [
        env!("CARGO_BIN_EXE_nadeo-proxy"),
        "exec",
        "--login",
        sim::LOGIN,
        "--password-file",
        "password",
        "--",
    ];
    for (runtime, script, clients) in [("node", "built-in.mjs", 3), (PYTHON, "libraries.py", 13)] {
        let mut exec = isolated(&nadeo);
        // An idle connection would keep the tool alive for over two minutes.
        exec.args(["timeout", "90"]).args(inner).arg(runtime);
        exec.args([format!("{ROOT}/tests/outside/{script}"), map_url()]);
        assert_all_got_the_map(&run(&mut exec, "").await, clients);
    }
    let mut exec = isolated(&nadeo);
    exec.args(inner)
        .args(["node", "-p", "process.env.HTTPS_PROXY"]);
    assert_eq!(run(&mut exec, "").await.assert_ok(), "undefined\n");
}

#[tokio::test]
#[ignore = "needs Python, in a network with only loopback; see .ci/run"]
async fn a_module_that_only_shares_its_name_with_a_client_still_loads() {
    let nadeo = Nadeo::start().await;
    nadeo.write("uvloop.py", "print('mine')");
    let output = run(isolated(&nadeo).args([PYTHON, "-c", "import uvloop"]), "").await;
    assert_eq!(output.assert_ok(), "mine\n");
}
