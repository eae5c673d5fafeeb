//! What two requests a second buy real tools, against a Nadeo that takes 50 ms.
//!
//! Every contender has a Nadeo of its own for each job. They mostly wait, so all run at once.

use std::thread;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use http_body_util::{BodyExt, Empty};
use hyper_util::client::legacy::{self, connect::HttpConnector};
use hyper_util::rt::TokioExecutor;
use nadeo_proxy::simulator::{Options, Simulator, map_uid};
use serde_json::Value;
use tokio::time::{Instant, sleep};

use crate::rival;
use crate::servers::{Nadeo, Server};
use crate::workloads::{Client, Outcome, STALE_TOPS, Workload};

const LATENCY: Duration = Duration::from_millis(50);
const GAP: Duration = Duration::from_millis(500);
/// About the longest path and query that Nadeo takes.
const MAX_TARGET: usize = 8150;

#[derive(Clone, Copy, PartialEq)]
enum Job {
    Tool(Workload),
    LookUpsAtOnce,
}

/// Starts a contender, which serves stale leaderboards or not.
type Start = fn(&Nadeo, bool) -> Server;

struct Cost {
    requests: usize,
    took: Duration,
    outcome: Outcome,
}

struct Caller<'a> {
    http: legacy::Client<HttpConnector, Empty<Bytes>>,
    port: u16,
    nadeo: &'a Simulator,
}

impl Client for Caller<'_> {
    async fn get(&self, target: &str) -> Value {
        let url = format!("http://127.0.0.1:{}{target}", self.port);
        let response = self.http.get(url.parse().unwrap()).await.unwrap();
        assert_eq!(response.status(), 200, "{target}");
        serde_json::from_slice(&response.into_body().collect().await.unwrap().to_bytes()).unwrap()
    }

    fn nadeo(&self) -> &Simulator {
        self.nadeo
    }
}

impl Job {
    /// A title for each of its runs. One with none is not shown.
    fn runs(self) -> &'static [&'static str] {
        match self {
            Self::Tool(Workload::SeasonReport) => &["Season report"],
            Self::Tool(Workload::TopHundred) => &["Top hundred"],
            Self::Tool(Workload::MapLoop) => &["Map loop"],
            Self::Tool(Workload::CupImporter) => &["Cup importer", "Cup importer, second run"],
            Self::Tool(Workload::DailyTrack) => &["Daily track"],
            Self::Tool(Workload::RecordWatcher) => &["Record watcher", "Record watcher, again"],
            Self::Tool(Workload::RecordBot) => &["", "Record bot's round"],
            Self::Tool(Workload::GameServer) => &["Game server"],
            Self::Tool(Workload::PageWithDeadline) => {
                &["Page with a deadline", "", "Page, third minute"]
            }
            Self::LookUpsAtOnce => &["500 single-map look-ups at once"],
        }
    }

    fn replay(self, start: Start) -> Vec<Cost> {
        let nadeo = Nadeo::start(Options {
            latency: LATENCY,
            finite: self != Self::LookUpsAtOnce,
            ..Options::default()
        });
        // The others keep the real time, which is what the simulator's `Date` header gives.
        if self == Self::Tool(Workload::DailyTrack) {
            Workload::DailyTrack.set_clock(&nadeo.simulator);
        }
        let mut server = start(&nadeo, self == Self::Tool(Workload::PageWithDeadline));
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let mut last_began = None;
        let run = |_| {
            if self == Self::Tool(Workload::CupImporter) && last_began.is_some() {
                server.restart();
            }
            let caller = Caller {
                http: legacy::Client::builder(TokioExecutor::new()).build_http(),
                port: server.port,
                nadeo: &nadeo.simulator,
            };
            runtime.block_on(self.measure(&caller, &mut last_began))
        };
        self.runs().iter().map(run).collect()
    }

    async fn measure(self, caller: &Caller<'_>, last_began: &mut Option<Instant>) -> Cost {
        requests_until_quiet(caller.nadeo).await;
        if let Self::Tool(workload) = self {
            workload.wait_for_turn(caller.nadeo, *last_began).await;
        }
        let began = *last_began.insert(Instant::now());
        let outcome = match self {
            Self::Tool(workload) => workload.run(caller).await,
            Self::LookUpsAtOnce => look_ups_at_once(caller).await,
        };
        Cost {
            took: began.elapsed(),
            requests: requests_until_quiet(caller.nadeo).await,
            outcome,
        }
    }
}

/// Refreshes in the background count too. Logins do not, since nginx is handed its tokens.
async fn requests_until_quiet(nadeo: &Simulator) -> usize {
    let mut requests = 0;
    loop {
        sleep(GAP * 3).await;
        let seen = nadeo.take_seen();
        if seen.is_empty() {
            return requests;
        }
        requests += seen.iter().filter(|seen| !seen.is_auth()).count();
    }
}

async fn look_ups_at_once(client: &impl Client) -> Outcome {
    let uids: Vec<String> = (0..500).map(map_uid).collect();
    let look_up = async |uid: &String| {
        let maps = client.get(&format!("/maps/by-uid/?mapUidList={uid}")).await;
        assert_eq!(maps[0]["mapUid"], *uid);
    };
    join_all(uids.iter().map(look_up)).await;
    Outcome {
        fewest: uids.join(",").len().div_ceil(MAX_TARGET),
        ..Outcome::default()
    }
}

fn proxy(nadeo: &Nadeo, stale_tops: bool) -> Server {
    let rules = tempfile::NamedTempFile::new().unwrap();
    // nginx cannot ease off in a long job, so neither does.
    let mut settings = vec![("sustained_rate", "2")];
    if stale_tops {
        std::fs::write(&rules, STALE_TOPS).unwrap();
        settings.push(("routes_file", rules.path().to_str().unwrap()));
    }
    Server::proxy(nadeo, &settings)
}

fn cell(cost: &Cost) -> String {
    let cell = format!("{} in {:.1} s", cost.requests, cost.took.as_secs_f64());
    match cost.outcome.late {
        0 => cell,
        late => format!("{cell}, {late} late"),
    }
}

pub(crate) fn run() {
    let tools = Workload::ALL.map(Job::Tool);
    let jobs = tools.into_iter().chain([Job::LookUpsAtOnce]);
    let contenders: [Start; 2] = [proxy, rival::nginx];
    println!("| Requests and time | nadeo-proxy | nginx | Fewest possible |\n|---|---|---|---|");
    thread::scope(|scope| {
        let replay = |job: Job| {
            (
                job,
                contenders.map(|start| scope.spawn(move || job.replay(start))),
            )
        };
        for (job, threads) in jobs.map(replay).collect::<Vec<_>>() {
            print_rows(job, threads.map(|thread| thread.join().unwrap()));
        }
    });
}

fn print_rows(job: Job, [ours, theirs]: [Vec<Cost>; 2]) {
    let shown = job.runs().iter().enumerate();
    for (run, title) in shown.filter(|(_, title)| !title.is_empty()) {
        let outcome = ours[run].outcome;
        let fewest = if run == 0 {
            outcome.fewest
        } else {
            outcome.fewest_again
        };
        let sent_in = GAP * (fewest as u32 - 1) + LATENCY;
        println!(
            "| {title} | {} | {} | {fewest}, sent in {:.1} s |",
            cell(&ours[run]),
            cell(&theirs[run]),
            sent_in.as_secs_f64()
        );
    }
}
