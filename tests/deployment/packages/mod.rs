//! What `.ci/release` has put into `target/dist`, installed and run as a user would.

mod linux;
mod windows;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use tokio::process::Command;

use crate::support::*;

const DIST: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/dist");
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The settings and folder of `command`, for another program.
fn instead(words: &[impl AsRef<OsStr>], command: &Command) -> Command {
    let command = command.as_std();
    let variables = command
        .get_envs()
        .filter_map(|(name, value)| Some((name, value?)));
    let mut other = Command::new(&words[0]);
    other
        .args(&words[1..])
        .env_clear()
        .envs(variables)
        .current_dir(command.get_current_dir().unwrap());
    other.stdin(std::process::Stdio::piped());
    other
}

async fn shell(folder: &Path, line: &str) -> String {
    let mut shell = Command::new("sh");
    shell
        .args(["-ec", line])
        .current_dir(folder)
        .env("DIST", DIST);
    run(&mut shell, "").await.assert_ok().to_owned()
}

/// Checks an archive's sum, unpacks it, and gives its folder.
async fn unpack(platform: &str, into: &Path) -> PathBuf {
    let name = format!("nadeo-proxy-{VERSION}-{platform}");
    let (extension, unpack) = match platform {
        "win32-x64" => ("zip", "python3 -m zipfile -e \"$archive\" ."),
        _ => ("tar.gz", "tar -xzf \"$archive\""),
    };
    std::fs::create_dir_all(into).unwrap();
    let line = format!(
        "archive=$DIST/{name}.{extension}; (cd \"$DIST\"; sha256sum -c \"$archive.sha256\"); {unpack}"
    );
    shell(into, &line).await;
    into.join(name)
}

async fn serves_the_demo(command: &mut Command) -> Process {
    let demo = Process::start(command.arg("demo")).await.ready().await;
    assert!(
        demo.get(MEET)
            .await
            .assert_ok()
            .text()
            .contains("Simulated Cup")
    );
    demo
}

/// The second run neither logs in nor asks again. `stop` is the signal that ends each.
async fn restarts_warm(nadeo: &Nadeo, command: &mut Command, stop: &str) {
    for is_warm in [false, true] {
        let mut proxy = Process::start(command.env("NADEO_PROXY_UPSTREAM_CA", "ca.pem"))
            .await
            .ready()
            .await;
        assert_eq!(proxy.get(ZONES).await.assert_ok().is_hit(), is_warm);
        assert_eq!(proxy.status().await["problems"], serde_json::json!([]));
        proxy.signal(stop);
        assert_eq!(proxy.exit_code().await, Some(0));
        assert!(proxy.log().contains("shutting down"));
        assert_eq!((nadeo.logins(), nadeo.calls().len()), (2, 1));
    }
}

#[tokio::test]
#[ignore = "needs Python and the packages from .ci/release; see .ci/run"]
async fn every_archive_carries_the_completions_of_four_shells() {
    let folder = tempfile::tempdir().unwrap();
    for platform in ["linux-x64", "linux-arm64", "win32-x64"] {
        let completions = unpack(platform, folder.path()).await.join("completions");
        for (file, registers) in [
            ("nadeo-proxy.bash", "complete -F"),
            ("_nadeo-proxy", "#compdef nadeo-proxy"),
            ("nadeo-proxy.fish", "complete -c nadeo-proxy"),
            ("nadeo-proxy.ps1", "Register-ArgumentCompleter"),
        ] {
            let script = std::fs::read_to_string(completions.join(file)).unwrap();
            assert!(script.contains(registers), "{platform}: {file}");
        }
    }
}
