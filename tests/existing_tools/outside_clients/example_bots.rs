//! The bots in `examples/` pass their own tests, run as the demo's guide says.

use std::path::Path;

use tempfile::TempDir;
use tokio::process::Command;

use super::{NODES, ROOT};
use crate::support::guide::blocks;
use crate::support::*;

const GUIDE: &str = include_str!("../../../docs/guide/demo.md");
const RECORD_BOT_PAGE: &str = include_str!("../../../examples/record-bot/README.md");

/// The guide's command line that ends with these words.
fn line_with(end: &str) -> &'static str {
    let mut texts = GUIDE.split(['\n', '`']);
    let line = texts.find(|text| text.starts_with("nadeo-proxy demo") && text.ends_with(end));
    line.unwrap()
}

/// In the example's folder, with `programs` first on the path.
fn as_written(line: &str, example: &str, home: &TempDir, programs: &str) -> Command {
    assert_only_loopback();
    let mut demo = command(home.path(), &[]);
    let path = format!("{programs}:{}", std::env::var("PATH").unwrap());
    demo.env("PATH", path).args(line.split(' ').skip(1));
    demo.current_dir(Path::new(ROOT).join("examples").join(example));
    demo
}

#[tokio::test]
#[ignore = "needs Node in a network with only loopback; see .ci/run"]
async fn the_guides_own_test_passes() {
    let home = tempfile::tempdir().unwrap();
    let (_, code) = blocks(GUIDE).find(|block| block.0 == "js").unwrap();
    std::fs::write(home.path().join("cheat.test.mjs"), code).unwrap();
    let mut demo = as_written(line_with("node --test"), "", &home, ROOT);
    let output = run(demo.current_dir(&home), "").await;
    assert!(output.assert_ok().contains(" pass 1\n"), "{output:?}");
}

#[tokio::test]
#[ignore = "needs Node in a network with only loopback; see .ci/run"]
async fn the_record_bot_passes_its_tests() {
    let (home, line) = (tempfile::tempdir().unwrap(), line_with("node --test"));
    assert!(RECORD_BOT_PAGE.contains(line));
    // It needs Node 20.
    for node in &NODES[1..] {
        let programs = node.strip_suffix("/node").unwrap_or(ROOT);
        let output = run(&mut as_written(line, "record-bot", &home, programs), "").await;
        assert!(output.assert_ok().contains(" pass 27\n"), "{output:?}");
        assert_eq!(output.err, "");
    }
}

#[tokio::test]
#[ignore = "needs Python with pytest, in a network with only loopback; see .ci/run"]
async fn the_daily_bot_passes_its_tests_and_has_news_in_a_lively_demo() {
    let (home, programs) = (
        tempfile::tempdir().unwrap(),
        format!("{ROOT}/target/venv/bin"),
    );
    let demo = |end| as_written(line_with(end), "daily-bot", &home, &programs);
    let output = run(&mut demo("pytest"), "").await;
    assert!(output.assert_ok().contains(" 7 passed "), "{output:?}");
    assert_eq!(output.err, "");

    let mut bot = Process::spawn(&mut demo("python3 bot.py"));
    bot.logs("New track: Simulated map").await;
    bot.logs("ms by SimPlayer").await;
    bot.signal("TERM");
    bot.exit_code().await;
}
