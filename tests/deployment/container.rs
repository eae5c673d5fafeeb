//! The image, as `.ci/image` builds it, under Podman.

use std::os::unix::fs::PermissionsExt;

use tokio::net::UdpSocket;
use tokio::process::Command;

use crate::support::*;

const IMAGE: &str = "localhost/nadeo-proxy:test";
/// The test's own name server. A resolver's port cannot be chosen, so this needs root.
const DNS: &str = "127.84.20.53";
const LOOPBACK: &str = "NADEO_PROXY_LISTEN=127.84.20.1:8420";

fn podman(words: &[&str]) -> Command {
    let mut podman = Command::new("podman");
    podman
        .args([
            "--runtime",
            "runc",
            "--storage-driver",
            "vfs",
            "--root",
            concat!(env!("CARGO_MANIFEST_DIR"), "/target/containers"),
        ])
        .args(words);
    podman
}

/// Removes the container, whatever became of the test.
struct Container(&'static str);

impl Container {
    fn run(&self, network: &str, options: &[&str], words: &[&str]) -> Command {
        let mut command = podman(&[
            "run",
            "--replace",
            "--name",
            self.0,
            "--network",
            network,
            "--pull",
            "never",
            "--cap-drop",
            "all",
        ]);
        command.args([
            "--read-only",
            "--read-only-tmpfs=false",
            "--ulimit",
            "nofile=1024:1024",
            "--ulimit",
            "nproc=1024:1024",
        ]);
        command.args(options).arg(IMAGE).args(words);
        command
    }

    async fn becomes_healthy(&self) {
        until("its health check passes", async || {
            run(&mut podman(&["healthcheck", "run", self.0]), "")
                .await
                .code
                == Some(0)
        })
        .await;
    }

    async fn stop(&self, mut attached: Process) {
        run(&mut podman(&["stop", self.0]), "").await.assert_ok();
        assert_eq!(attached.exit_code().await, Some(0), "PID 1 ignored SIGTERM");
    }
}

impl Drop for Container {
    fn drop(&mut self) {
        let _ = podman(&["rm", "--force", "--volumes", self.0])
            .as_std_mut()
            .output();
        let _ = podman(&["volume", "rm", "--force", self.0])
            .as_std_mut()
            .output();
    }
}

/// Answers every question for an IPv4 address with 127.0.0.1.
async fn serve_dns(socket: UdpSocket) {
    let mut buffer = [0; 512];
    while let Ok((len, from)) = socket.recv_from(&mut buffer).await {
        let name_end = 12 + buffer[12..len].iter().position(|byte| *byte == 0).unwrap();
        let is_a = buffer[name_end + 2] == 1;
        let header = [
            buffer[0],
            buffer[1],
            0x81,
            0x80,
            0,
            1,
            0,
            is_a.into(),
            0,
            0,
            0,
            0,
        ];
        let record: &[u8] = if is_a {
            &[0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 60, 0, 4, 127, 0, 0, 1]
        } else {
            &[]
        };
        socket
            .send_to(&[&header, &buffer[12..name_end + 5], record].concat(), from)
            .await
            .unwrap();
    }
}

#[tokio::test]
#[ignore = "needs root, Podman and the image; .ci/run builds it"]
async fn the_container_resolves_serves_stops_and_restarts_with_no_new_login() {
    tokio::spawn(serve_dns(UdpSocket::bind((DNS, 53)).await.unwrap()));
    let identity = Identity::new();
    let nadeo = Nadeo::with(Options::default(), Some(&identity)).await;
    nadeo.write("ca.pem", &identity.ca_pem);
    std::fs::set_permissions(nadeo.path("ca.pem"), PermissionsExt::from_mode(0o644)).unwrap();
    let settings = sim::settings(&nadeo.base.replace("127.0.0.1", "nadeo.test"));
    nadeo.write(
        "env",
        settings
            .iter()
            .map(|(name, value)| format!("NADEO_PROXY_{}={value}\n", name.to_uppercase()))
            .collect::<Vec<_>>()
            .concat(),
    );

    let container = Container("nadeo-proxy-test");
    let (variables, ca) = (
        nadeo.path("env").display().to_string(),
        format!("{}:/ca.pem:ro", nadeo.path("ca.pem").display()),
    );
    let options = [
        "--dns",
        DNS,
        "--env-file",
        &variables,
        "-e",
        LOOPBACK,
        "-e",
        "NADEO_PROXY_UPSTREAM_CA=/ca.pem",
        "-v",
        &ca,
        "-v",
        "nadeo-proxy-test:/state",
    ];
    for _ in 0..2 {
        let proxy = Process::start(&mut container.run("host", &options, &[])).await;
        proxy.get(LIVE).await.assert_ok();
        container.becomes_healthy().await;
        assert!(!proxy.log().contains("cannot keep tokens"));
        container.stop(proxy).await;
    }
    assert_eq!((nadeo.logins(), nadeo.count("/access_token")), (2, 1));
}

#[tokio::test]
#[ignore = "needs root, Podman and the image; .ci/run builds it"]
async fn the_image_is_small_unprivileged_and_closed_until_told_but_its_demo_runs() {
    let facts = run(
        &mut podman(&[
            "image",
            "inspect",
            "--format",
            "{{.Size}} {{.Config.User}}",
            IMAGE,
        ]),
        "",
    )
    .await;
    let (size, user) = facts.assert_ok().trim().split_once(' ').unwrap();
    assert!(
        size.parse::<u64>().unwrap() <= 15_000_000 && user == "65532:65532",
        "{size} {user}"
    );

    // With no network at all, the image's own settings can be tried as they are.
    let container = Container("nadeo-proxy-test-demo");
    run(&mut container.run("none", &[], &[]), "")
        .await
        .failed(2, &["`client_key`", "`trust_network`"]);
    let demo = Process::start(&mut container.run("none", &[], &["demo"])).await;
    container.becomes_healthy().await;
    container.stop(demo).await;
}

#[tokio::test]
#[ignore = "needs root, Podman and the images; .ci/run builds them"]
async fn a_tools_image_runs_it_under_exec_alone_or_against_a_sidecar() {
    // Both containers are on one network that has only loopback.
    let sidecar = Container("nadeo-proxy-test-sidecar");
    let demo = Process::start(&mut sidecar.run("none", &[], &["demo"])).await;
    // That network has no name server, so the sidecar's name comes from files.
    let etc = tempfile::tempdir().unwrap();
    let files = [
        ("hosts", "127.0.0.1 nadeo-proxy\n"),
        ("nsswitch.conf", "hosts: files\n"),
    ];
    let mounts = files.map(|(name, text)| {
        let path = etc.path().join(name);
        std::fs::write(&path, text).unwrap();
        format!("--volume={}:/etc/{name}:ro", path.display())
    });

    // Alone, its own proxy has the demo for its Nadeo.
    let mut alone = sim::settings("http://127.0.0.1:8420");
    alone.push(("listen", "127.0.0.1:0".into()));
    let beside = vec![("listen", "nadeo-proxy:8420".to_owned())];
    for settings in [alone, beside] {
        let mut bot = podman(&["run", "--rm", "--pull", "never", "-v", "/usr:/usr:ro"]);
        bot.args([
            "--ulimit",
            "nofile=1024:1024",
            "--ulimit",
            "nproc=1024:1024",
        ]);
        bot.args(["--network", &format!("container:{}", sidecar.0)])
            .args(&mounts);
        for (name, value) in settings {
            bot.args([
                "-e",
                &format!("NADEO_PROXY_{}={value}", name.to_uppercase()),
            ]);
        }
        bot.args(["localhost/nadeo-proxy-bot:test", "curl", "-fsS"]);
        let output = run(
            bot.arg(format!("https://meet.trackmania.nadeo.club{MEET}")),
            "",
        )
        .await;
        assert!(output.assert_ok().contains("Simulated Cup"));
    }
    sidecar.stop(demo).await;
}
