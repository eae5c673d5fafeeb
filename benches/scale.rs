//! Whether ten times the work costs ten times as much.

use std::time::{Duration, Instant, UNIX_EPOCH};

use nadeo_proxy::harness::{Embedded, Network};
use nadeo_proxy::simulator::{self, Options, Simulator, account_id};
use tokio::time::sleep;

use crate::client::{Connection, load};
use crate::servers::{Nadeo, Server, UNREACHED_RATE};
use crate::{in_turns, median};

const ROUNDS: usize = 15;
const ITEMS_A_REQUEST: usize = 20;

/// What one size of cache cost the real binary, each from the start of a new process.
struct CacheCost {
    /// CPU, until every item has been fetched and saved.
    filling: Duration,
    /// Time, until the item that is loaded last has been served.
    first_hit: Duration,
    /// CPU, until every item has been served.
    serving: Duration,
}

pub(crate) fn run() {
    cache();
    queue("5,000 callers in the queue against 500", |n| n);
    queue("5,000 requests from one caller against 500", |_| 0);
}

fn report(title: &str, seconds: [Vec<f64>; 2]) {
    let [small, large] = seconds.map(median);
    println!(
        "{title}: {:.1} times the cost ({:.1} ms against {:.1} ms)",
        large / small,
        large * 1e3,
        small * 1e3
    );
}

fn forgetful() -> Options {
    Options {
        remembers: 0,
        ..Options::default()
    }
}

fn cache() {
    let nadeo = Nadeo::start(forgetful());
    let costs = in_turns(ROUNDS, &[10_000, 100_000], |items| {
        cache_cost(&nadeo, *items)
    });
    let seconds = |part: fn(&CacheCost) -> Duration| {
        let of_one_size =
            |costs: &Vec<_>| costs.iter().map(|cost| part(cost).as_secs_f64()).collect();
        costs.each_ref().map(of_one_size)
    };
    println!("100,000 cached items against 10,000, start-up included:");
    report("  CPU to fetch and save all", seconds(|cost| cost.filling));
    report(
        "  time to the first hit after a restart",
        seconds(|cost| cost.first_hit),
    );
    report("  CPU to load and serve all", seconds(|cost| cost.serving));
}

fn cache_cost(nadeo: &Nadeo, items: usize) -> CacheCost {
    let requests = items / ITEMS_A_REQUEST;
    let mut proxy = Server::proxy(nadeo, &UNREACHED_RATE);
    load(proxy.port, requests, zones);
    wait_until_saved(&proxy, items);
    let filling = proxy.cpu();

    proxy.restart();
    let mut connection = Connection::open(proxy.port);
    connection.get(&zones(0));
    let first_hit = proxy.started.elapsed();
    load(proxy.port, requests, zones);
    let serving = proxy.cpu();

    let status: serde_json::Value =
        serde_json::from_slice(&connection.get("/_proxy/status")).unwrap();
    assert_eq!(status["counters"]["saved_by_cache"], requests + 1);
    CacheCost {
        filling,
        first_hit,
        serving,
    }
}

/// Real IDs come in no order, which is the harder case for an index.
fn zones(request: usize) -> String {
    let first = request * ITEMS_A_REQUEST;
    let scattered = |n| account_id(n as u64 * 618_033 % 1_000_000);
    let ids: Vec<String> = (first..first + ITEMS_A_REQUEST).map(scattered).collect();
    format!("/accounts/zones/?accountIdList={}", ids.join(","))
}

fn wait_until_saved(proxy: &Server, items: usize) {
    let file = rusqlite::Connection::open(proxy.folder.path().join("state/cache.sqlite")).unwrap();
    let count = || {
        file.query_row("SELECT max(rowid) FROM entries", [], |row| {
            row.get::<_, i64>(0)
        })
    };
    let began = Instant::now();
    while count() != Ok(items as i64) {
        assert!(
            began.elapsed().as_secs() < 30,
            "saved {:?} of {items}",
            count()
        );
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// The proxy and the simulator run in this process on a paused clock, so that a long queue takes
/// no waiting and the time is all work.
fn queue(title: &str, caller: fn(u64) -> u64) {
    let seconds = |requests: &u64| {
        tokio::runtime::Builder::new_current_thread()
            .enable_time()
            .start_paused(true)
            .build()
            .unwrap()
            .block_on(drain(*requests, caller))
    };
    report(title, in_turns(ROUNDS, &[500, 5000], seconds));
}

/// The seconds that it takes to answer this many requests, which all come at once.
async fn drain(requests: u64, caller: fn(u64) -> u64) -> f64 {
    let nadeo = Simulator::new(forgetful());
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let mut settings = simulator::settings("http://simulator.invalid");
    settings.extend([
        ("state_dir", folder.path().display().to_string()),
        ("max_wait", "1d".into()),
        ("rate", "100".into()),
    ]);
    // The shared budget follows the wall clock, so the real one would be waited for.
    let clock = nadeo.clone();
    let wall = move || UNIX_EPOCH + clock.unix_time();
    let mut proxy = Embedded::start(&settings, &Network::new(nadeo), wall).unwrap();
    proxy.keep_all_tokens();
    sleep(Duration::from_secs(1)).await;

    let began = Instant::now();
    let send = |n| {
        let request = http::Request::get(format!("/api/token/club/{n}"))
            .header("host", "localhost")
            .header("x-proxy-caller", caller(n));
        tokio::spawn(proxy.send(request.body(bytes::Bytes::new()).unwrap()))
    };
    for reply in (0..requests).map(send).collect::<Vec<_>>() {
        assert_eq!(reply.await.unwrap().unwrap().status(), 200);
    }
    proxy.close().await;
    began.elapsed().as_secs_f64()
}
