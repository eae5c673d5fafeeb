//! The wheel, the npm packages and the archives, on x86-64 and on ARM64.

use std::os::unix::process::ExitStatusExt;
use std::path::Path;

use tokio::process::Command;

use super::{VERSION, instead, restarts_warm, serves_the_demo, shell, unpack};
use crate::support::*;

const SIGTERM: i32 = 15;
const FETCH_A_CUP: &str = "fetch('https://meet.trackmania.nadeo.club/api/cup-of-the-day/current')
    .then((answer) => answer.text()).then((text) => { console.log(text); process.exitCode = 7 })";

/// `words` on a path that has Node and no Rust.
async fn without_rust(nadeo: &Nadeo, words: &[&Path]) -> Command {
    shell(
        nadeo.home.path(),
        "mkdir -p path; ln -sf \"$(command -v node)\" \"$(command -v setsid)\" path",
    )
    .await;
    let mut command = instead(words, &nadeo.command(&[]));
    command.env("PATH", nadeo.path("path"));
    command
}

async fn runs_demo_and_exec(nadeo: &Nadeo, words: &[&Path]) {
    let version = run(without_rust(nadeo, words).await.arg("--version"), "").await;
    assert_eq!(version.assert_ok(), format!("nadeo-proxy {VERSION}\n"));
    for signal in ["TERM", "INT"] {
        // With no terminal, which would deliver SIGINT by itself.
        let words = [&[Path::new("setsid")], words].concat();
        let mut demo = serves_the_demo(&mut without_rust(nadeo, &words).await).await;
        demo.signal(signal);
        assert_eq!(demo.exit_code().await, Some(0));
        assert!(demo.log().contains("shutting down"));
    }
    let exec = run(
        without_rust(nadeo, words)
            .await
            .args(["exec", "--", "node", "-e", FETCH_A_CUP]),
        "",
    )
    .await;
    assert!(exec.failed(7, &[]).out.contains("Simulated Cup"));
}

#[tokio::test]
#[ignore = "needs Python, Node and the packages from .ci/release; see .ci/run"]
async fn the_wheel_installs_into_an_empty_environment() {
    let nadeo = Nadeo::start().await;
    let install =
        "python3 -m venv venv; venv/bin/pip install --no-index --find-links \"$DIST\" nadeo-proxy";
    shell(nadeo.home.path(), install).await;
    runs_demo_and_exec(&nadeo, &[&nadeo.path("venv/bin/nadeo-proxy")]).await;
    for platform in [
        "musllinux_1_1_x86_64",
        "manylinux2014_aarch64",
        "musllinux_1_1_aarch64",
        "win_amd64",
    ] {
        let download = format!(
            "venv/bin/pip download --no-index --find-links \"$DIST\" --only-binary :all: --platform {platform} nadeo-proxy=={VERSION}"
        );
        shell(nadeo.home.path(), &download).await;
    }
}

#[tokio::test]
#[ignore = "needs Node and the packages from .ci/release; see .ci/run"]
async fn the_npm_packages_install_into_an_empty_project() {
    let nadeo = Nadeo::start().await;
    nadeo.write("package.json", "{}");
    let install = |name: &str| {
        format!("npm install --offline --no-audit --ignore-scripts \"$DIST/{name}-{VERSION}.tgz\"")
    };
    let launcher = nadeo.path("node_modules/.bin/nadeo-proxy");
    shell(nadeo.home.path(), &install("nadeo-proxy")).await;
    let alone = run(
        without_rust(&nadeo, &[&launcher]).await.arg("--version"),
        "",
    )
    .await;
    alone.failed(1, &["nadeo-proxy-linux-x64 is not installed"]);
    shell(nadeo.home.path(), &install("nadeo-proxy-linux-x64")).await;
    runs_demo_and_exec(&nadeo, &[&launcher]).await;

    let binary = "node_modules/nadeo-proxy-linux-x64/nadeo-proxy";
    nadeo.write(binary, "#!/bin/sh\nkill -TERM $$\n");
    let mut killed = without_rust(&nadeo, &[&launcher]).await;
    assert_eq!(killed.status().await.unwrap().signal(), Some(SIGTERM));
}

#[tokio::test]
#[ignore = "needs root and the packages from .ci/release; see .ci/run"]
async fn the_archives_binary_needs_no_library() {
    let nadeo = Nadeo::start().await;
    let root = unpack("linux-x64", nadeo.home.path()).await;
    let words = [
        Path::new("/usr/sbin/chroot"),
        &root,
        Path::new("/nadeo-proxy"),
    ];
    serves_the_demo(&mut instead(&words, &nadeo.command(&[]))).await;
}

#[tokio::test]
#[ignore = "needs the packages from .ci/release; see .ci/run"]
async fn the_archives_binary_loads_at_a_random_address() {
    const ELF_TYPE: usize = 16;
    const POSITION_INDEPENDENT: u8 = 3;
    let folder = tempfile::tempdir().unwrap();
    let root = unpack("linux-x64", folder.path()).await;
    let binary = std::fs::read(root.join("nadeo-proxy")).unwrap();
    assert_eq!(binary[ELF_TYPE], POSITION_INDEPENDENT);
}

#[tokio::test]
#[ignore = "needs qemu-user and the packages from .ci/release; see .ci/run"]
async fn on_arm64_it_serves_the_demo_and_restarts_warm() {
    let nadeo = Nadeo::behind_tls().await;
    let binary = unpack("linux-arm64", nadeo.home.path())
        .await
        .join("nadeo-proxy");
    let command = || instead(&[Path::new("qemu-aarch64"), &binary], &nadeo.command(&[]));
    serves_the_demo(&mut command()).await;
    restarts_warm(&nadeo, &mut command(), "TERM").await;
}
