//! Replicas' `State`s and the real script, on a clock that the test moves.

use std::time::Duration;

use redis::Script;
use tokio::time::Instant;

use super::pace_tests::{REDIS_START, Redis, SCRIPT};
use super::protocol::{PaceReply, Want};
use super::share::{RESERVED_FOR, Share};
use super::state::State;
use crate::budget::Rate;

const RATE: Rate = Rate {
    peak: 4.0,
    sustained: 2.0,
};
const HEARTBEAT: Duration = Duration::from_millis(250);
const SECOND: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
enum FaultyCluster {
    Up,
    Down,
    LosesReplies,
}

struct Replica {
    name: String,
    state: State,
    network: FaultyCluster,
    next_beat: Instant,
    next_take: Instant,
}

/// Every replica always has a request waiting.
struct Cluster {
    redis: redis::Connection,
    _server: Redis,
    script: Script,
    start: Instant,
    now: Instant,
    replicas: Vec<Replica>,
    sent: Vec<Instant>,
}

impl Cluster {
    fn of(count: usize) -> Self {
        let server = Redis::start();
        let start = Instant::now();
        let mut cluster = Self {
            redis: server.connect(),
            _server: server,
            script: Script::new(SCRIPT),
            start,
            now: start,
            replicas: Vec::new(),
            sent: Vec::new(),
        };
        for index in 0..count {
            cluster.replicas.push(Replica {
                name: index.to_string(),
                state: State::new(Share::cautious(Some(RATE), start, REDIS_START), start),
                network: FaultyCluster::Up,
                next_beat: start,
                next_take: start,
            });
        }
        cluster.run(2 * SECOND);
        cluster
    }

    fn ask(&mut self, index: usize, want: Want) -> Option<Duration> {
        let replica = &mut self.replicas[index];
        if replica.network != FaultyCluster::Down {
            let request = replica.state.request(&replica.name, want, self.now);
            let reply: PaceReply = request
                .invocation(&self.script, "test")
                .arg((REDIS_START + (self.now - self.start)).as_micros() as u64)
                .invoke(&mut self.redis)
                .unwrap();
            if replica.network == FaultyCluster::Up {
                replica
                    .state
                    .record_reply(&request.standing, &reply, self.now);
                return Some(reply.wait);
            }
        }
        replica.state.record_outage("test", self.now);
        None
    }

    fn take(&mut self, index: usize) {
        let state = &mut self.replicas[index].state;
        let wait = if state.is_alone(self.now) {
            Some(state.share.take_alone(self.now).err().unwrap_or_default())
        } else {
            self.ask(index, Want::Slot)
        };
        if wait == Some(Duration::ZERO) {
            self.sent.push(self.now);
        }
        self.replicas[index].next_take = self.now + wait.unwrap_or_default();
    }

    /// Gives the number of requests that were sent.
    fn run(&mut self, span: Duration) -> usize {
        let before = self.sent.len();
        let end = self.now + span;
        while self.now < end {
            for index in 0..self.replicas.len() {
                if self.replicas[index].next_beat <= self.now {
                    self.replicas[index].next_beat = self.now + HEARTBEAT;
                    self.ask(index, Want::Nothing);
                }
                if self.replicas[index].next_take <= self.now {
                    self.take(index);
                }
            }
            self.now += Duration::from_millis(5);
        }
        self.sent.len() - before
    }

    /// In every window. Shares are not in step, so each replica may be one request ahead.
    fn assert_pace(&self) {
        for (index, first) in self.sent.iter().enumerate() {
            for (gaps, last) in (0u32..).zip(&self.sent[index..]) {
                let took = *last - *first;
                let counted = gaps.saturating_sub(self.replicas.len() as u32);
                assert!(
                    took >= RATE.gap() * counted && took + RATE.credit() >= RATE.cost() * counted,
                    "{gaps} requests in {took:?}, from {:?}",
                    *first - self.start
                );
            }
        }
    }
}

#[test]
#[ignore = "needs redis-server; .ci/run installs it"]
fn no_mix_of_outages_lost_replies_and_emptying_raises_the_total() {
    for seed in 0..6 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut cluster = Cluster::of(3);
        for _ in 0..40 {
            let networks = [
                FaultyCluster::Up,
                FaultyCluster::Down,
                FaultyCluster::LosesReplies,
            ];
            for replica in &mut cluster.replicas {
                replica.network = random.choice(networks).unwrap();
            }
            if random.u8(..4) == 0 {
                redis::cmd("FLUSHALL").exec(&mut cluster.redis).unwrap();
            }
            cluster.run(Duration::from_millis(random.u64(300..8000)));
            for replica in &mut cluster.replicas {
                replica.network = FaultyCluster::Up;
            }
            cluster.run(Duration::from_millis(random.u64(300..4000)));
        }
        cluster.assert_pace();
        let seconds = (cluster.now - cluster.start).as_secs() as usize;
        assert!(cluster.sent.len() >= 2 * seconds, "they fell short");
    }
}

#[test]
#[ignore = "needs redis-server; .ci/run installs it"]
fn the_first_back_from_a_long_outage_does_not_take_the_whole_rate() {
    let mut cluster = Cluster::of(3);
    for replica in &mut cluster.replicas {
        replica.network = FaultyCluster::Down;
    }
    cluster.run(2 * RESERVED_FOR);
    cluster.replicas[0].network = FaultyCluster::Up;
    cluster.run(20 * SECOND);
    assert_eq!(cluster.replicas[0].state.share.count, 3);
    cluster.assert_pace();
}

#[test]
#[ignore = "needs redis-server; .ci/run installs it"]
fn room_is_left_for_a_while_after_a_crash_and_not_after_a_goodbye() {
    let mut cluster = Cluster::of(3);
    cluster.replicas[2].state.leave(cluster.now);
    cluster.ask(2, Want::Nothing);
    cluster.replicas.pop();
    assert!(cluster.run(10 * SECOND) >= 38);

    cluster.replicas.pop();
    assert!(cluster.run(10 * SECOND) <= 23);
    cluster.run(RESERVED_FOR);
    assert_eq!(cluster.replicas[0].state.share.count, 1);
    assert!(cluster.run(10 * SECOND) >= 19);
}

#[test]
#[ignore = "needs redis-server; .ci/run installs it"]
fn postponing_holds_every_replica_and_is_no_pause() {
    let mut cluster = Cluster::of(2);
    cluster.replicas[0].state.postpone(cluster.now + 3 * SECOND);
    cluster.ask(0, Want::Nothing);
    assert_eq!(cluster.run(2 * SECOND), 0);
    for replica in &cluster.replicas {
        assert!(replica.state.share.pace.pause_ends <= cluster.now);
    }
    assert_eq!(cluster.run(SECOND), 0);
    assert!(cluster.run(SECOND) > 0);
}
