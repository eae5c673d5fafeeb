//! `--output`, and writes that fail or are stopped.

use super::*;

fn files_in(nadeo: &Nadeo, folder: &str) -> usize {
    std::fs::read_dir(nadeo.path(folder)).unwrap().count()
}

#[tokio::test]
async fn the_file_is_replaced_only_when_it_is_whole() {
    let nadeo = Nadeo::start().await;
    nadeo.write("out/top.jsonl", "old");
    let words = ["--all", "--output", "out/top.jsonl", &top(1)];

    script_times(&nadeo, "offset=300", 1, || status(400));
    let failed = get(&nadeo, &words).await;
    failed.failed(1, &["400", "Nothing was written", "same command again"]);
    assert!(!failed.err.contains("To go on"), "{}", failed.err);
    let not_found = get(&nadeo, &["-o", "out/top.jsonl", "/no/such/route"]).await;
    assert_eq!(not_found.failed(1, &["404", "not simulated"]).out, "");
    assert_eq!(
        (&*contents(&nadeo, "out/top.jsonl"), files_in(&nadeo, "out")),
        ("old", 1)
    );

    nadeo.take_seen();
    let last_page = hold(&nadeo, |seen| seen.target.ends_with("offset=1200"));
    let look_meanwhile = async {
        until("the last page is asked for", async || {
            nadeo.count("offset=1200") == 1
        })
        .await;
        assert_eq!(contents(&nadeo, "out/top.jsonl"), "old");
        drop(last_page);
    };
    let (output, ()) = tokio::join!(get(&nadeo, &words), look_meanwhile);
    assert_eq!((output.assert_ok(), files_in(&nadeo, "out")), ("", 1));
    assert!(positions(&contents(&nadeo, "out/top.jsonl")) == first(RECORDS));
}

#[tokio::test]
async fn a_maintenance_page_replaces_no_file_and_gets_no_names() {
    let nadeo = Nadeo::start().await;
    nadeo.write("club", "old");
    script_times(&nadeo, "/club/", usize::MAX, || {
        Fault::Answer(answer(200, &[("content-type", "text/html")], "<p>Soon"))
    });
    for flag in ["--output=club", "--names"] {
        let output = get(&nadeo, &[flag, &club(1)]).await;
        output.failed(1, &["a web page", "<p>Soon"]);
    }
    assert_eq!(contents(&nadeo, "club"), "old");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_files_mode_a_link_and_a_named_pipe_stay_what_they_are() {
    let nadeo = Nadeo::start().await;
    let script = r#"umask 022 && "$0" "$@" -o new && test "$(stat -c %a new)" = 644 &&
        touch old && chmod 640 old && ln -s old link && "$0" "$@" -o link &&
        test -L link && test "$(stat -c %a old)" = 640 && cmp new old &&
        mkfifo pipe && { cat pipe > piped & "$0" "$@" -o pipe; wait; } && test -p pipe && cmp new piped"#;
    let mut command = nadeo.command(&[]);
    command.args(["get", &club(1)]);
    let output = run(&mut after_shell(script, &command), "").await;
    assert_eq!(output.assert_ok(), contents(&nadeo, "new"));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_disk_that_fills_in_mid_page_leaves_whole_lines_and_the_right_offset() {
    let nadeo = Nadeo::start().await;
    let mut command = nadeo.command(&[("state_dir", "")]);
    command.args(["get", "--all", &top(1)]);
    let failed = run(&mut after_shell("ulimit -f 50 && exec > top", &command), "").await;
    let kept = positions(&contents(&nadeo, "top")).len();
    assert!(kept > 100 && !kept.is_multiple_of(100), "{kept}");
    failed.failed(1, &["cannot write the output", &format!("offset {kept},")]);

    let mut command = nadeo.command(&[]);
    command.arg("get").args(advised(&failed.err));
    run(&mut after_shell("exec >> top", &command), "")
        .await
        .assert_ok();
    assert!(positions(&contents(&nadeo, "top")) == first(RECORDS));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_stop_while_the_reader_stalls_leaves_whole_lines_and_the_right_offset() {
    use rustix::process::{Pid, Signal, kill_process};

    let nadeo = Nadeo::start().await;
    // One page is more than a pipe holds.
    let entry = |n| json!({ "position": n, "filler": "x".repeat(3000) });
    let page = json!({ "clubMemberList": (1..=250).map(entry).collect::<Value>() });
    nadeo.script(move |seen| (!seen.is_auth()).then(|| ok(&page)));
    let mut command = nadeo.command(&[]);
    let mut child = command.args(["get", "--all", MEMBERS]).spawn().unwrap();
    let pipe = child.stdout.as_ref().unwrap();
    until("it writes", async || {
        rustix::io::ioctl_fionread(pipe).unwrap() > 0
    })
    .await;
    let id = Pid::from_raw(child.id().unwrap() as i32).unwrap();
    kill_process(id, Signal::TERM).unwrap();
    child.wait().await.unwrap();

    let output = child.wait_with_output().await.unwrap();
    let kept = positions(str::from_utf8(&output.stdout).unwrap()).len();
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(
        kept < 250 && error.contains(&format!("offset {kept},")),
        "{kept}: {error}"
    );
}
