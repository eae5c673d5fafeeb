//! Random runs get what Nadeo itself would give, in the same order, and cost no more than asking
//! it, errors included. Only a merged request that fails costs more: that one request, or three if
//! it was large.

use std::cell::Cell;

use futures_util::future::join_all;
use http_body_util::Full;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::Value;
use tokio::time::sleep;

use crate::support::{
    Options, Record, Reply, Seen, Simulator, World, account_id, map_uid, on_paused_clock, request,
    secs, seeded, sim, status,
};
use crate::workloads::{Client, Workload};

const CAMPAIGN: &str = "/api/token/campaign/official?offset=0&length=1";
const MAP_SPELLINGS: [&str; 4] = [
    "/api/token/map/",
    "/api/token/map/get-multiple?mapUidList=",
    "/maps/?mapUidList=",
    "/maps/by-uid/?mapUidList=",
];

const PLAYER_LISTS: [(&str, &str); 3] = [
    ("/accounts/clubTags/?accountIdList=", ","),
    ("/webidentities/?accountIdList=", ","),
    ("/api/display-names?accountId[]=", "&accountId[]="),
];
const PROBES: [&str; 3] = [
    "/maps/by-uid/?mapUidList=nadeo_proxy_probe_000000000",
    "/api/token/campaign/month?length=1&offset=0",
    "/api/display-names?accountId[]=00000000-0000-4000-8000-000000000000",
];
/// With more callers, a merge is large.
const SMALL: usize = 8;

/// What is wrong at Nadeo while some look-ups are made at once.
#[derive(Clone, Copy, Debug)]
enum Trouble {
    None,
    /// Every request on the route gets this status.
    Route(u16),
    /// Every request with the first look-up's first ID in it does.
    Id(u16),
}

/// Look-ups on one route that are made at once.
#[derive(Clone, Debug)]
struct Crowd {
    /// The target up to the first ID, and what comes between two.
    route: (&'static str, &'static str),
    /// The numbers of each one's IDs. Multiples of 9 are unknown.
    look_ups: Vec<Vec<u64>>,
    has_last_comma: bool,
    cache_control: &'static str,
    trouble: Trouble,
}

