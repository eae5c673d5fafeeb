//! What two requests a second buy, at default settings, against a Nadeo that takes 50 ms.

use std::collections::HashSet;
use std::thread;
use std::time::{Duration, Instant};

use nadeo_proxy::simulator::{Options, map_uid};
use serde_json::Value;

use crate::client::Connection;
use crate::servers::{Nadeo, Server, free_port};

/// A cache in front of `limit_req`, so that hits are not paced and equal requests share.
fn nginx(nadeo: &Nadeo) -> Server {
    let (port, paced) = (nadeo.port, free_port());
    let api = |(path, api, audience): (&str, &str, &str)| {
        format!(
            "location {path} {{ proxy_pass http://127.0.0.1:{port}/{api}{path}; proxy_set_header Authorization '{}'; }}",
            nadeo.header(audience)
        )
    };
    let apis = [
        ("/maps/", "core", "NadeoServices"),
        ("/api/token/", "live", "NadeoLiveServices"),
        ("/api/display-names", "oauth", "OAuth"),
    ]
    .map(api)
    .concat();
    let http = format!(
        "limit_req_zone all zone=pace:1m rate=2r/s; proxy_cache_path cache keys_zone=answers:8m;
         server {{ listen 127.0.0.1:{paced} backlog=4096; limit_req zone=pace burst=1000; {apis} }}
         server {{ LISTEN proxy_cache answers; proxy_cache_lock on; proxy_cache_lock_timeout 600s; proxy_cache_lock_age 600s;
                   location / {{ proxy_pass http://127.0.0.1:{paced}; proxy_cache_valid 10m; }}
                   location /api/token/ {{ proxy_pass http://127.0.0.1:{paced}; proxy_cache_valid 1s; }} }}"
    );
    Server::nginx("1", &http)
}

/// Runs callers side by side against each contender, and gives their results.
fn compare<T: Send>(title: &str, callers: u64, caller: impl Fn(u16, u64) -> T + Sync) -> Vec<T> {
    let contenders: [fn(&Nadeo) -> Server; 2] = [|nadeo| Server::proxy(nadeo, &[]), nginx];
    let [(ours, our_time, results), (theirs, their_time, _)] = contenders.map(|start| {
        let nadeo = Nadeo::start(Options {
            latency: Duration::from_millis(50),
            ..Options::default()
        });
        let (server, caller) = (start(&nadeo), &caller);
        // The slot after the last login passes.
        thread::sleep(Duration::from_secs(1));
        nadeo.simulator.take_seen();
        let began = Instant::now();
        let results: Vec<T> = thread::scope(|scope| {
            let threads: Vec<_> = (0..callers)
                .map(|n| scope.spawn(move || caller(server.port, n)))
                .collect();
            threads
                .into_iter()
                .map(|thread| thread.join().unwrap())
                .collect()
        });
        (
            nadeo.simulator.seen().len(),
            began.elapsed().as_secs_f64(),
            results,
        )
    });
    println!(
        "{title}: nadeo-proxy {ours} requests in {our_time:.2} s, nginx {theirs} in {their_time:.1} s; {:.1} times sooner",
        their_time / our_time
    );
    results
}

fn look_up_map(connection: &mut Connection, n: u64) {
    let answer: Value = serde_json::from_slice(
        &connection.get(&format!("/maps/by-uid/?mapUidList={}", map_uid(n))),
    )
    .unwrap();
    assert_eq!(answer[0]["mapUid"], map_uid(n));
}

/// Opens one of 25 maps, the first ones more often: its top ten, their names, and its details.
fn visitor(port: u16, n: u64) -> (u64, Vec<String>) {
    let mut random = fastrand::Rng::with_seed(n);
    let (map, mut connection) = ((random.f64().powi(2) * 25.0) as u64, Connection::open(port));
    thread::sleep(Duration::from_millis(random.u64(..5000)));
    let top = connection.get(&format!(
        "/api/token/leaderboard/group/Personal_Best/map/{}/top?length=10",
        map_uid(map)
    ));
    let top: Value = serde_json::from_slice(&top).unwrap();
    let players: Vec<String> = top["tops"][0]["top"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| row["accountId"].as_str().unwrap().into())
        .collect();
    let names: Value = serde_json::from_slice(&connection.get(&format!(
        "/api/display-names?accountId[]={}",
        players.join("&accountId[]=")
    )))
    .unwrap();
    assert!(players.iter().all(|player| names[player].is_string()));
    look_up_map(&mut connection, map);
    (map, players)
}

pub(crate) fn run() {
    let visits = compare("50 visitors within 5 s", 50, visitor);
    let maps = visits
        .iter()
        .map(|(map, _)| map)
        .collect::<HashSet<_>>()
        .len();
    let players = visits
        .iter()
        .flat_map(|(_, players)| players)
        .collect::<HashSet<_>>()
        .len();
    let fewest = maps + players.div_ceil(50) + 1;
    println!(
        "  they asked 150 times about {maps} maps and {players} players; the fewest possible is {fewest} requests in {:.1} s",
        (fewest - 1) as f64 / 2.0
    );
    compare("500 single-map look-ups", 500, |port, n| {
        look_up_map(&mut Connection::open(port), n)
    });
}
