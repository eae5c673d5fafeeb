//! Thirty simulated days of traffic and faults against two processes on one state folder.
//!
//! Odd seeds speak HTTP/2. One seed runs by default, and two in CI.
//! `MONTH_SEEDS=0..100 cargo test --release month` runs more.

mod caller;
mod clients;
mod episodes;
mod faults;
mod neighbours;
mod outages;
mod promise;
mod totals;

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;
use nadeo_proxy::harness::Embedded;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::support::*;
use caller::{Caller, Question};
use faults::Faults;
use promise::Promise;

/// What a flood against a silent Nadeo leaves open.
const MAX_IDLE_CONNECTIONS: usize = 80;
/// Each pool's timer, the handshakes under way, and the end of an outage.
const POOL_TASKS: usize = 16;
const TASKS_PER_CONNECTION: usize = 5;

struct Month {
    world: World,
    second: Embedded,
    random: Rng,
    faults: Arc<Mutex<Faults>>,
    healthy_from: Instant,
    outage_end: Option<tokio::task::JoinHandle<()>>,
    /// The one that the processes are started with.
    password: String,
    /// When each request arrived at Nadeo.
    sent: Vec<Instant>,
    logins: u64,
    logins_allowed: u64,
    served: u64,
}

#[test]
fn a_month_of_faults_breaks_no_promise() {
    let seeds = std::env::var("MONTH_SEEDS").unwrap_or("0..1".into());
    let (first, end) = seeds
        .split_once("..")
        .expect("MONTH_SEEDS is a range such as 0..100");
    let seeds: Vec<u64> = (first.parse().unwrap()..end.parse().unwrap()).collect();
    let cores = std::thread::available_parallelism().unwrap().get();
    let failed: Vec<u64> = seeds.chunks(cores).flat_map(failing).collect();
    assert!(
        failed.is_empty(),
        "these seeds failed, and MONTH_SEEDS runs them again: {failed:?}"
    );
}

/// Runs each seed's month on a thread of its own, and returns the seeds that failed.
fn failing(seeds: &[u64]) -> Vec<u64> {
    let start = |&seed: &u64| {
        let month = move || on_paused_clock(async { Month::new(seed).run().await });
        (seed, std::thread::spawn(month))
    };
    let months: Vec<_> = seeds.iter().map(start).collect();
    months
        .into_iter()
        .filter_map(|(seed, month)| month.join().is_err().then_some(seed))
        .collect()
}

fn tasks() -> usize {
    tokio::runtime::Handle::current()
        .metrics()
        .num_alive_tasks()
}

impl Month {
    fn new(seed: u64) -> Self {
        // The proxy's own jitter comes from this thread's generator.
        fastrand::seed(seed);
        let nadeo = Simulator::new(Options {
            latency: faults::LATENCY,
            ..Options::default()
        });
        let faults = Arc::<Mutex<Faults>>::default();
        let shared = Arc::clone(&faults);
        let clock = nadeo.clone();
        let mut random = Rng::with_seed(seed);
        nadeo.script(move |seen| shared.lock().meet(seen, clock.unix_time(), &mut random));
        let world = World::cold(nadeo, &[]);
        if seed % 2 == 1 {
            world.network.use_http2();
        }
        Self {
            second: world.another(&[]),
            world,
            random: Rng::with_seed(seed),
            faults,
            healthy_from: Instant::now(),
            outage_end: None,
            password: sim::PASSWORD.into(),
            sent: Vec::new(),
            logins: 0,
            logins_allowed: 2,
            served: 0,
        }
    }

