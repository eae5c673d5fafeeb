//! Thirty simulated days of traffic and faults against the real keeper, budget and reuse code.
//!
//! One seed runs by default, and three in CI. `MONTH_SEEDS=0..300 cargo test --release month` runs more.

use std::sync::Arc;
use std::time::Duration;

use base64::prelude::*;
use fastrand::Rng;
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::time::{Instant, sleep, timeout};

use crate::queue::assert_default_pace;
use crate::support::*;

/// The longest backoff, and the longest pause that Nadeo asks for here.
const RECOVERY: Duration = secs(300 + 120 + 30);
/// Smaller waves fit in `max_wait` even unmerged, and with a revocation in their midst.
const FLOOD: usize = 25;
const ALWAYS_401: &str = "/accounts/displayNames/";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outage {
    Down,
    Dropping,
    Silent,
    Throttling,
    Junk,
    AuthDown,
    AuthJunk,
}

#[derive(Default)]
struct Faults {
    /// What is wrong with Nadeo, and until when.
    outage: Option<(Outage, Instant)>,
    /// After the host's clock is set back, a restart cannot know a saved token's true age.
    clock_set_back: Option<Instant>,
    expired_tokens: u32,
    /// Logins that met outage: all not yet tallied, those of the last hour, and the most in an hour.
    spoiled_logins: u64,
    recent_logins: Vec<Instant>,
    worst_hour: usize,
}

struct Month {
    world: World,
    random: Rng,
    faults: Arc<Mutex<Faults>>,
    healthy_from: Instant,
    /// When requests left, since the last restart.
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
    let fails = |seed: &u64| {
        std::panic::catch_unwind(|| on_paused_clock(async { Month::new(*seed).run().await }))
            .is_err()
    };
    let failed: Vec<u64> = (first.parse().unwrap()..end.parse().unwrap())
        .filter(fails)
        .collect();
    assert!(
        failed.is_empty(),
        "these seeds failed, and MONTH_SEEDS runs them again: {failed:?}"
    );
}

impl Month {
    fn new(seed: u64) -> Self {
        // The proxy's own jitter comes from this thread's generator.
        fastrand::seed(seed);
        let nadeo = Simulator::new(Options {
            latency: Duration::from_millis(60),
            ..Options::default()
        });
        let (faults, clock) = (Arc::<Mutex<Faults>>::default(), nadeo.clone());
        let (shared, mut random) = (Arc::clone(&faults), Rng::with_seed(seed));
        nadeo.script(move |seen| shared.lock().meet(seen, clock.unix_time(), &mut random));
        let world = World::cold(nadeo, &[]);
        Self {
            world,
            random: Rng::with_seed(seed),
            faults,
            healthy_from: Instant::now(),
            sent: Vec::new(),
            logins: 0,
            logins_allowed: 2,
            served: 0,
        }
    }

    async fn run(mut self) {
        let tasks = || {
            tokio::runtime::Handle::current()
                .metrics()
                .num_alive_tasks()
        };
        let (end, own_tasks) = (Instant::now() + Duration::from_hours(30 * 24), tasks());
        while Instant::now() < end {
            self.wave().await;
            match self.random.u32(..100) {
                0..3 => self.begin_outage(),
                3 => self.restart().await,
                _ => {}
            }
            // An abandoned write is seen through for up to 30 s.
            sleep(secs(self.random.u64(35..3000))).await;
            let queue = &self.world.status().await["queue"];
            // Only the keepers' renewals may still be waiting.
            assert!(
                queue["under_way"] == 0
                    && queue["waiting"].as_u64() <= Some(3)
                    && tasks() == own_tasks,
                "a leak: {queue}"
            );
        }
        self.tally();
        assert_default_pace(&self.sent);
        assert!(
            self.logins <= self.logins_allowed,
            "{} logins, where {} would do",
            self.logins,
            self.logins_allowed
        );
        // Under 30 for each audience, twice over for an hour that holds a restart.
        assert!(
            self.faults.lock().worst_hour < 2 * 30 * 2,
            "logins were hammered"
        );
        assert!(
            self.served > 10_000,
            "only {} requests were checked",
            self.served
        );
    }

    /// Callers come together, some hang up, and something may happen in their midst.
    async fn wave(&mut self) {
        let size = if self.random.u32(..60) == 0 {
            300
        } else {
            self.random.usize(1..FLOOD)
        };
        let healthy = Instant::now() >= self.healthy_from;
        let callers: Vec<_> = (0..size)
            .map(|_| self.caller(healthy, size >= FLOOD))
            .collect();
        sleep(Duration::from_millis(self.random.u64(..2000))).await;
        self.surprise();
        for served in join_all(callers).await {
            self.served += u64::from(served.unwrap());
        }
    }

