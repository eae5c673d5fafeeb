//! Random runs get what Nadeo itself would give, and never cost more than asking it. Only a Nadeo
//! whose lists contradict its single answers costs more: one request, to find that out.

use std::cell::Cell;

use http_body_util::Full;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::nadeo_for;
use crate::support::{
    Fault, Record, Reply, Simulator, World, answer, map_uid, on_paused_clock, request, secs,
    seeded, sim,
};
use crate::workloads::{Client, Workload};

const CAMPAIGN: &str = "/api/token/campaign/official?offset=0&length=1";
const MAP_SPELLINGS: [&str; 4] = [
    "/api/token/map/",
    "/api/token/map/get-multiple?mapUidList=",
    "/maps/?mapUidList=",
    "/maps/by-uid/?mapUidList=",
];

/// How Live's single maps compare with its lists.
#[derive(Clone, Copy, Debug)]
enum Lists {
    Agree,
    Differ,
    LackMaps,
}

#[derive(Clone, Debug)]
enum Step {
    Run(Workload),
    /// The campaign, then these of its maps one by one. Past the 25th they are unknown.
    Maps(&'static str, Vec<usize>),
    /// Adds or removes one of the campaign's maps, between two reads of it.
    Favourite(&'static str, usize),
    UnknownWrite,
    Restart,
    Wait(u64),
}

/// Asks both through the proxy and straight from a second Nadeo on the same clock.
struct Both {
    world: World,
    direct: Simulator,
    asked: Cell<usize>,
}

impl Client for Both {
    async fn get(&self, target: &str) -> Value {
        self.send("GET", target).await
    }

    fn nadeo(&self) -> &Simulator {
        &self.direct
    }
}

impl Both {
    fn start(lists: Lists) -> Self {
        let [nadeo, direct] = [(); 2].map(|()| nadeo_for(Workload::SeasonReport));
        for simulator in [&nadeo, &direct] {
            simulator.script(move |seen| lists.fault(&seen.target));
        }
        Self {
            world: World::cold(nadeo, &[]),
            direct,
            asked: Cell::new(0),
        }
    }

    async fn send(&self, method: &str, target: &str) -> Value {
        self.asked.set(self.asked.get() + 1);
        let got = self.world.get(&format!("{method} {target}")).await;
        let expected = self.ask_directly(method, target).await;
        let [body, expected_body] =
            [&got, &expected].map(|reply| serde_json::from_slice(&reply.body).unwrap_or_default());
        assert!(
            got.status == expected.status && is_same(&body, &expected_body),
            "{method} {target}\n{got:?}\n{expected:?}"
        );
        body
    }

    async fn ask_directly(&self, method: &str, target: &str) -> Reply {
        let (api, scheme, audience) = match target.split(['/', '?']).collect::<Vec<_>>()[1..] {
            ["api", "display-names", ..] => ("oauth", "Bearer ", "OAuth"),
            ["api", "token", ..] => ("live", "nadeo_v1 t=", "NadeoLiveServices"),
            ["api", ..] => ("meet", "nadeo_v1 t=", "NadeoLiveServices"),
            _ => ("core", "nadeo_v1 t=", "NadeoServices"),
        };
        let token = format!("{scheme}{}", self.direct.issue(audience).0);
        let line = format!("{method} /{api}{target}");
        let call = request(&line, &[("authorization", &token)], "");
        Reply::read(self.direct.handle(call.map(Full::new)).await.unwrap()).await
    }

    async fn campaign_maps(&self) -> impl Fn(usize) -> String {
        let playlist = self.get(CAMPAIGN).await["campaignList"][0]["playlist"].take();
        move |n| match playlist[n]["mapUid"].as_str() {
            Some(uid) => uid.to_owned(),
            None => sim::unknown_map_uid(n as u64),
        }
    }

    async fn take(&mut self, step: Step) {
        match step {
            Step::Run(workload) => {
                if workload == Workload::DailyTrack {
                    let span = self.direct.until_next_track().saturating_sub(secs(5));
                    self.world.suspend(span);
                    self.direct.skip(span);
                }
                workload.run(self).await;
            }
            Step::Maps(spelling, maps) => {
                let uid = self.campaign_maps().await;
                for n in maps {
                    self.get(&format!("{spelling}{}", uid(n))).await;
                }
            }
            Step::Favourite(verb, n) => {
                let uid = self.campaign_maps().await(n);
                let read = format!("/api/token/map/{uid}");
                self.get(&read).await;
                let write = format!("/api/token/map/favorite/{uid}/{verb}");
                self.send("POST", &write).await;
                self.get(&read).await;
            }
            Step::UnknownWrite => {
                self.send("POST", &format!("/api/token/new/{}", map_uid(1)))
                    .await;
            }
            Step::Restart => self.world.restart(&[]).await,
            Step::Wait(seconds) => sleep(secs(seconds)).await,
        }
    }
}

impl Lists {
    fn fault(self, target: &str) -> Option<Fault> {
        let rest = target.strip_prefix("/api/token/map/")?;
        let body = match self {
            Self::Differ if !rest.contains(['/', '?']) => json!({ "uid": rest, "alone": true }),
            Self::LackMaps if rest.starts_with("get-multiple") => {
                json!({ "mapList": [], "itemCount": 0 })
            }
            _ => return None,
        };
        Some(Fault::Answer(answer(200, &[], body.to_string())))
    }
}

/// Lists may come in any order, and a countdown may be rounded the other way.
fn is_same(got: &Value, expected: &Value) -> bool {
    match (got, expected) {
        _ if got == expected => true,
        (Value::Array(got), Value::Array(expected)) => {
            let is_there = |row| got.iter().any(|other| is_same(other, row));
            got.len() == expected.len() && expected.iter().all(is_there)
        }
        (Value::Object(got), Value::Object(expected)) => {
            let matches = |(key, value): (&String, &Value)| {
                let other = got.get(key);
                match other.and_then(Value::as_i64).zip(value.as_i64()) {
                    Some((a, b)) if key.starts_with("relative") => a.abs_diff(b) <= 1,
                    _ => other.is_some_and(|other| is_same(other, value)),
                }
            };
            got.len() == expected.len() && expected.iter().all(matches)
        }
        _ => false,
    }
}

fn step() -> impl Strategy<Value = Step> {
    let maps = || prop::collection::vec(0..30_usize, 1..5);
    prop_oneof![
        3 => select(&Workload::ALL[..]).prop_map(Step::Run),
        3 => maps().prop_map(|maps| Step::Maps(MAP_SPELLINGS[0], maps)),
        2 => (select(&MAP_SPELLINGS[..]), maps()).prop_map(|(to, maps)| Step::Maps(to, maps)),
        2 => (select(&["add", "remove"][..]), 0..3_usize).prop_map(|(verb, n)| Step::Favourite(verb, n)),
        1 => Just(Step::UnknownWrite),
        2 => Just(Step::Restart),
        1 => select(&[1, 70, 4000][..]).prop_map(Step::Wait),
    ]
}

async fn check(lists: Lists, steps: Vec<Step>) {
    let to_find_out = usize::from(!matches!(lists, Lists::Agree));
    let mut both = Both::start(lists);
    for step in steps {
        both.take(step).await;
        let sent = both.world.nadeo.calls().len();
        let asked = both.asked.get();
        assert!(sent <= asked + to_find_out, "{sent} requests for {asked}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 32, ..seeded(32) })]

    #[test]
    fn any_run_gets_nadeos_own_answers_for_no_more_requests(
        lists in select(&[Lists::Agree, Lists::Agree, Lists::Differ, Lists::LackMaps][..]),
        steps in prop::collection::vec(step(), 1..10),
    ) {
        on_paused_clock(check(lists, steps));
    }
}
