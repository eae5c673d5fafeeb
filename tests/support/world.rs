//! The real proxy and the simulator in one process, on a paused clock.

use std::fs::{self, File};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, UNIX_EPOCH};

use futures_util::future::{BoxFuture, join_all};
use nadeo_proxy::harness::{Embedded, Network};
use tempfile::TempDir;
use tokio::time::sleep;

use super::{Options, Reply, Settings, Simulator, request, secs, sim};

pub(crate) struct World {
    pub(crate) nadeo: Simulator,
    pub(crate) network: Network,
    pub(crate) folder: TempDir,
    pub(crate) proxy: Embedded,
    /// Seconds by which the host's clock is ahead of Nadeo's.
    skew: Arc<AtomicI64>,
}

impl World {
    /// At default settings, logged in, rested, and with the logins forgotten.
    pub(crate) async fn start(settings: Settings<'_>) -> Self {
        let world = Self::cold(Simulator::new(Options::default()), settings);
        sleep(secs(10)).await;
        world.nadeo.take_seen();
        world
    }

    pub(crate) fn cold(nadeo: Simulator, settings: Settings<'_>) -> Self {
        Self::skewed(nadeo, settings, 0)
    }

    pub(crate) fn skewed(nadeo: Simulator, settings: Settings<'_>, skew: i64) -> Self {
        // Thousands of synced writes are much quicker in memory.
        let folder = tempfile::tempdir_in("/dev/shm")
            .or_else(|_| tempfile::tempdir())
            .unwrap();
        let skew = Arc::new(AtomicI64::new(skew));
        let network = Network::new(nadeo.clone());
        let proxy = embed(&nadeo, &network, &folder, &skew, settings);
        proxy.keep_all_tokens();
        Self {
            proxy,
            nadeo,
            network,
            folder,
            skew,
        }
    }

    /// Another process on the same machine and state folder.
    pub(crate) fn another(&self, settings: Settings<'_>) -> Embedded {
        let process = self.exec(settings);
        process.keep_all_tokens();
        process
    }

    /// The same, started as `exec` starts it.
    pub(crate) fn exec(&self, settings: Settings<'_>) -> Embedded {
        embed(
            &self.nadeo,
            &self.network,
            &self.folder,
            &self.skew,
            settings,
        )
    }

    /// A run of a cron job: a new process that asks one thing, and ends.
    pub(crate) async fn run_once(&self, settings: Settings<'_>, line: &str) -> Reply {
        let mut run = self.exec(settings);
        let reply = ask(&run, line).await;
        run.close().await;
        reply
    }

    /// Takes the leases that are in the folder, and does nothing with them, like a stopped process.
    pub(crate) fn freeze_leases(&self) -> Vec<File> {
        let mut held = Vec::new();
        for entry in fs::read_dir(self.folder.path()).unwrap().flatten() {
            let name = entry.file_name().into_string().unwrap();
            if name.starts_with("Nadeo") && !name.contains('+') {
                let file = File::open(entry.path()).unwrap();
                let is_own = name.contains('-');
                let locked = if is_own {
                    file.try_lock()
                } else {
                    file.try_lock_shared()
                };
                held.extend(locked.ok().map(|()| file));
            }
        }
        held
    }

    pub(crate) async fn restart(&mut self, settings: Settings<'_>) {
        self.proxy.close().await;
        self.proxy = self.another(settings);
    }

    /// The machine sleeps: wall clocks move on, and the monotonic one does not.
    pub(crate) fn suspend(&self, span: Duration) {
        self.nadeo.skip(span);
    }

    pub(crate) fn step_clock(&self, seconds: i64) {
        self.skew.fetch_add(seconds, Relaxed);
    }

    pub(crate) fn get(&self, line: &str) -> BoxFuture<'static, Reply> {
        self.send(line, &[], "")
    }

    pub(crate) fn send(
        &self,
        line: &str,
        headers: Settings<'_>,
        body: impl Into<bytes::Bytes>,
    ) -> BoxFuture<'static, Reply> {
        let response = self.proxy.send(request(line, headers, body));
        Box::pin(async { response.await.unwrap().into() })
    }

    /// All at once, each in a task of its own as on a connection of its own.
    pub(crate) async fn get_all(&self, lines: impl IntoIterator<Item = String>) -> Vec<Reply> {
        let tasks: Vec<_> = lines
            .into_iter()
            .map(|line| tokio::spawn(self.get(&line)))
            .collect();
        join_all(tasks)
            .await
            .into_iter()
            .map(Result::unwrap)
            .collect()
    }

    pub(crate) async fn status(&self) -> serde_json::Value {
        self.get("/_proxy/status").await.assert_ok().json()
    }
}

pub(crate) async fn ask(process: &Embedded, line: &str) -> Reply {
    process.send(request(line, &[], "")).await.unwrap().into()
}

fn embed(
    nadeo: &Simulator,
    network: &Network,
    folder: &TempDir,
    skew: &Arc<AtomicI64>,
    settings: Settings<'_>,
) -> Embedded {
    let mut all = sim::settings("http://simulator.invalid");
    all.push(("state_dir", folder.path().to_str().unwrap().to_owned()));
    all.retain(|(name, _)| settings.iter().all(|(given, _)| given != name));
    all.extend(
        settings
            .iter()
            .map(|(name, value)| (*name, (*value).to_owned())),
    );
    let (clock, skew) = (nadeo.clone(), Arc::clone(skew));
    let wall = move || {
        let (now, skew) = (UNIX_EPOCH + clock.unix_time(), skew.load(Relaxed));
        if skew < 0 {
            now - secs(skew.unsigned_abs())
        } else {
            now + secs(skew.unsigned_abs())
        }
    };
    Embedded::start(&all, network, wall).unwrap()
}
