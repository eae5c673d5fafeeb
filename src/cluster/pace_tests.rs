//! The pace rule is written twice, as `budget::Pace` and as pace.lua. This holds them together.

use std::cell::RefCell;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestCaseResult, TestRunner};
use redis::Script;
use tempfile::TempDir;
use tokio::time::Instant;

use super::protocol::{PaceReply, PaceRequest, Want};
use crate::budget::{Pace, Rate};

/// The product's script, with the time as an argument in place of pace_main.lua.
pub(super) const SCRIPT: &str = concat!(
    include_str!("members.lua"),
    include_str!("pace.lua"),
    "return run(tonumber(ARGV[2]))"
);
/// All 16 digits count, so rounding on the way would show.
pub(super) const REDIS_START: Duration = Duration::from_micros(1_789_123_456_789_123);

pub(super) struct Redis {
    server: Child,
    dir: TempDir,
}

impl Redis {
    pub(super) fn start() -> Self {
        let dir = TempDir::new().unwrap();
        let server = Command::new("redis-server")
            .args(["--port", "0", "--save", "", "--unixsocket"])
            .arg(dir.path().join("socket"))
            .current_dir(&dir)
            .stdout(Stdio::null())
            .spawn()
            .expect("redis-server is installed");
        Self { server, dir }
    }

    pub(super) fn connect(&self) -> redis::Connection {
        let url = format!("unix://{}", self.dir.path().join("socket").display());
        let client = redis::Client::open(url).unwrap();
        let deadline = Instant::now() + Duration::from_secs(10);
        loop {
            match client.get_connection() {
                Ok(connection) => return connection,
                Err(error) => assert!(Instant::now() < deadline, "no Redis: {error}"),
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

impl Drop for Redis {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}

#[derive(Clone, Copy, Debug)]
enum TestStep {
    Sleep(Duration),
    Pause(Duration),
    /// Asks this long before a slot is due, to find the edge and to run up debt.
    Take {
        early: Duration,
        want: Want,
    },
}

fn spans() -> impl Strategy<Value = Duration> {
    prop_oneof![0..3u64, 0..1_000_000u64, 0..100_000_000u64].prop_map(Duration::from_micros)
}

/// Gap and cost are whole microseconds, as the script is given them, so answers match exactly.
/// Long gaps use up the burst within a few steps.
fn rates() -> impl Strategy<Value = Rate> {
    let gaps = prop_oneof![1_000..1_000_000u32, 1_000_000..30_000_000u32];
    (gaps, 100..500u32).prop_map(|(gap, cost_percent)| Rate {
        peak: 1e6 / f64::from(gap),
        sustained: 1e6 / (f64::from(gap) * f64::from(cost_percent) / 100.0).ceil(),
    })
}

fn steps() -> impl Strategy<Value = TestStep> {
    let early = prop_oneof![3 => Just(Duration::ZERO), 1 => spans()];
    let want = prop_oneof![Just(Want::Slot), Just(Want::Urgent)];
    prop_oneof![
        1 => spans().prop_map(TestStep::Sleep),
        1 => spans().prop_map(TestStep::Pause),
        8 => (early, want).prop_map(|(early, want)| TestStep::Take { early, want }),
    ]
}

fn round_up(span: Duration) -> Duration {
    Duration::from_micros(span.as_nanos().div_ceil(1000) as u64)
}

fn compare(
    redis: &mut redis::Connection,
    rate: Option<Rate>,
    steps: &[TestStep],
) -> TestCaseResult {
    redis::cmd("FLUSHALL").exec(redis)?;
    let script = Script::new(SCRIPT);
    let start = Instant::now();
    let mut now = start;
    let mut own_pause = start;
    // The script is told nothing of `pace`, so it must keep its own count.
    let unknown = Pace::new(rate, start);
    // A new budget in Redis starts a whole gap away.
    let mut pace = Pace {
        next: start + rate.map(Rate::gap).unwrap_or_default(),
        ..unknown
    };
    for step in [TestStep::Sleep(Duration::ZERO)].iter().chain(steps) {
        let mut wanted = Want::Nothing;
        let mut wait = Duration::ZERO;
        match *step {
            TestStep::Sleep(span) => now += span,
            TestStep::Pause(span) => {
                own_pause = now + span;
                pace.pause(own_pause);
            }
            TestStep::Take { early, want } => {
                now += round_up(pace.wait(now, 0)).saturating_sub(early);
                wanted = want;
                wait = pace.wait(now, 0);
                if wait.is_zero() {
                    pace.spend(now);
                }
            }
        }
        let time = REDIS_START + (now - start);
        let reply: PaceReply = PaceRequest::new("replica", wanted, unknown, own_pause, now)
            .invocation(&script, "test")
            .arg(time.as_micros() as u64)
            .invoke(redis)?;
        prop_assert_eq!(reply.time, time);
        prop_assert_eq!(reply.wait, round_up(wait), "wait after {:?}", step);
        prop_assert_eq!(reply.next, pace.next - now, "next after {:?}", step);
        prop_assert_eq!(reply.debt, pace.debt_ends - now, "debt after {:?}", step);
        prop_assert_eq!(reply.pause, pace.pause_ends - now, "pause after {:?}", step);
    }
    Ok(())
}

#[test]
#[ignore = "needs redis-server; .ci/run installs it"]
fn lua_and_rust_keep_the_same_pace() {
    let redis = Redis::start();
    let connection = RefCell::new(redis.connect());
    let mut runner = TestRunner::new(Config {
        cases: 128,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    });
    let cases = (
        prop::option::weighted(0.9, rates()),
        prop::collection::vec(steps(), 1..60),
    );
    let result = runner.run(&cases, |(rate, steps)| {
        compare(&mut connection.borrow_mut(), rate, &steps)
    });
    if let Err(failure) = result {
        panic!("{failure}");
    }
}
