//! The contenders and their upstreams. A contender has one thread, and core 1 to itself.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nadeo_proxy::simulator::{self, Options, Simulator};
use tempfile::TempDir;

/// Paced, but never made to wait: taking a slot lasts longer than this rate's gap of a microsecond.
pub(crate) const UNREACHED_RATE: [(&str, &str); 2] =
    [("rate", "1000000"), ("sustained_rate", "1000000")];

pub(crate) struct Server {
    pub(crate) port: u16,
    pub(crate) folder: TempDir,
    pub(crate) started: Instant,
    /// From the start of the process until it took a connection.
    pub(crate) listened_after: Duration,
    child: Child,
    command: Command,
}

pub(crate) struct Nadeo {
    pub(crate) simulator: Simulator,
    pub(crate) port: u16,
    _runtime: tokio::runtime::Runtime,
}

pub(crate) fn pin_self() {
    let pinned = Command::new("taskset")
        .args(["-pc", "0", &std::process::id().to_string()])
        .stdout(Stdio::null())
        .status();
    assert!(
        pinned.is_ok_and(|status| status.success()),
        "the benchmark needs taskset"
    );
}

pub(crate) fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port()
}

fn spawn_listening(command: &mut Command, port: u16) -> Child {
    let mut child = command.spawn().unwrap();
    while TcpStream::connect(("127.0.0.1", port)).is_err() {
        assert!(
            child.try_wait().unwrap().is_none(),
            "{:?} did not start; is it installed?",
            command.get_args()
        );
        std::thread::sleep(Duration::from_micros(200));
    }
    child
}

impl Nadeo {
    pub(crate) fn start(options: Options) -> Self {
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime
            .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
            .unwrap();
        let (port, simulator) = (
            listener.local_addr().unwrap().port(),
            Simulator::new(options),
        );
        runtime.spawn(simulator.clone().serve(listener, None));
        Self {
            simulator,
            port,
            _runtime: runtime,
        }
    }

    /// As long as the one that the proxy adds.
    pub(crate) fn header(&self, audience: &str) -> String {
        format!(
            "{}{}",
            if audience == "OAuth" {
                "Bearer "
            } else {
                "nadeo_v1 t="
            },
            self.simulator.issue(audience).0
        )
    }
}

impl Server {
    fn start(
        core: &str,
        port: u16,
        config: &str,
        words: &[&str],
        variables: Vec<(String, String)>,
    ) -> Self {
        let folder = tempfile::tempdir_in("/dev/shm").unwrap();
        fs::write(folder.path().join("config"), config).unwrap();
        fs::File::create(folder.path().join("gibibyte"))
            .unwrap()
            .set_len(1 << 30)
            .unwrap();
        let mut command = Command::new("taskset");
        command
            .args(["-c", core])
            .args(words)
            .current_dir(&folder)
            .env_clear()
            .envs(variables);
        command.env(
            "PATH",
            format!("{}:/usr/sbin", std::env::var("PATH").unwrap()),
        );
        let (started, child) = (Instant::now(), spawn_listening(&mut command, port));
        Self {
            port,
            folder,
            started,
            listened_after: started.elapsed(),
            child,
            command,
        }
    }

    /// A new process on the same folder and port, after a shutdown in good order.
    pub(crate) fn restart(&mut self) {
        let kill = format!("kill -TERM {}", self.child.id());
        let sent = Command::new("sh").args(["-c", &kill]).status();
        assert!(sent.unwrap().success());
        self.child.wait().unwrap();
        self.started = Instant::now();
        self.child = spawn_listening(&mut self.command, self.port);
        self.listened_after = self.started.elapsed();
    }

    /// It logs in at `nadeo`, and is ready when this returns.
    pub(crate) fn proxy(nadeo: &Nadeo, settings: &[(&'static str, &str)]) -> Self {
        let port = free_port();
        let binary = std::env::var("BENCH_BINARY");
        let binary = binary
            .as_deref()
            .unwrap_or(env!("CARGO_BIN_EXE_nadeo-proxy"));
        let listen = format!("127.0.0.1:{port}");
        let usual = [
            ("listen", listen.as_str()),
            ("state_dir", "state"),
            ("log", "error"),
        ];
        let given = usual
            .iter()
            .chain(settings)
            .map(|(name, value)| (*name, (*value).to_owned()));
        let all = simulator::settings(&format!("http://127.0.0.1:{}", nadeo.port))
            .into_iter()
            .chain(given);
        let variables = all
            .map(|(name, value)| (format!("NADEO_PROXY_{}", name.to_uppercase()), value))
            .collect();
        let server = Self::start("1", port, "", &[binary, "--config", "config"], variables);
        let health = Command::new(binary)
            .args(["health", "--wait", "30s", "--listen", &listen])
            .env_clear()
            .output()
            .unwrap();
        assert!(health.status.success(), "{health:?}");
        server
    }

    /// `http` is the inside of that block, with `LISTEN` for the directive.
    pub(crate) fn nginx(core: &str, http: &str) -> Self {
        let port = free_port();
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path {kind};"))
            .concat();
        let config = format!(
            "daemon off; master_process off; pid pid; error_log stderr crit; events {{ worker_connections 4096; }}
             http {{ access_log off; keepalive_requests 100000000; sendfile on; tcp_nodelay on; {temporary}
                     proxy_http_version 1.1; proxy_read_timeout 600s; {} }}",
            http.replace("LISTEN", &format!("listen 127.0.0.1:{port} backlog=4096;"))
        );
        Self::start(
            core,
            port,
            &config,
            &["nginx", "-p", ".", "-c", "config", "-e", "stderr"],
            Vec::new(),
        )
    }

    pub(crate) fn haproxy(upstream: u16, header: &str) -> Self {
        let port = free_port();
        let config = format!(
            "global\n nbthread 1\n maxconn 400\ndefaults\n mode http\n timeout connect 5s\n timeout client 60s\n timeout server 60s\n\
             listen front\n bind 127.0.0.1:{port}\n http-reuse always\n http-request set-header Authorization \"{header}\"\n\
             server upstream 127.0.0.1:{upstream}\n"
        );
        Self::start(
            "1",
            port,
            &config,
            &["haproxy", "-db", "-q", "-f", "config"],
            Vec::new(),
        )
    }

    pub(crate) fn floor(upstream: u16, header: &str) -> Self {
        let port = free_port();
        let program = std::env::current_exe().unwrap();
        let ports = [port, upstream].map(|port| port.to_string());
        let words = [
            program.to_str().unwrap(),
            crate::floor::FLAG,
            &ports[0],
            &ports[1],
            header,
        ];
        Self::start("1", port, "", &words, Vec::new())
    }

    /// Time on a CPU so far, user and system, over all threads.
    pub(crate) fn cpu(&self) -> Duration {
        let threads = fs::read_dir(format!("/proc/{}/task", self.child.id())).unwrap();
        let stats = threads
            .filter_map(|thread| fs::read_to_string(thread.ok()?.path().join("schedstat")).ok());
        Duration::from_nanos(
            stats
                .map(|stat| stat.split(' ').next().unwrap().parse::<u64>().unwrap())
                .sum(),
        )
    }

    /// `VmRSS` or `VmHWM`, in MiB.
    pub(crate) fn memory(&self, field: &str) -> f64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id())).unwrap();
        status
            .split(field)
            .nth(1)
            .unwrap()
            .split_whitespace()
            .nth(1)
            .unwrap()
            .parse::<f64>()
            .unwrap()
            / 1024.0
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
