//! The record bots of the demo's guide, and their tests, run as they are written.

use tempfile::TempDir;
use tokio::process::Command;

use super::{NODES, ROOT, from_npm};
use crate::support::*;

const GUIDE: &str = include_str!("../../../docs/guide/demo.md");

/// A folder with the files that a section says to save, and the section's own text.
fn save_files(heading: &str) -> (TempDir, &'static str) {
    let section = GUIDE.split(heading).nth(1).unwrap();
    let section = section.split("\n##").next().unwrap();
    let folder = tempfile::tempdir().unwrap();
    for part in section.split("Save this as `").skip(1) {
        let name = part.split('`').next().unwrap();
        let (_language, code) = part.split("```").nth(1).unwrap().split_once('\n').unwrap();
        std::fs::write(folder.path().join(name), code).unwrap();
    }
    (folder, section)
}

/// A command line from the guide, with `programs` first on the path.
fn as_written(line: &str, folder: &TempDir, programs: &str) -> Command {
    assert_only_loopback();
    let mut demo = command(folder.path(), &[]);
    let path = format!("{programs}:{}", std::env::var("PATH").unwrap());
    demo.env("PATH", path).args(line.split(' ').skip(1));
    demo
}

fn test_line(section: &str) -> &str {
    let mut lines = section.lines();
    lines.find(|line| line.starts_with("nadeo-proxy ")).unwrap()
}

async fn assert_announces_a_record(mut demo: Command) {
    let mut bot = Process::spawn(&mut demo);
    bot.logs("New track: Simulated map").await;
    bot.logs("ms by SimPlayer").await;
    bot.signal("TERM");
    bot.exit_code().await;
}

#[tokio::test]
#[ignore = "needs Node in a network with only loopback; see .ci/run"]
async fn the_javascript_bot_passes_its_tests_and_has_news_in_a_lively_demo() {
    let (folder, section) = save_files("### In JavaScript");
    for node in NODES {
        let programs = node.strip_suffix("/node").unwrap_or(ROOT);
        let output = run(&mut as_written(test_line(section), &folder, programs), "").await;
        assert!(output.assert_ok().contains(" pass 3\n"), "{output:?}");
        assert_eq!(output.err, "");
    }
    let watch = section.split('`').find(|text| text.contains("--lively"));
    assert_announces_a_record(as_written(watch.unwrap(), &folder, ROOT)).await;

    for name in ["bot.mjs", "bot.test.mjs"] {
        let mut eslint = Command::new(from_npm(".bin/eslint"));
        eslint.args(["--config", "tests/outside/eslint.config.mjs", "--stdin"]);
        eslint
            .args(["--stdin-filename", "tests/bot.mjs"])
            .current_dir(ROOT);
        let code = std::fs::read_to_string(folder.path().join(name)).unwrap();
        run(&mut eslint, &code).await.assert_ok();
    }
}

#[tokio::test]
#[ignore = "needs Python with pytest, in a network with only loopback; see .ci/run"]
async fn the_python_bot_passes_its_tests_and_has_news_in_a_lively_demo() {
    let (folder, section) = save_files("### In Python");
    let programs = format!("{ROOT}/target/venv/bin");
    let output = run(&mut as_written(test_line(section), &folder, &programs), "").await;
    assert!(output.assert_ok().contains(" 3 passed "), "{output:?}");
    assert_eq!(output.err, "");
    let watch = section.split('`').find(|text| text.contains("--lively"));
    assert_announces_a_record(as_written(watch.unwrap(), &folder, &programs)).await;

    for line in ["ruff check .", "mypy --strict bot.py"] {
        let (program, arguments) = line.split_once(' ').unwrap();
        let mut linter = Command::new(format!("{programs}/{program}"));
        run(linter.args(arguments.split(' ')).current_dir(&folder), "")
            .await
            .assert_ok();
    }
}
