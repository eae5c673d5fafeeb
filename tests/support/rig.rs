//! The real binary, in front of a simulator on loopback.

use std::net::SocketAddr;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::Arc;

use parking_lot::Mutex;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWriteExt, BufReader};
use tokio::net::TcpListener;
use tokio::process::{Child, Command};

use super::{Identity, Options, Reply, Settings, Simulator, request, send, sim, until};

/// A simulator on a socket, and a home folder for the proxies that use it.
pub(crate) struct Nadeo {
    simulator: Simulator,
    pub(crate) base: String,
    pub(crate) home: TempDir,
}

pub(crate) struct Process {
    pub(crate) address: SocketAddr,
    child: Child,
    output: Arc<Mutex<String>>,
    #[cfg_attr(
        not(unix),
        expect(dead_code, reason = "held so that they go on reading")
    )]
    readers: tokio::task::JoinSet<()>,
}

/// One proxy that is ready, and its Nadeo.
pub(crate) struct Rig {
    pub(crate) proxy: Process,
    pub(crate) nadeo: Nadeo,
}

#[derive(Debug)]
pub(crate) struct Output {
    pub(crate) code: Option<i32>,
    pub(crate) out: String,
    pub(crate) err: String,
}

/// The binary, with none of the user's environment. Its upstreams lead nowhere unless they are set.
pub(crate) fn command(home: &Path, settings: Settings<'_>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_nadeo-proxy"));
    command
        .env_clear()
        .envs(std::env::vars_os().filter(|(name, _)| name == "PATH" || name == "SystemRoot"))
        .env("HOME", home);
    let nowhere =
        ["core_url", "live_url", "meet_url", "oauth_url"].map(|name| (name, "http://127.0.0.1:0"));
    for (name, value) in nowhere.iter().chain(settings) {
        command.env(format!("NADEO_PROXY_{}", name.to_uppercase()), value);
    }
    command
        .current_dir(home)
        .kill_on_drop(true)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    command
}

/// The same command, in a process that a shell has prepared.
#[cfg(target_os = "linux")]
pub(crate) fn after_shell(prepare: &str, command: &Command) -> Command {
    let (command, mut shell) = (command.as_std(), Command::new("sh"));
    shell
        .args(["-c", &format!("{prepare} && exec \"$0\" \"$@\"")])
        .arg(command.get_program())
        .args(command.get_args());
    shell.env_clear().envs(
        command
            .get_envs()
            .filter_map(|(name, value)| Some((name, value?))),
    );
    shell.current_dir(command.get_current_dir().unwrap());
    shell
}

pub(crate) async fn run(command: &mut Command, input: &str) -> Output {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // A command that fails early does not read its input.
    let _ = child
        .stdin
        .take()
        .unwrap()
        .write_all(input.as_bytes())
        .await;
    let output = child.wait_with_output().await.unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Output {
        code: output.status.code(),
        out: text(&output.stdout),
        err: text(&output.stderr),
    }
}

impl Output {
    #[track_caller]
    pub(crate) fn assert_ok(&self) -> &str {
        assert_eq!(self.code, Some(0), "{}\n{}", self.out, self.err);
        &self.out
    }

    #[track_caller]
    pub(crate) fn failed(&self, code: i32, words: &[&str]) -> &Self {
        assert_eq!(self.code, Some(code), "{self:?}");
        assert!(
            words.iter().all(|words| self.err.contains(words)),
            "{words:?} not all in: {}",
            self.err
        );
        self
    }
}

impl Nadeo {
    pub(crate) async fn start() -> Self {
        Self::with(Options::default(), None).await
    }

    /// `upstream_ca = "ca.pem"` trusts it.
    pub(crate) async fn behind_tls() -> Self {
        let identity = Identity::new();
        let nadeo = Self::with(Options::default(), Some(&identity)).await;
        nadeo.write("ca.pem", &identity.ca_pem);
        nadeo
    }

    pub(crate) async fn with(options: Options, tls: Option<&Identity>) -> Self {
        let (listener, simulator) = (
            TcpListener::bind("127.0.0.1:0").await.unwrap(),
            Simulator::new(options),
        );
        let base = format!(
            "{}://{}",
            if tls.is_some() { "https" } else { "http" },
            listener.local_addr().unwrap()
        );
        tokio::spawn(simulator.clone().serve(listener, tls.map(Identity::server)));
        Self {
            simulator,
            base,
            home: tempfile::tempdir().unwrap(),
        }
    }

    /// The binary, set up for this simulator at a pace that keeps tests quick.
    pub(crate) fn command(&self, settings: Settings<'_>) -> Command {
        let account = sim::settings(&self.base);
        let usual = [
            ("listen", "127.0.0.1:0"),
            ("rate", "400"),
            ("state_dir", "state"),
            ("user_agent", "tests / 1"),
        ];
        let all = account
            .iter()
            .map(|(name, value)| (*name, value.as_str()))
            .chain(usual)
            .chain(settings.iter().copied());
        command(self.home.path(), &all.collect::<Vec<_>>())
    }

