//! The owner's bot beside visitors who get in its way, and beside an export.

use std::time::Duration;

use fastrand::Rng;
use nadeo_proxy::harness::Embedded;
use serde_json::Value;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::Month;
use super::caller::Question;
use super::promise::Promise::*;
use crate::support::*;

const SITE: &str = "[site]\npublic = true\nrate = 2\nallow = ['/maps/by-uid/', '/api/token/map/get-multiple', '/api/display-names']";
const BOT: Settings<'_> = &[("x-proxy-key", "owners-key"), ("x-proxy-caller", "bot")];
/// Nadeo answers 502 to any request that names this map.
const BAD_MAP: u64 = 666;
/// The slower pace's.
const SLOT: Duration = secs(1);
/// Nadeo refuses a longer one.
const MAX_TARGET: usize = 8200;

#[test]
fn neighbours_break_no_promise() {
    for seed in 0..2 {
        on_paused_clock(async {
            let mut month = Month::new(seed);
            month.settle().await;
            month.troublesome_visitors().await;
            month.settle().await;
            month.export_beside_a_bot().await;
        });
    }
}

impl Month {
    pub(super) async fn troublesome_visitors(&mut self) {
        let file = rules(SITE);
        let mut shared = self.process_with_clients(&file);
        self.faults.lock().on_route = Some((map_uid(BAD_MAP), || status(502)));
        let mut visitors = JoinSet::new();
        for _ in 0..8 {
            // No cache has these, and the owner's are spread among the visitors'.
            let first = self.random.u64(1..100_000) * 1000;
            for _ in 0..6 {
                let line = visitors_line(&mut self.random, first);
                let patience = Duration::from_millis(self.random.u64(..6000));
                visitors.spawn(timeout(patience, shared.send(request(&line, &[], ""))));
            }
            sleep(Duration::from_millis(self.random.u64(1..400))).await;
            let spread = (0..8).map(|n| first + n * 50);
            let question = match self.random.u8(..3) {
                0 => Question::CoreMaps(spread.map(map_uid).collect()),
                1 => Question::LiveMaps(spread.map(map_uid).collect()),
                _ => Question::Names(spread.map(account_id).collect()),
            };
            self.owner_waits_only_for_turns(&shared, question).await;
        }
        visitors.join_all().await;
        shared.close().await;
        self.faults.lock().on_route = None;
        let longest = self
            .world
            .nadeo
            .calls()
            .iter()
            .map(|call| call.target.len())
            .max();
        AClientDoesOnlyWhatItWasGiven.check(
            longest < Some(MAX_TARGET),
            format_args!("a target of {longest:?} was sent"),
        );
    }

    async fn owner_waits_only_for_turns(&self, shared: &Embedded, question: Question) {
        let ask =
            async |line: &str| Reply::from(shared.send(request(line, BOT, "")).await.unwrap());
        let before = ask("/_proxy/status").await.json();
        let asked = Instant::now();
        let reply = ask(&question.line()).await;
        let after = ask("/_proxy/status").await.json();
        TroubleStaysWhereItIs.check(reply.status == 200, format_args!("the owner got {reply:?}"));
        question.assert_items(&reply.json());

        let [own, visitors] =
            ["owner", "site"].map(|name| sent_by(&after, name) - sent_by(&before, name));
        AClientDoesOnlyWhatItWasGiven.check(
            own == 1 && visitors <= 1,
            format_args!(
                "one look-up took {own} turns, and waited for {visitors} of the visitors'"
            ),
        );
        let seen = self.world.nadeo.seen();
        let slots = seen.iter().filter(|seen| seen.at >= asked).count() as u32;
        TroubleStaysWhereItIs.check(
            asked.elapsed() <= SLOT * (slots + 1),
            format_args!(
                "{:?} for {slots} slots, with renewals and probes",
                asked.elapsed()
            ),
        );
    }

    pub(super) async fn export_beside_a_bot(&mut self) {
        const ROUND: usize = 135;
        let exporter = [&self.world.proxy, &self.second][self.random.usize(..2)];
        let export = async {
            sleep(GAP).await;
            for n in 0.. {
                let page = exporter.send(request(&top(n), &[("x-proxy-priority", "low")], ""));
                assert_eq!(page.await.unwrap().status(), 200);
            }
        };
        let bot = async {
            for n in 0..ROUND {
                let reply = self.world.get(&format!("{LIVE}?{n}")).await;
                TroubleStaysWhereItIs.check(reply.status == 200, format_args!("{reply:?}"));
            }
        };
        tokio::select! {
            biased;
            () = bot => {}
            () = export => unreachable!(),
        }
        let pages = self.world.nadeo.count("length=5");
        LowPriorityGetsItsTenth.check(
            pages.abs_diff(ROUND / 9) <= 1,
            format_args!("{pages} pages beside {ROUND} requests of a bot"),
        );
    }
}

fn visitors_line(random: &mut Rng, first: u64) -> String {
    let long = first..first + 400;
    let question = match random.u8(..6) {
        0 => Question::CoreMaps(vec![map_uid(BAD_MAP)]),
        1 => Question::LiveMaps(vec![map_uid(BAD_MAP), map_uid(first)]),
        2 => Question::CoreMaps(long.map(map_uid).collect()),
        3 => Question::LiveMaps(long.map(map_uid).collect()),
        4 => Question::Names(long.map(account_id).collect()),
        _ => return format!("{}&note={}", map(first), "x".repeat(12 * 1024)),
    };
    question.line()
}

fn sent_by(status: &Value, client: &str) -> u64 {
    let mut rows = status["clients"].as_array().unwrap().iter();
    rows.find(|row| row["name"] == client).unwrap()["sent"]
        .as_u64()
        .unwrap()
}
