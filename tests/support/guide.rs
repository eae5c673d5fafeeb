//! Runs the commands on a page of the guide.

use std::path::Path;

use tokio::process::Command;

use super::run;

/// The language and the text of each fenced block.
pub(crate) fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.map(|block| block.split_once('\n').unwrap())
}

/// Each command in a `console` block, and the output that is shown for it.
pub(crate) fn steps(block: &str) -> impl Iterator<Item = (&str, &str)> {
    let steps = block.strip_prefix("$ ").unwrap().trim_end().split("\n$ ");
    steps.map(|step| step.split_once('\n').unwrap_or((step, "")))
}

/// Runs `line` in `folder`, where it must print what is `shown`. `listen` is the proxy's address.
pub(crate) async fn run_step(line: &str, shown: &str, home: &Path, folder: &Path, listen: &str) {
    let binary = Path::new(env!("CARGO_BIN_EXE_nadeo-proxy"));
    let path = format!(
        "{}:{}/target/venv/bin:{}",
        binary.parent().unwrap().display(),
        env!("CARGO_MANIFEST_DIR"),
        std::env::var("PATH").unwrap()
    );
    let mut shell = Command::new("sh");
    shell.args(["-c", line]).current_dir(folder).env_clear();
    shell.env("PATH", path).env("HOME", home);
    let output = run(shell.env("NADEO_PROXY_LISTEN", listen), "").await;
    let printed = format!("{}\n", output.assert_ok().trim());
    assert!(
        is_as_shown(&printed, &format!("{shown}\n")),
        "{line}\n{printed}"
    );
}

/// `…` stands for any text.
fn is_as_shown(printed: &str, shown: &str) -> bool {
    let Some((start, rest)) = shown.split_once('…') else {
        return printed == shown;
    };
    printed.strip_prefix(start).is_some_and(|printed| {
        let mut places = printed.char_indices();
        places.any(|(at, _)| is_as_shown(&printed[at..], rest))
    })
}