#[derive(Clone, Debug)]
enum Step {
    Run(Workload),
    /// The campaign, then these of its maps one by one. Past the 25th they are unknown.
    Maps(&'static str, Vec<usize>),
    /// Adds or removes one of the campaign's maps, between two reads of it.
    Favourite(&'static str, usize),
    Crowd(Crowd),
    UnknownWrite,
    Restart,
    Wait(u64),
}

/// Asks both through the proxy and straight from a second Nadeo on the same clock.
struct Both {
    world: World,
    direct: Simulator,
    merge: &'static str,
    /// The requests that going direct takes, and those that failed merges may add.
    allowed: Cell<usize>,
}

impl Client for Both {
    async fn get(&self, target: &str) -> Value {
        self.send("GET", target, "").await
    }

    fn nadeo(&self) -> &Simulator {
        &self.direct
    }
}

impl Both {
    fn start(merge: &'static str, month_lag: u64) -> Self {
        let [nadeo, direct] = [(); 2].map(|()| {
            let nadeo = Simulator::new(Options {
                finite: true,
                month_lag: secs(month_lag),
                ..Options::default()
            });
            Workload::SeasonReport.set_clock(&nadeo);
            nadeo
        });
        Self {
            world: World::cold(nadeo, &[("merge", merge)]),
            direct,
            merge,
            allowed: Cell::new(0),
        }
    }

    async fn send(&self, method: &str, target: &str, cache_control: &str) -> Value {
        self.allowed.update(|allowed| allowed + 1);
        let headers = [("cache-control", cache_control)];
        let got = self
            .world
            .send(&format!("{method} {target}"), &headers, "")
            .await;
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

    async fn meet(&self, crowd: &Crowd) {
        let (start, _) = crowd.route;
        let (code, spoiler) = match crowd.trouble {
            Trouble::None => (0, None),
            Trouble::Route(code) => (code, Some(String::new())),
            Trouble::Id(code) => (code, Some(crowd.id(crowd.look_ups[0][0]))),
        };
        // A copy from before the trouble would rightly be served, and differ from going direct.
        let wish = if spoiler.is_some() {
            "no-cache"
        } else {
            crowd.cache_control
        };
        let folder = start
            .split('?')
            .next()
            .unwrap()
            .trim_end_matches("get-multiple");
        for nadeo in [&self.world.nadeo, &self.direct] {
            let spoiler = spoiler.clone();
            nadeo.script(move |seen| {
                let is_spoiled = !is_control(seen)
                    && seen.target.starts_with(folder)
                    && seen.target.contains(spoiler.as_ref()?);
                is_spoiled.then(|| status(code))
            });
        }
        let targets: Vec<String> = crowd.look_ups.iter().map(|ids| crowd.target(ids)).collect();
        join_all(targets.iter().map(|target| self.send("GET", target, wish))).await;
        // A list also fails the callers who each want one map that it leaves out.
        if spoiler.is_some() || start == MAP_SPELLINGS[0] {
            let extra = if spoiler.is_some() && targets.len() > SMALL {
                3
            } else {
                1
            };
            self.allowed.update(|allowed| allowed + extra);
        }
        for nadeo in [&self.world.nadeo, &self.direct] {
            nadeo.script(|_| None);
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
                self.send("POST", &write, "").await;
                self.get(&read).await;
            }
            Step::Crowd(crowd) => self.meet(&crowd).await,
            Step::UnknownWrite => {
                self.send("POST", &format!("/api/token/new/{}", map_uid(1)), "")
                    .await;
            }
            Step::Restart => self.world.restart(&[("merge", self.merge)]).await,
            Step::Wait(seconds) => sleep(secs(seconds)).await,
        }
    }
}

impl Crowd {
    fn id(&self, n: u64) -> String {
        match (self.route.0.contains("/map"), n.is_multiple_of(9)) {
            (true, true) => sim::unknown_map_uid(n),
            (true, false) => map_uid(n),
            (false, true) => sim::unknown_account_id(n),
            (false, false) => account_id(n),
        }
    }

    fn target(&self, numbers: &[u64]) -> String {
        let (start, separator) = self.route;
        if !start.contains('?') {
            return format!("{start}{}", self.id(numbers[0]));
        }
        let ids: Vec<String> = numbers.iter().map(|n| self.id(*n)).collect();
        let end = if self.has_last_comma { separator } else { "" };
        format!("{start}{}{end}", ids.join(separator))
    }
}

/// The proxy's own question, after several failures, whether an API works at all.
fn is_control(seen: &Seen) -> bool {
    PROBES.contains(&seen.target.as_str())
}

/// A countdown may be rounded the other way.
fn is_same(got: &Value, expected: &Value) -> bool {
    match (got, expected) {
        _ if got == expected => true,
        (Value::Array(got), Value::Array(expected)) => {
            got.len() == expected.len() && got.iter().zip(expected).all(|(a, b)| is_same(a, b))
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

fn crowd() -> impl Strategy<Value = Crowd> {
    let routes = MAP_SPELLINGS
        .map(|start| (start, ","))
        .into_iter()
        .chain(PLAYER_LISTS);
    let ids = prop::collection::vec(1..45_u64, 1..4);
    let trouble = prop_oneof![
        3 => Just(Trouble::None),
        1 => select(&[400, 404, 500][..]).prop_map(Trouble::Route),
        1 => select(&[400, 500][..]).prop_map(Trouble::Id),
    ];
    let parts = (
        select(routes.collect::<Vec<_>>()),
        prop::collection::vec(ids, 1..24),
        prop::bool::weighted(0.15),
        select(&["", "", "max-age=600", "no-cache", "no-store"][..]),
        trouble,
    );
    parts.prop_map(
        |(route, look_ups, has_last_comma, cache_control, trouble)| Crowd {
            route,
            look_ups,
            has_last_comma,
            cache_control,
            trouble,
        },
    )
}

fn step() -> impl Strategy<Value = Step> {
    let maps = || prop::collection::vec(0..30_usize, 1..5);
    prop_oneof![
        3 => select(&Workload::ALL[..]).prop_map(Step::Run),
        3 => maps().prop_map(|maps| Step::Maps(MAP_SPELLINGS[0], maps)),
        2 => (select(&MAP_SPELLINGS[..]), maps()).prop_map(|(to, maps)| Step::Maps(to, maps)),
        2 => (select(&["add", "remove"][..]), 0..3_usize).prop_map(|(verb, n)| Step::Favourite(verb, n)),
        8 => crowd().prop_map(Step::Crowd),
        1 => Just(Step::UnknownWrite),
        2 => Just(Step::Restart),
        1 => select(&[1, 70, 4000][..]).prop_map(Step::Wait),
    ]
}

async fn check(merge: &'static str, month_lag: u64, steps: Vec<Step>) {
    let mut both = Both::start(merge, month_lag);
    for step in steps {
        both.take(step).await;
        let calls = both.world.nadeo.calls();
        let sent = calls.iter().filter(|seen| !is_control(seen)).count();
        let allowed = both.allowed.get();
        assert!(sent <= allowed, "{sent} requests, of {allowed} allowed");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { max_shrink_iters: 32, ..seeded(32) })]

    #[test]
    fn any_run_gets_nadeos_own_answers_for_no_more_requests(
        merge in select(&["true", "true", "true", "false"][..]),
        month_lag in select(&[0, 3, 20][..]),
        steps in prop::collection::vec(step(), 1..10),
    ) {
        on_paused_clock(check(merge, month_lag, steps));
    }
}
