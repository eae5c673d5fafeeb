//! What `exec` says at the end.

use std::fs;

use super::{LIVE_HOST, Tool, call, variables};
use crate::support::*;

/// Runs a tool in a terminal, and gives what was shown when it had ended.
async fn screen_after(nadeo: &Nadeo, settings: Settings<'_>) -> String {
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
        .ok();
    for line in [top(1), top(2), live_map(900), live_map(900)] {
        call(&environment, LIVE_HOST, &line).await.ok();
    }
    terminal.type_in("\r");
    terminal.ends(Some(0)).await
}

#[tokio::test]
async fn in_a_terminal_it_says_what_this_tool_cost() {
    let rig = Rig::start(&[]).await;
    rig.get(LIVE).await.ok();
    let listen = rig.address.to_string();
    for screen in [
        screen_after(&rig.nadeo, &[("listen", &listen)]).await,
        screen_after(&Nadeo::start().await, &[]).await,
    ] {
        for words in [
            "4 asked, 3 sent to Nadeo, ",
            "s spent waiting",
            "/map/{mapUid}/top, with 2 sent",
        ] {
            assert!(screen.contains(words), "{screen}");
        }
    }
}

#[tokio::test]
async fn in_cron_it_says_nothing() {
    let nadeo = Nadeo::start().await;
    let mut tool = Tool::start(nadeo.command(&[])).await;
    tool.call(LIVE_HOST, LIVE).await.ok();
    tool.process.signal("TERM");
    tool.process.exit_code().await;
    assert!(tool.process.log().ends_with("started\n"));
}