    async fn run(mut self) {
        let end = Instant::now() + Duration::from_hours(30 * 24);
        let own_tasks = tasks();
        while Instant::now() < end {
            self.wave().await;
            match self.random.u32(..100) {
                0..3 => self.long_outage(),
                3 => self.restart().await,
                4 | 5 => self.short_outage().await,
                6..9 => self.episode().await,
                9 | 10 => self.outage_under_a_poller().await,
                _ => {}
            }
            // What was sent is seen through for up to 30 s.
            sleep(secs(self.random.u64(35..3000))).await;
            let queue = &self.world.status().await["queue"];
            let connections = self.world.network.open_connections();
            // Only renewals and probes may still be waiting.
            assert!(
                queue["under_way"] == 0
                    && queue["waiting"].as_u64() <= Some(3 + 4)
                    && connections <= MAX_IDLE_CONNECTIONS
                    && tasks() <= own_tasks + POOL_TASKS + TASKS_PER_CONNECTION * connections,
                "a leak: {queue}, {connections} connections, {} tasks",
                tasks() - own_tasks
            );
            self.tally();
        }
        self.check_totals().await;
        let fault = break_of_default_pace(&self.sent);
        Promise::ThePaceHolds.check(fault.is_none(), fault.unwrap_or_default());
        Promise::ARefusalIsRemembered.check(
            self.logins <= self.logins_allowed,
            format_args!(
                "{} logins, where {} would do",
                self.logins, self.logins_allowed
            ),
        );
        // Under 30 for each audience, however many processes there are.
        let worst = self.faults.lock().worst_hour;
        Promise::ARefusalIsRemembered
            .check(worst < 2 * 30, format_args!("{worst} logins in an hour"));
        assert!(
            self.served > 10_000,
            "only {} requests were checked",
            self.served
        );
    }

    /// Callers come together, some hang up or read slowly, and something may happen in their midst.
    async fn wave(&mut self) {
        let is_flood = self.random.u32(..60) == 0;
        let size = if is_flood {
            300
        } else {
            self.random.usize(1..25)
        };
        let all_impatient = is_flood && self.random.bool();
        let callers: Vec<_> = (0..size).map(|_| self.caller(all_impatient)).collect();
        sleep(Duration::from_millis(self.random.u64(..2000))).await;
        self.surprise();
        for served in join_all(callers).await {
            self.served += u64::from(served.unwrap());
        }
    }

    fn caller(&mut self, is_impatient: bool) -> tokio::task::JoinHandle<bool> {
        let success_owed = self.success_owed();
        let random = &mut self.random;
        let question = Question::random(random);
        let process = random.usize(..2);
        let caller = Caller {
            question,
            name: random.u8(..4),
            delay: Duration::from_millis(random.u64(..1500)),
            patience: (is_impatient || random.u32(..10) == 0)
                .then(|| Duration::from_millis(random.u64(..5000))),
            reads_after: if random.u32(..20) == 0 {
                secs(random.u64(..50))
            } else {
                Duration::ZERO
            },
            success_owed,
            faults: Arc::clone(&self.faults),
        };
        caller.spawn([&self.world.proxy, &self.second][process])
    }

    /// The promise that a failed request would break now, if any.
    fn success_owed(&self) -> Option<Promise> {
        match Instant::now().checked_duration_since(self.healthy_from)? {
            since if since < secs(900) => Some(Promise::RecoveryIsPrompt),
            _ => Some(Promise::AGoodTokenIsKeptAndABadOneRenewed),
        }
    }

    fn settings(&self) -> [(&str, &str); 1] {
        [("password", &self.password)]
    }

    /// None of these is an excuse for a failed request.
    fn surprise(&mut self) {
        match self.random.u32(..100) {
            0 => self.world.nadeo.revoke_all(),
            1 => self.world.suspend(secs(self.random.u64(60..30 * 3600))),
            2 => self.world.step_clock(self.random.i64(1..30 * 3600)),
            3 => {
                self.world.step_clock(-self.random.i64(1..30 * 3600));
                self.faults.lock().clock_set_back = Some(Instant::now());
            }
            _ => return,
        }
        self.logins_allowed += 2;
    }

    async fn restart(&mut self) {
        match self.random.u8(..3) {
            0 => {
                self.world.proxy.close().await;
                self.world.proxy = self.world.another(&self.settings());
            }
            1 => self.world.proxy = self.world.another(&self.settings()),
            _ => self.second = self.world.another(&self.settings()),
        }
        self.world.get(MEET).await;
    }

    fn tally(&mut self) {
        let mut faults = self.faults.lock();
        if let Some((promise, detail)) = &faults.broken_promise {
            promise.check(false, detail);
        }
        for seen in self.world.nadeo.take_seen() {
            self.logins += u64::from(seen.target.ends_with("/token/basic"));
            self.sent.push(seen.at);
        }
        // Attempts that an outage spoiled are bounded by the backoff, and counted apart.
        self.logins -= std::mem::take(&mut faults.spoiled_logins);
    }
}
