//! `demo -- COMMAND…`, with a shell for the tool.

use tokio::process::Command;

use crate::support::*;

const CORE_HOST: &str = "prod.trackmania.core.nadeo.online";
const LIVE_HOST: &str = "live-services.trackmania.nadeo.live";

async fn start(mut demo: Command, flags: &[&str]) -> Tool {
    demo.arg("demo").args(flags);
    run_shell(demo).await
}

/// The tool prints its environment and waits, so that the test can act in its place.
async fn run_shell(mut demo: Command) -> Tool {
    let process = Process::spawn(demo.args(["--", "sh", "-c", "env; echo started; exec cat"]));
    process.logs("started").await;
    let log = process.log();
    let pairs = log.lines().filter_map(|line| line.split_once('='));
    Tool {
        environment: pairs
            .map(|(name, value)| (name.into(), value.into()))
            .collect(),
        process,
    }
}

#[tokio::test]
async fn a_tool_with_real_ids_gets_answers_and_files_from_nadeos_hosts() {
    let home = tempfile::tempdir().unwrap();
    let tool = start(command(home.path(), &[("rate", "400")]), &["--any-id"]).await;
    let maps = tool
        .call(CORE_HOST, "/maps/?mapUidList=q7Zk2_hN0aLxw9RtB4mVc1YsE8d")
        .await;
    let link = format!(
        "/maps/{}/file",
        maps.assert_ok().json()[0]["mapId"].as_str().unwrap()
    );
    let redirect = tool.call("core.trackmania.nadeo.live", &link).await;
    let path = redirect
        .header("location")
        .strip_prefix(&format!("https://{LIVE_HOST}"));
    let file = tool.call(LIVE_HOST, path.unwrap()).await;
    assert!(
        file.assert_ok()
            .text()
            .starts_with("This is not a game file")
    );
}

#[tokio::test]
async fn it_ends_with_the_tools_status_and_leaves_nothing() {
    let home = tempfile::tempdir().unwrap();
    let mut demo = command(home.path(), &[]);
    demo.args(["demo", "--", "sh", "-c", "echo mine; exit 7"]);
    assert_eq!(run(&mut demo, "").await.failed(7, &[]).out, "mine\n");
    assert_eq!(std::fs::read_dir(home.path()).unwrap().count(), 0);
}

#[tokio::test]
async fn it_uses_neither_the_running_proxy_nor_the_users_settings_and_account() {
    let rig = Rig::start(&[]).await;
    for folder in [
        "mine",
        ".config/nadeo-proxy",
        "Library/Preferences/nadeo-proxy",
    ] {
        rig.nadeo
            .write(&format!("{folder}/config.toml"), "this is refused");
    }
    let listen = rig.address.to_string();
    for config in ["", "mine/config.toml"] {
        let settings = [
            ("listen", &*listen),
            ("config", config),
            ("token_file", "missing"),
        ];
        let check = run(rig.nadeo.command(&settings).arg("check"), "").await;
        check.failed(2, &["not valid TOML"]);
        let tool = start(rig.nadeo.command(&settings), &[]).await;
        tool.call(CORE_HOST, ZONES).await.assert_ok();
        assert!(!tool.environment.contains_key("NADEO_PROXY_PASSWORD"));
        tool.call(CORE_HOST, &map(99_999)).await.assert_ok();
        tool.process.logs("nadeo-proxy demo --any-id").await;
    }
    assert_eq!(rig.nadeo.count(ZONES), 0);
}

#[tokio::test]
async fn a_tool_that_calls_the_proxy_by_its_address_is_served_where_the_flag_says() {
    let home = tempfile::tempdir().unwrap();
    let _tool = start(command(home.path(), &[]), &["--listen", "unix:demo.sock"]).await;
    let stream = tokio::net::UnixStream::connect(home.path().join("demo.sock")).await;
    let zones = send_on(stream.unwrap(), request(ZONES, &[], "")).await;
    assert_eq!(zones.assert_ok().json()[0]["name"], "World");
}

#[tokio::test]
async fn an_exec_inside_it_stays_in_the_demo_though_there_is_an_account() {
    let rig = Rig::start(&[]).await;
    let listen = rig.address.to_string();
    let mut demo = rig.nadeo.command(&[]);
    let binary = env!("CARGO_BIN_EXE_nadeo-proxy");
    demo.args(["demo", "--", binary, "exec", "--listen", &listen]);
    let tool = run_shell(demo).await;
    tool.call(CORE_HOST, ZONES).await.assert_ok();
    assert_eq!(rig.nadeo.count(ZONES), 0);
}

#[tokio::test]
async fn the_tools_copy_of_the_real_password_is_hidden() {
    let nadeo = Nadeo::start().await;
    let mut demo = nadeo.command(&[("password", "the-real-password")]);
    demo.env("BOT_PASSWORD", "the-real-password");
    let tool = start(demo, &[]).await;
    assert_eq!(tool.environment["BOT_PASSWORD"], "held-by-nadeo-proxy");
}

#[tokio::test]
async fn the_tool_steers_and_reads_at_the_demos_url_which_counts_as_using_the_proxy() {
    for reads in [true, false] {
        let home = tempfile::tempdir().unwrap();
        let mut demo = command(home.path(), &[("rate", "400")]);
        demo.args([
            "demo",
            "--",
            "sh",
            "-c",
            "echo $NADEO_DEMO_URL started; until [ -e done ]; do sleep 0.05; done",
        ]);
        let mut tool = Process::spawn(&mut demo);
        tool.logs(" started").await;
        let log = tool.log();
        let port = log.strip_prefix("http://127.0.0.1:").unwrap();
        tool.address
            .set_port(port.split(' ').next().unwrap().parse().unwrap());
        let body = format!(r#"{{"mapUid": "{}", "time": 9000}}"#, map_uid(1));
        tool.send("POST /_proxy/demo/records", &[], body)
            .await
            .assert_ok();
        if reads {
            let best = tool.get(&top(1)).await.assert_ok().json();
            assert_eq!(best["tops"][0]["top"][0]["score"], 9000);
        }
        std::fs::write(home.path().join("done"), "").unwrap();
        assert_eq!(tool.exit_code().await, Some(0));
        assert_eq!(tool.log().contains("no request for Nadeo"), !reads);
    }
}

/// A refresh takes a slot from the tool, so short tokens would make it slower than at Nadeo.
#[tokio::test]
async fn the_tokens_last_an_hour_with_a_tool_and_under_strict() {
    let home = tempfile::tempdir().unwrap();
    let strict = super::client::Demo::with(&["--strict"]).await;
    let mut tool = start(command(home.path(), &[]), &[]).await;
    let url = &tool.environment["NADEO_DEMO_URL"];
    tool.process.address = url.strip_prefix("http://").unwrap().parse().unwrap();
    for demo in [&strict.proxy, &tool.process] {
        demo.get(ZONES).await.assert_ok();
        let life = &demo.status().await["tokens"][0]["expires_in_seconds"];
        assert!(life.as_u64() > Some(3000), "{life}");
    }
}
