//! Replicas under load, and the check that they kept one pace.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::support::*;

pub(super) const RATE: u32 = 20;
/// For delays on the way to Nadeo.
const SLACK: Duration = Duration::from_millis(400);

pub(super) struct Cluster {
    pub(super) replicas: Vec<Process>,
    pub(super) nadeo: Nadeo,
    pub(super) redis: Redis,
    /// For each replica, its callers and the way to stop them.
    load: HashMap<usize, (CancellationToken, Vec<JoinHandle<()>>)>,
}

impl Cluster {
    pub(super) async fn start(token_life: u64) -> Self {
        let mut cluster = Self::empty(token_life).await;
        cluster.replicas = cluster.spawn(&["0", "1", "2"], RATE).await;
        cluster.all_connected().await;
        cluster
    }

    pub(super) async fn empty(token_life: u64) -> Self {
        let options = Options {
            token_life: secs(token_life),
            ..Options::default()
        };
        Self {
            replicas: Vec::new(),
            nadeo: Nadeo::with(options, None).await,
            redis: Redis::start().await,
            load: HashMap::new(),
        }
    }

    /// All start at once, each with a state folder of its own and its number as its user agent.
    pub(super) async fn spawn(&self, numbers: &[&str], sustained: u32) -> Vec<Process> {
        let url = self.redis.url();
        let mut replicas = Vec::new();
        for number in numbers {
            replicas.push(self.spawn_one(number, &url, sustained));
        }
        futures_util::future::join_all(replicas).await
    }

    pub(super) async fn spawn_one(&self, number: &str, url: &str, sustained: u32) -> Process {
        self.nadeo
            .proxy(&[
                ("redis_url", url),
                ("rate", &RATE.to_string()),
                ("sustained_rate", &sustained.to_string()),
                ("max_wait", "60s"),
                ("state_dir", number),
                ("user_agent", number),
            ])
            .await
    }

    /// Keeps a replica busy. Any failed request fails the test.
    pub(super) fn load(&mut self, replica: usize) {
        let (address, stop) = (self.replicas[replica].address, CancellationToken::new());
        let caller = |path: &'static str| {
            let stop = stop.clone();
            tokio::spawn(async move {
                for n in (0..100_000).take_while(|_| !stop.is_cancelled()) {
                    send(address, request(&format!("{path}?{n}"), &[], ""))
                        .await
                        .assert_ok();
                }
            })
        };
        let callers = [CORE, LIVE, MEET].map(caller).into();
        self.load.insert(replica, (stop, callers));
    }

    pub(super) fn load_all(&mut self) {
        (0..3).for_each(|replica| self.load(replica));
    }

    /// For a replica that is about to be killed or frozen, and so is no longer a live one.
    pub(super) fn abandon(&mut self, replica: usize) {
        self.load
            .remove(&replica)
            .unwrap()
            .1
            .iter()
            .for_each(JoinHandle::abort);
    }

    pub(super) async fn more_calls(&self, count: usize) -> Vec<Seen> {
        let before = self.nadeo.calls().len();
        until("more requests are served", async || {
            self.nadeo.calls().len() >= before + count
        })
        .await;
        self.nadeo.calls().split_off(before)
    }

    pub(super) async fn more_refreshes(&self, count: usize) {
        let before = self.nadeo.refreshes();
        until("more refreshes are made", async || {
            self.nadeo.refreshes() >= before + count
        })
        .await;
    }

    pub(super) async fn all_connected(&self) {
        for replica in &self.replicas {
            let whole = serde_json::json!({ "count": 3, "connected": true });
            until("it sees the others", async || {
                replica.status().await["budget"]["replicas"] == whole
            })
            .await;
        }
    }

    /// The replica that makes the next refresh. Its answer is held until the sender is dropped.
    pub(super) async fn catch_lease_holder(&self) -> (usize, tokio::sync::oneshot::Sender<()>) {
        let holder = Arc::new(Mutex::new(None));
        let noted = Arc::clone(&holder);
        let release = hold(&self.nadeo, move |seen| {
            seen.target.ends_with("/refresh") && noted.lock().replace(sender(seen)).is_none()
        });
        until("a refresh is under way", async || holder.lock().is_some()).await;
        (holder.lock().unwrap(), release)
    }

    /// Ends the load, and checks that no request failed and that the pace held throughout.
    pub(super) async fn finish(mut self) {
        self.load.values().for_each(|(stop, _)| stop.cancel());
        for caller in self.load.drain().flat_map(|(_, (_, callers))| callers) {
            caller.await.unwrap();
        }
        // The slack does not grow with the window, so a small excess shows in a long one.
        let seen = self.nadeo.seen();
        for (index, first) in seen.iter().enumerate() {
            for (gaps, last) in (0..).zip(&seen[index..]) {
                let took = last.at - first.at;
                assert!(
                    took + SLACK >= secs(gaps) / RATE,
                    "the pace broke: {gaps} requests in {took:?}"
                );
            }
        }
    }
}

pub(super) fn sender(seen: &Seen) -> usize {
    seen.headers["user-agent"]
        .to_str()
        .unwrap()
        .parse()
        .unwrap()
}
