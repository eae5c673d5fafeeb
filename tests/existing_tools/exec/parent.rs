//! Signals, orphans, limits and the terminal are as they are without `exec`.

use std::fs;

use rustix::process::{Pid, Signal, kill_process};
use tokio::process::Command;

use super::{LIVE_HOST, Tool};
use crate::support::*;

fn exec(nadeo: &Nadeo, script: &str) -> Command {
    let mut exec = nadeo.command(&[]);
    exec.args(["exec", "--", "bash", "-c", script]);
    exec
}

/// As `ps` shows it. `None` once the process has been reaped.
fn state(id: impl std::fmt::Display) -> Option<char> {
    let stat = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
    stat.rsplit_once(") ")?.1.chars().next()
}

#[tokio::test]
async fn it_ends_by_the_signal_that_ended_the_tool() {
    let nadeo = Nadeo::start().await;
    for signal in [Signal::TERM, Signal::KILL, Signal::PIPE, Signal::SEGV] {
        let script = format!("ulimit -c 0; kill -{} $$", signal.as_raw());
        let mut exec = Process::spawn(&mut exec(&nadeo, &script));
        assert_eq!(exec.exit_signal().await, Some(signal.as_raw()));
        assert_eq!(exec.log(), "", "a crash is no sign of going round");
    }
}

#[tokio::test]
async fn ctrl_c_stops_a_shell_loop() {
    let nadeo = Nadeo::start().await;
    let exec = exec(&nadeo, "echo started; exec cat");
    let looping = r#"exec bash -c 'for n in 1 2; do "$@"; done' bash "$0" "$@""#;
    let mut terminal = Terminal::run(&after_shell(looping, &exec));
    terminal.shows("started").await;
    terminal.type_in("\x03\x04");
    assert_eq!(terminal.ends(None).await.matches("started").count(), 1);
}

#[tokio::test]
async fn in_a_terminal_the_tool_gets_sigint_once_from_a_key_and_from_kill() {
    let nadeo = Nadeo::start().await;
    let script = "n=0; trap 'n=$((n+1)); echo INT $n.' INT; trap 'echo in all $n.; exit' TERM; \
                  echo $PPID > parent; echo started; while :; do sleep 0.05; done";
    let mut terminal = Terminal::run(&exec(&nadeo, script));
    terminal.shows("started").await;
    let parent = fs::read_to_string(nadeo.path("parent")).unwrap();
    let parent = Pid::from_raw(parent.trim().parse().unwrap()).unwrap();
    // In the other order, the system could merge the two before `exec` has taken the first.
    kill_process(parent, Signal::INT).unwrap();
    terminal.shows("INT 1.").await;
    terminal.type_in("\x03");
    terminal.shows("INT 2.").await;
    kill_process(parent, Signal::TERM).unwrap();
    assert!(terminal.ends(Some(0)).await.contains("in all 2."));
}

#[tokio::test]
async fn a_suspended_tool_gives_the_terminal_back_to_the_shell() {
    let nadeo = Nadeo::start().await;
    let with_jobs = r#"exec bash -mc '"$@"; echo prompt; read; fg' bash "$0" "$@""#;
    for (suspend, keys) in [("", "\x1a"), ("kill -TSTP $$;", ""), ("kill -TSTP 0;", "")] {
        let script = format!("echo started; {suspend} read line; exit $line");
        let mut terminal = Terminal::run(&after_shell(with_jobs, &exec(&nadeo, &script)));
        terminal.shows("started").await;
        terminal.type_in(keys);
        terminal.shows("prompt").await;
        terminal.type_in("\r7\r");
        terminal.ends(Some(7)).await;
    }
}

#[tokio::test]
async fn other_signals_reach_the_tool_and_not_the_proxy() {
    let nadeo = Nadeo::start().await;
    let script = "for s in ALRM ABRT WINCH; do trap \"echo got $s\" $s; done; \
                  echo started; while :; do sleep 0.05; done";
    let exec = Process::spawn(&mut exec(&nadeo, script));
    exec.logs("started").await;
    for name in ["ALRM", "ABRT", "WINCH"] {
        exec.signal(name);
        exec.logs(&format!("got {name}")).await;
    }
}