    fn caller(&mut self, healthy: bool, flood: bool) -> tokio::task::JoinHandle<bool> {
        let numbers: Vec<u64> = (0..self.random.usize(1..6))
            .map(|_| self.random.u64(..400))
            .collect();
        let list = |id: fn(u64) -> String, between| {
            numbers
                .iter()
                .copied()
                .map(id)
                .collect::<Vec<_>>()
                .join(between)
        };
        let (line, mut ids) = match self.random.u32(..400) {
            0 => (ALWAYS_401.into(), String::new()),
            1..5 => (
                format!("POST {}/edit", club(numbers[0])),
                numbers[0].to_string(),
            ),
            5..100 => (club(numbers[0] % 20), (numbers[0] % 20).to_string()),
            100..200 => (
                format!("/maps/by-uid/?mapUidList={}", list(map_uid, ",")),
                list(map_uid, " "),
            ),
            200..300 => (
                format!(
                    "/api/token/map/get-multiple?mapUidList={}",
                    list(map_uid, ",")
                ),
                list(map_uid, " "),
            ),
            _ => (
                format!(
                    "/api/display-names?accountId[]={}",
                    list(account_id, "&accountId[]=")
                ),
                list(account_id, " "),
            ),
        };
        self.logins_allowed += u64::from(line == ALWAYS_401);
        let reply = self.world.send(
            &line,
            &[("x-proxy-caller", &self.random.u8(..4).to_string())],
            "",
        );
        let (delay, patience) = (
            self.random.u64(..1500),
            (self.random.u32(..10) == 0).then(|| self.random.u64(..3000)),
        );
        tokio::spawn(async move {
            sleep(Duration::from_millis(delay)).await;
            let Ok(reply) = timeout(patience.map_or(secs(900), Duration::from_millis), reply).await
            else {
                assert!(patience.is_some(), "{line} waits for ever");
                return false;
            };
            let excused = !healthy || (flood && reply.status == 429);
            assert!(
                excused || reply.status == if line == ALWAYS_401 { 401 } else { 200 },
                "{line} failed while Nadeo was healthy: {reply:?}"
            );
            let is_data =
                reply.status == 200 && (healthy || reply.header("content-type") != "text/html");
            if is_data {
                let mut asked: Vec<&str> = ids.split(' ').collect();
                asked.sort_unstable();
                asked.dedup();
                ids = asked.join(" ");
                assert_eq!(ids_in(&reply.json()), ids, "{line} got another's items");
            }
            is_data
        })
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

    fn begin_outage(&mut self) {
        use Outage::*;
        let outage = self
            .random
            .choice([Down, Dropping, Silent, Throttling, Junk, AuthDown, AuthJunk])
            .unwrap();
        let until = Instant::now() + secs(self.random.u64(30..3 * 3600));
        self.faults.lock().outage = Some((outage, until));
        self.healthy_from = self.healthy_from.max(until + RECOVERY);
        self.logins_allowed += 2;
    }

    async fn restart(&mut self) {
        self.tally();
        if self.random.bool() {
            self.world.restart(&[]).await;
        } else {
            self.world.proxy = self.world.another(&[]);
        }
        self.tally();
        assert_default_pace(&self.sent);
        // A new process has a new burst, but it must still keep its distance from the last request.
        self.sent.drain(..self.sent.len().saturating_sub(1));
        self.world.get(MEET).await;
    }

    fn tally(&mut self) {
        assert_eq!(
            self.faults.lock().expired_tokens,
            0,
            "an expired token was sent"
        );
        for seen in self.world.nadeo.take_seen() {
            self.logins += u64::from(seen.target.ends_with("/token/basic"));
            self.sent.push(seen.at);
        }
        // Attempts that Nadeo's outage spoiled are bounded by the backoff, and counted apart.
        self.logins -= std::mem::take(&mut self.faults.lock().spoiled_logins);
    }
}

impl Faults {
    fn meet(&mut self, seen: &Seen, now: Duration, random: &mut Rng) -> Option<Fault> {
        let excused = self
            .clock_set_back
            .is_some_and(|at| seen.at - at < secs(3600));
        self.expired_tokens += u32::from(
            !seen.authorised && !seen.is_auth() && !excused && expiry(seen) <= now.as_secs(),
        );

        let (outage, _) = self.outage.filter(|(_, until)| seen.at < *until)?;
        let html = || {
            Fault::Answer(answer(
                200,
                &[("content-type", "text/html")],
                "<h1>Back soon</h1>",
            ))
        };
        let fault = match outage {
            Outage::AuthDown | Outage::AuthJunk if !seen.is_auth() => return None,
            Outage::Down | Outage::AuthDown => status(503),
            Outage::Junk | Outage::AuthJunk => html(),
            Outage::Dropping => Fault::Drop,
            Outage::Silent => Fault::Delay(secs(3600)),
            Outage::Throttling if random.bool() => status(429),
            Outage::Throttling => Fault::Answer(answer(
                429,
                &[("retry-after", &random.u32(..120).to_string())],
                "",
            )),
        };
        if seen.target.ends_with("/token/basic") {
            self.spoiled_logins += 1;
            self.recent_logins.retain(|at| seen.at - *at < secs(3600));
            self.recent_logins.push(seen.at);
            self.worst_hour = self.worst_hour.max(self.recent_logins.len());
        }
        Some(fault)
    }
}

fn expiry(seen: &Seen) -> u64 {
    let payload = seen.headers["authorization"]
        .to_str()
        .unwrap()
        .split('.')
        .nth(1)
        .unwrap();
    serde_json::from_slice::<Value>(&BASE64_URL_SAFE_NO_PAD.decode(payload).unwrap()).unwrap()["exp"]
        .as_u64()
        .unwrap()
}

/// Sorted, and joined by spaces.
fn ids_in(answer: &Value) -> String {
    let field = |items: &Value, name| {
        items
            .as_array()
            .unwrap()
            .iter()
            .map(|item| item[name].as_str().unwrap().to_owned())
            .collect()
    };
    let mut ids: Vec<String> = match answer {
        Value::Array(_) => field(answer, "mapUid"),
        _ if answer["mapList"].is_array() => field(&answer["mapList"], "uid"),
        _ if answer["id"].is_number() => vec![answer["id"].to_string()],
        _ => answer.as_object().unwrap().keys().cloned().collect(),
    };
    ids.sort();
    ids.join(" ")
}