    pub(crate) async fn proxy(&self, settings: Settings<'_>) -> Process {
        Process::start(&mut self.command(settings))
            .await
            .ready()
            .await
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.home.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), contents).unwrap();
    }
}

impl Deref for Nadeo {
    type Target = Simulator;

    fn deref(&self) -> &Simulator {
        &self.simulator
    }
}

impl Process {
    pub(crate) fn spawn(command: &mut Command) -> Self {
        async fn collect(stream: impl AsyncRead + Unpin, output: Arc<Mutex<String>>) {
            let mut lines = BufReader::new(stream).lines();
            while let Ok(Some(line)) = lines.next_line().await {
                output.lock().extend([&line, "\n"]);
            }
        }
        let mut child = command
            .kill_on_drop(true)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (output, mut readers) = (Arc::default(), tokio::task::JoinSet::new());
        readers.spawn(collect(child.stdout.take().unwrap(), Arc::clone(&output)));
        readers.spawn(collect(child.stderr.take().unwrap(), Arc::clone(&output)));
        Self {
            address: ([127, 0, 0, 1], 0).into(),
            child,
            output,
            readers,
        }
    }

    /// Returns once it listens.
    pub(crate) async fn start(command: &mut Command) -> Self {
        let mut process = Self::spawn(command);
        process.logs("listening on http://").await;
        let log = process.log();
        let address = log
            .split("listening on http://")
            .nth(1)
            .unwrap()
            .split(['\n', '"'])
            .next()
            .unwrap();
        process.address = address.parse().unwrap();
        process
    }

    pub(crate) async fn ready(self) -> Self {
        until("the proxy is ready", async || {
            self.get("/_proxy/ready").await.status == 200
        })
        .await;
        self
    }

    pub(crate) async fn get(&self, line: &str) -> Reply {
        self.send(line, &[], "").await
    }

    pub(crate) async fn send(
        &self,
        line: &str,
        headers: Settings<'_>,
        body: impl Into<bytes::Bytes>,
    ) -> Reply {
        send(self.address, request(line, headers, body)).await
    }

    pub(crate) async fn status(&self) -> serde_json::Value {
        self.get("/_proxy/status").await.assert_ok().json()
    }

    /// Standard output and standard error so far.
    pub(crate) fn log(&self) -> String {
        self.output.lock().clone()
    }

    pub(crate) async fn logs(&self, words: &str) {
        until(&format!("the log says {words:?}"), async || {
            self.output.lock().contains(words)
        })
        .await;
    }

    #[cfg(unix)]
    pub(crate) fn id(&self) -> u32 {
        self.child.id().unwrap()
    }

    /// `name` is as for `kill`, such as `TERM`.
    #[cfg(unix)]
    pub(crate) fn signal(&self, name: &str) {
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", &format!("kill -{name} {}", self.id())]);
        assert!(shell.status().unwrap().success());
    }

    /// Stops it in good order.
    #[cfg(unix)]
    pub(crate) async fn stop(&mut self) {
        self.signal("TERM");
        assert_eq!(self.exit_code().await, Some(0));
    }

    pub(crate) async fn kill(&mut self) {
        self.child.kill().await.unwrap();
    }

    /// Waits for the exit and the last of the output.
    #[cfg(unix)]
    pub(crate) async fn exit_code(&mut self) -> Option<i32> {
        // Waiting would close the input, which some children take as their cue to end.
        let _input = self.child.stdin.take();
        let code = self.child.wait().await.unwrap().code();
        while self.readers.join_next().await.is_some() {}
        code
    }

    /// The signal that has ended it, if one has.
    #[cfg(unix)]
    pub(crate) async fn exit_signal(&mut self) -> Option<i32> {
        self.exit_code().await;
        std::os::unix::process::ExitStatusExt::signal(&self.child.wait().await.unwrap())
    }

    /// The most memory that it has held, in MiB.
    #[cfg(target_os = "linux")]
    pub(crate) fn peak_memory(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        status
            .split("VmHWM:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next()
            .unwrap()
            .parse::<u64>()
            .unwrap()
            / 1024
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            eprintln!(
                "the process's last output:\n{}",
                &log[log.ceil_char_boundary(log.len().saturating_sub(4000))..]
            );
        }
    }
}

impl Rig {
    pub(crate) async fn start(settings: Settings<'_>) -> Self {
        let nadeo = Nadeo::start().await;
        Self {
            proxy: nadeo.proxy(settings).await,
            nadeo,
        }
    }
}

impl Deref for Rig {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.proxy
    }
}
