//! What `exec` says at the end.

use std::fs;

use super::{LIVE_HOST, Tool};
use crate::support::tool::{call, variables};
use crate::support::*;

/// Runs a tool in a terminal, and gives what was shown when it had ended.
async fn screen_after(nadeo: &Nadeo, settings: Settings<'_>, lines: &[String]) -> String {
    let mut exec = nadeo.command(settings);
    exec.args([
        "exec",
        "--",
        "sh",
        "-c",
        "env > env; echo started; read line",
    ]);
    let mut terminal = Terminal::run(&exec);
    terminal.shows("started").await;
    let environment = variables(&fs::read_to_string(nadeo.path("env")).unwrap());
    let login = "POST /v2/authentication/token/basic";
    call(&environment, "core.trackmania.nadeo.live", login)
        .await
        .assert_ok();
    for line in lines {
        call(&environment, LIVE_HOST, line).await.assert_ok();
    }
    terminal.type_in("\r");
    terminal.ends(Some(0)).await
}

#[tokio::test]
async fn in_a_terminal_it_says_what_this_tool_cost() {
    let rig = Rig::start(&[]).await;
    rig.get(LIVE).await.assert_ok();
    let listen = rig.address.to_string();
    // The list is sent in three parts.
    let uids: Vec<_> = (1000..1250).map(map_uid).collect();
    let list = format!("/api/token/map/get-multiple?mapUidList={}", uids.join(","));
    let lines = [top(1), top(2), top(3), top(4), list.clone(), list];
    for screen in [
        screen_after(&rig.nadeo, &[("listen", &listen)], &lines).await,
        screen_after(&Nadeo::start().await, &[], &lines).await,
    ] {
        for words in [
            "6 asked, 7 sent to Nadeo, ",
            "s spent waiting",
            "/map/{mapUid}/top, with 4 sent",
        ] {
            assert!(screen.contains(words), "{screen}");
        }
    }
}

#[tokio::test]
async fn a_named_client_cannot_see_its_cost_and_is_told_no_guess() {
    let nadeo = Nadeo::start().await;
    nadeo.write(
        "clients.toml",
        "[friend]\nkey = 'friends-key'\nallow = ['*']",
    );
    let access = [
        ("client_key", "owners-key"),
        ("clients_file", "clients.toml"),
    ];
    let proxy = nadeo.proxy(&access).await;
    let listen = proxy.address.to_string();
    let settings = [("listen", &*listen), ("client_key", "friends-key")];
    let screen = screen_after(&nadeo, &settings, &[top(1)]).await;
    assert!(
        screen.contains("1 asked, ") && !screen.contains("sent"),
        "{screen}"
    );
}

#[tokio::test]
async fn in_cron_it_says_nothing() {
    let nadeo = Nadeo::start().await;
    let mut tool = Tool::start(nadeo.command(&[])).await;
    tool.call(LIVE_HOST, LIVE).await.assert_ok();
    tool.process.signal("TERM");
    tool.process.exit_code().await;
    assert!(tool.process.log().ends_with("started\n"));
}
