//! The owner's bot beside a public crowd and beside an export, at the default pace and in real time.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use nadeo_proxy::simulator::{Options, map_uid};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::sleep;

use crate::servers::{Nadeo, Server};

const CLIENTS: &str = "[site]\npublic = true\ncache = '30s'\nstale_while_revalidate = '1d'\nallow = ['/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top']";
const OWNER: &str = "X-Proxy-Key: owners-key\r\n";
const VISITORS: u64 = 1000;
/// The bot's requests in a round.
const ROUND: u64 = 30;

pub(crate) fn run() {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap();
    let nadeos = [(); 6].map(|()| {
        Nadeo::start(Options {
            latency: Duration::from_millis(50),
            ..Options::default()
        })
    });
    let clients = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&clients, CLIENTS).unwrap();
    let settings = [
        ("client_key", "owners-key"),
        ("clients_file", clients.path().to_str().unwrap()),
    ];
    let [quiet, crowded, exporting, busy, with_page, first_of_two] = nadeos
        .each_ref()
        .map(|nadeo| Server::proxy(nadeo, &settings));
    let folder = first_of_two.folder.path().join("state");
    let second_of_two = Server::proxy(&nadeos[5], &[("state_dir", folder.to_str().unwrap())]);
    runtime.block_on(async {
        let (alone, _) = round(&quiet).await;
        tokio::join!(
            beside_crowd(&crowded),
            beside_export(&exporting, alone),
            restless_bot("one process", &busy, &busy),
            restless_bot("two processes", &first_of_two, &second_of_two),
            two_visits(&with_page)
        );
    });
}

fn top(map: u64) -> String {
    format!(
        "/api/token/leaderboard/group/Personal_Best/map/{}/top?length=5",
        map_uid(map)
    )
}

/// Whether it got a 200.
async fn ask(port: u16, path: &str, headers: &str) -> bool {
    let mut stream = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
    let request =
        format!("GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n{headers}\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut answer = Vec::new();
    stream.read_to_end(&mut answer).await.unwrap();
    answer.starts_with(b"HTTP/1.1 200")
}

/// How long the round took, and its slowest request.
async fn round(proxy: &Server) -> (Duration, Duration) {
    let (started, mut slowest) = (Instant::now(), Duration::ZERO);
    for club in 0..ROUND {
        let asked = Instant::now();
        assert!(ask(proxy.port, &format!("/api/token/club/{club}"), OWNER).await);
        slowest = slowest.max(asked.elapsed());
    }
    (started.elapsed(), slowest)
}

/// Each visitor asks for a leaderboard of its own, and again 2 s after each answer.
async fn beside_crowd(proxy: &Server) {
    let (port, mut crowd) = (proxy.port, JoinSet::new());
    for visitor in 0..VISITORS {
        crowd.spawn(async move {
            sleep(Duration::from_millis(2 * visitor)).await;
            loop {
                ask(
                    port,
                    &top(visitor),
                    &format!("User-Agent: browser {visitor}\r\n"),
                )
                .await;
                sleep(Duration::from_secs(2)).await;
            }
        });
    }
    sleep(Duration::from_secs(3)).await;
    for number in 1..=3 {
        let (_, slowest) = round(proxy).await;
        let memory = proxy.memory("VmRSS");
        println!(
            "beside {VISITORS} visitors, round {number}: the bot's slowest answer {slowest:.2?}, memory {memory:.1} MiB"
        );
    }
}

/// It runs for as long as the first value is kept, and counts its pages in the second.
fn start_export(proxy: &Server) -> (JoinSet<()>, Arc<AtomicU64>) {
    let (port, pages, mut export) = (proxy.port, Arc::<AtomicU64>::default(), JoinSet::new());
    let counted = Arc::clone(&pages);
    export.spawn(async move {
        let headers = format!("{OWNER}X-Proxy-Priority: low\r\n");
        while ask(port, &top(counted.load(Relaxed)), &headers).await {
            counted.fetch_add(1, Relaxed);
        }
    });
    (export, pages)
}

/// Six rounds with no rest, which outlast the burst.
async fn restless_bot(name: &str, bots: &Server, exports: &Server) {
    let (_export, pages) = start_export(exports);
    for _ in 0..6 {
        round(bots).await;
    }
    let (pages, own) = (pages.load(Relaxed), 6 * ROUND);
    let share = own as f64 / (own + pages) as f64;
    println!(
        "a bot that never rests, in {name}: {own} slots and the export {pages}; a share of {share:.3}"
    );
}

/// A page of 25 leaderboards, and the same after its copies' lifetime.
async fn two_visits(proxy: &Server) {
    let visit = async || {
        let started = Instant::now();
        let answers = join_all((0..25).map(async |map| ask(proxy.port, &top(map), "").await)).await;
        assert_eq!(answers, [true; 25]);
        started.elapsed()
    };
    let first = visit().await;
    sleep(Duration::from_secs(60)).await;
    println!(
        "a public page of 25 leaderboards: {first:.1?}, and then {:.1?}",
        visit().await
    );
}

async fn beside_export(proxy: &Server, alone: Duration) {
    let started = Instant::now();
    let (_export, pages) = start_export(proxy);
    sleep(Duration::from_secs(40)).await;
    let (beside, _) = round(proxy).await;
    let ratio = beside.div_duration_f64(alone);
    println!("beside an export: the bot's round {beside:.1?}, alone {alone:.1?}; {ratio:.2} times");
    sleep(Duration::from_secs(30)).await;
    // A slot a second and half of the burst, less what the bot and three logins took.
    let usable = started.elapsed().as_secs() + 31 - ROUND - 3;
    println!(
        "the export got {} slots, of about {usable} that low priority could use",
        pages.load(Relaxed)
    );
}
