//! Whether ten times the work costs ten times as much. The proxy and the simulator run in this
//! process on a paused clock, so that a long queue takes no waiting and the time is all work.

use std::time::{Duration, Instant, UNIX_EPOCH};

use nadeo_proxy::harness::Embedded;
use nadeo_proxy::simulator::{self, Options, Simulator, account_id};
use tempfile::TempDir;
use tokio::time::sleep;

use crate::{in_turns, median};

/// A request's target and caller.
type Ask = fn(u64) -> (String, u64);

/// Gives the seconds that this much work takes.
type Measure = fn(u64) -> f64;

/// A simulator, and a state folder for the proxies that use it.
struct Bed {
    nadeo: Simulator,
    folder: TempDir,
}

impl Bed {
    fn new() -> Self {
        Self {
            nadeo: Simulator::new(Options {
                remembers: 0,
                ..Options::default()
            }),
            folder: tempfile::tempdir_in("/dev/shm").unwrap(),
        }
    }

    fn proxy(&self) -> Embedded {
        let mut settings = simulator::settings("http://simulator.invalid");
        settings.extend([
            ("state_dir", self.folder.path().display().to_string()),
            ("max_wait", "1d".into()),
            ("rate", "100".into()),
        ]);
        // The shared budget follows the wall clock, so the real one would be waited for.
        let clock = self.nadeo.clone();
        let wall = move || UNIX_EPOCH + clock.unix_time();
        Embedded::start(&settings, self.nadeo.clone(), wall).unwrap()
    }
}

/// The clock does not jump while the cache works on its disk, so that work is timed too.
fn on_paused_clock(work: impl Future<Output = f64>) -> f64 {
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(work)
}

/// All at once. Gives the number of cache hits.
async fn ask_all(proxy: &Embedded, count: u64, ask: Ask) -> u64 {
    let send = |(target, caller): (String, u64)| {
        let request = http::Request::get(target)
            .header("host", "localhost")
            .header("x-proxy-caller", caller);
        tokio::spawn(proxy.send(request.body(bytes::Bytes::new()).unwrap()))
    };
    let mut hits = 0;
    for reply in (0..count).map(ask).map(send).collect::<Vec<_>>() {
        let reply = reply.await.unwrap().unwrap();
        assert_eq!(reply.status(), 200);
        let cache_status = reply.headers()["cache-status"].to_str().unwrap();
        hits += u64::from(cache_status.contains("; hit"));
    }
    hits
}

fn seconds(count: u64, ask: Ask, passes: u32) -> f64 {
    on_paused_clock(async {
        let bed = Bed::new();
        let mut proxy = bed.proxy();
        sleep(Duration::from_secs(1)).await;
        let began = Instant::now();
        for _ in 0..passes {
            ask_all(&proxy, count, ask).await;
        }
        // This saves what is not yet on disk.
        proxy.close().await;
        began.elapsed().as_secs_f64()
    })
}

/// From the start of a new process until its first hit.
fn start_up(count: u64) -> f64 {
    on_paused_clock(async {
        let bed = Bed::new();
        let mut proxy = bed.proxy();
        ask_all(&proxy, count, twenty_zones).await;
        proxy.close().await;
        drop(proxy);
        let (began, proxy) = (Instant::now(), bed.proxy());
        assert_eq!(ask_all(&proxy, 1, twenty_zones).await, 1);
        let seconds = began.elapsed().as_secs_f64();
        let hits = ask_all(&proxy, count, twenty_zones).await;
        assert_eq!(hits, count, "every item was loaded");
        seconds
    })
}

fn twenty_zones(n: u64) -> (String, u64) {
    (
        format!(
            "/accounts/zones/?accountIdList={}",
            (n * 20..n * 20 + 20)
                .map(account_id)
                .collect::<Vec<_>>()
                .join(",")
        ),
        0,
    )
}

pub(crate) fn run() {
    let cases: [(&str, Measure); 4] = [
        ("5,000 callers in the queue against 500", |count| {
            seconds(count, |n| (format!("/api/token/club/{n}"), n), 1)
        }),
        ("5,000 requests from one caller against 500", |count| {
            seconds(count, |n| (format!("/api/token/club/{n}"), 0), 1)
        }),
        (
            "100,000 items merged, cached, saved and read again against 10,000",
            |count| seconds(count, twenty_zones, 2),
        ),
        (
            "from the start to the first hit, with 100,000 items on disk against 10,000",
            start_up,
        ),
    ];
    for (title, measure) in cases {
        let [small, large] = in_turns(9, &[500, 5000], |count| measure(*count)).map(median);
        println!(
            "{title}: {:.1} times the cost ({:.1} ms against {:.1} ms)",
            large / small,
            large * 1e3,
            small * 1e3
        );
    }
}