#[tokio::test]
async fn the_tool_inherits_ignored_signals_and_the_limit_on_open_files() {
    let nadeo = Nadeo::start().await;
    let script = "kill -HUP $$; kill -INT $$; kill -QUIT $$; ulimit -Sn; for n in $(seq 200); do \
                  grep -q 'open files  *1024 ' /proc/$PPID/limits || exec echo raised; sleep 0.05; done";
    let prepare = "trap '' HUP INT QUIT && ulimit -Sn 1024";
    let output = run(&mut after_shell(prepare, &exec(&nadeo, script)), "").await;
    assert_eq!(
        output.assert_ok(),
        "1024\nraised\n",
        "the tool's, and the proxy's"
    );
}

#[tokio::test]
async fn the_tool_ends_when_exec_is_killed() {
    let nadeo = Nadeo::start().await;
    let mut exec = Process::spawn(&mut exec(&nadeo, "echo $$ started; exec sleep 120"));
    exec.logs("started").await;
    let tool = exec.log().split(' ').next().unwrap().to_owned();
    exec.kill().await;
    until("the tool has ended", async || {
        state(&tool).is_none_or(|state| state == 'Z')
    })
    .await;
}

#[tokio::test]
async fn a_second_signal_ends_the_wait_for_a_renewal_that_is_under_way() {
    let nadeo = Nadeo::start().await;
    let _held = hold(&nadeo, |seen| seen.target.ends_with("/token/refresh"));
    let script = "trap 'exit 3' TERM; echo $SSL_CERT_FILE; while :; do sleep 0.05; done";
    // With no password, the token is refreshed though the tool asks for nothing.
    let (_, refresh) = nadeo.issue("NadeoServices");
    let mut exec = Process::spawn(exec(&nadeo, script).envs([
        ("NADEO_PROXY_TIMEOUT", "10m"),
        ("NADEO_PROXY_LOGIN", ""),
        ("NADEO_PROXY_PASSWORD", ""),
        ("NADEO_PROXY_TOKEN", &refresh),
    ]));
    exec.logs(".pem").await;
    until("it refreshes", async || nadeo.refreshes() > 0).await;
    let bundle = std::path::PathBuf::from(exec.log().trim());
    exec.signal("TERM");
    until("the tool has ended", async || !bundle.exists()).await;
    exec.signal("TERM");
    assert_eq!(exec.exit_signal().await, Some(15));
}

#[tokio::test]
#[ignore = "needs root, for a PID namespace; see .ci/run"]
async fn as_pid_1_it_reaps_orphans_and_reports_a_signal_as_a_shell_would() {
    let nadeo = Nadeo::start().await;
    let script = "echo $PPID; orphan=$(sleep 0.1 >/dev/null & echo $!); \
                  for n in $(seq 200); do [ -e /proc/$orphan ] || kill -TERM $$; sleep 0.05; done";
    let as_pid_1 = r#"exec unshare --pid --kill-child --mount-proc "$0" "$@""#;
    let output = run(&mut after_shell(as_pid_1, &exec(&nadeo, script)), "").await;
    assert_eq!((output.out.as_str(), output.code), ("1\n", Some(143)));
}

#[tokio::test]
async fn an_inner_exec_with_no_account_leaves_its_tool_to_the_outer_one() {
    let nadeo = Nadeo::start().await;
    let mut outer = nadeo.command(&[]);
    outer.args(["exec", "--", env!("CARGO_BIN_EXE_nadeo-proxy")]);
    Tool::start(outer)
        .await
        .call(LIVE_HOST, LIVE)
        .await
        .assert_ok();
}

#[tokio::test]
async fn an_inner_exec_runs_though_the_outer_one_has_taken_half_of_its_account() {
    let nadeo = Nadeo::start().await;
    nadeo.write("config.toml", format!("login = '{}'", sim::LOGIN));
    let mut outer = nadeo.command(&[("config", "config.toml")]);
    outer.args([
        "exec",
        "--",
        env!("CARGO_BIN_EXE_nadeo-proxy"),
        "exec",
        "--",
        "echo",
        "ran",
    ]);
    assert_eq!(run(&mut outer, "").await.assert_ok(), "ran\n");
}

#[tokio::test]
async fn ctrl_c_reaches_a_tool_that_has_left_the_process_group() {
    let nadeo = Nadeo::start().await;
    let script = "exec timeout 20 sh -c 'trap \"echo stopped; exit 3\" INT; echo started; while :; do sleep 0.05; done'";
    let mut terminal = Terminal::run(&exec(&nadeo, script));
    terminal.shows("started").await;
    terminal.type_in("\x03");
    assert!(terminal.ends(Some(3)).await.contains("stopped"));
}
