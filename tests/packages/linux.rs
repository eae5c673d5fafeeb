//! The wheel, the npm packages and the archives, on x86-64 and on ARM64.

use std::path::Path;

use tokio::process::Command;

use super::{VERSION, instead, restarts_warm, serves_the_demo, shell, unpack};
use crate::support::*;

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
    assert_eq!(version.ok(), format!("nadeo-proxy {VERSION}\n"));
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

/// A static glibc crashes in real ones, such as systemd's, when they have an answer.
#[tokio::test]
#[ignore = "needs root, a C compiler and the packages from .ci/release; see .ci/run"]
async fn the_archives_binary_loads_none_of_the_hosts_nss_modules() {
    let nadeo = Nadeo::start().await;
    let binary = unpack("linux-x64", nadeo.home.path())
        .await
        .join("nadeo-proxy");
    // glibc ignores a line with no end.
    nadeo.write("nsswitch.conf", "hosts: foreign files\n");
    nadeo.write(
        "foreign.c",
        "__attribute__((constructor)) void crash(void) { __builtin_trap(); }",
    );
    shell(
        nadeo.home.path(),
        "cc -shared -o libnss_foreign.so.2 foreign.c",
    )
    .await;
    let script = "mount --bind nsswitch.conf /etc/nsswitch.conf && exec \"$0\"";
    let words = [
        "unshare",
        "-m",
        "sh",
        "-c",
        script,
        binary.to_str().unwrap(),
    ];
    let core_url = format!("{}/core", nadeo.base.replace("127.0.0.1", "localhost"));
    let mut command = instead(&words, &nadeo.command(&[("core_url", &core_url)]));
    command.env("LD_LIBRARY_PATH", nadeo.home.path());
    let proxy = Process::start(&mut command).await.ready().await;
    proxy.get(ZONES).await.ok();
}
