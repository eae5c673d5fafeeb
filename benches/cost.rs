//! What the proxy itself costs, with a 2 KB answer from a static upstream.
//!
//! It is paced through its state folder, as by default, at a rate that is never reached.

use std::time::{Duration, Instant};

use nadeo_proxy::simulator::Options;

use crate::client::{Connection, load, wrk};
use crate::servers::{Nadeo, Server, UNREACHED_RATE};
use crate::{in_turns, median, quantile};

const ROUNDS: usize = 9;
const DISTINCT: &str =
    "string.format('/api/token/leaderboard/group/Personal_Best/map/DemoMap_%019d/top?length=5', n)";
const CACHED: &str = "'/api/token/map/DemoMap_0000000000000000001'";
/// From a refresh's arrival at Nadeo, this covers its answer, its saving and the swap.
const REFRESH_TAKES: Duration = Duration::from_millis(3);

struct Bench {
    upstream: Server,
    nadeo: Nadeo,
}

fn distinct(n: usize) -> String {
    format!("/api/token/leaderboard/group/Personal_Best/map/DemoMap_{n:019}/top?length=5")
}

impl Bench {
    fn start() -> Self {
        let body = format!("\"{}\"", "x".repeat(2046));
        let nadeo = Nadeo::start(Options::default());
        let token = nadeo.header("NadeoLiveServices");
        let locations = format!(
            "location / {{ default_type application/json; return 200 '{body}'; }} location /api/token/file {{ alias gibibyte; }}
             location = /token {{ add_header X-Token '{token}'; return 200 ok; }}
             location = /authorised {{ if ($http_authorization != '{token}') {{ return 401; }} return 200 ok; }}"
        );
        Self {
            upstream: Server::nginx("0", &format!("server {{ LISTEN {locations} }}")),
            nadeo,
        }
    }

    fn proxy(&self, logs_in_at: &Nadeo) -> Server {
        let live_url = format!("http://127.0.0.1:{}", self.upstream.port);
        let settings = [&UNREACHED_RATE[..], &[("live_url", &live_url)]].concat();
        Server::proxy(logs_in_at, &settings)
    }

    fn nginx(&self) -> Server {
        let (port, header) = (self.upstream.port, self.nadeo.header("NadeoLiveServices"));
        let http = format!(
            "upstream nadeo {{ server 127.0.0.1:{port}; keepalive 128; keepalive_requests 100000000; }}
             proxy_cache_path cache keys_zone=answers:8m; open_file_cache max=1000;
             proxy_set_header Connection ''; proxy_set_header Authorization '{header}';
             server {{ LISTEN location / {{ proxy_pass http://nadeo; }}
                       location /api/token/map/ {{ proxy_pass http://nadeo; proxy_cache answers; proxy_cache_valid 10m; }} }}"
        );
        Server::nginx("1", &http)
    }

    /// nginx at the proxy's own job: it counts each request against a rate that is never reached,
    /// and adds a token that it fetches and caches. `tuning` is more of its settings.
    fn nginx_with_token(&self, tuning: &str) -> Server {
        let port = self.upstream.port;
        let http = format!(
            "upstream nadeo {{ server 127.0.0.1:{port}; keepalive 128; keepalive_requests 100000000; }}
             proxy_cache_path cache keys_zone=tokens:1m; {tuning}
             limit_req_zone $server_port zone=pace:1m rate=1000000r/s;
             server {{ LISTEN
                 location / {{ limit_req zone=pace burst=100000 nodelay;
                     auth_request /token; auth_request_set $token $upstream_http_x_token;
                     proxy_set_header Connection ''; proxy_set_header Authorization $token; proxy_pass http://nadeo; }}
                 location = /token {{ internal; proxy_cache tokens; proxy_cache_key token; proxy_cache_valid 30m;
                     proxy_set_header Connection ''; proxy_pass http://nadeo/token; }} }}"
        );
        let server = Server::nginx("1", &http);
        // Answered 200 only with the token, so that a peer that adds none cannot be measured.
        Connection::open(server.port).get("/authorised");
        server
    }

    fn floor(&self) -> Server {
        Server::floor(self.upstream.port, &self.nadeo.header("NadeoLiveServices"))
    }

    fn haproxy(&self) -> Server {
        Server::haproxy(self.upstream.port, &self.nadeo.header("NadeoLiveServices"))
    }
}

/// `path` is a Lua expression of `n`, the request's number.
fn micros_a_request(server: &Server, path: &str) -> f64 {
    let before = server.cpu();
    let requests = wrk(server.port, path);
    (server.cpu() - before).as_secs_f64() * 1e6 / requests
}

pub(crate) fn cpu() {
    let bench = Bench::start();
    let servers = [
        bench.proxy(&bench.nadeo),
        bench.nginx(),
        bench.haproxy(),
        bench.nginx_with_token(""),
        bench.nginx_with_token("open_file_cache max=1000;"),
        bench.floor(),
    ];
    let [ours, nginx, haproxy, peer, tuned, floor] = in_turns(ROUNDS, &servers, |server| {
        micros_a_request(server, DISTINCT)
    })
    .map(median);
    println!(
        "forwarded, CPU a request: nadeo-proxy {ours:.1} us, nginx with a rate and a token {peer:.1} us; {:.2} times",
        ours / peer
    );
    println!(
        "that nginx with open_file_cache {tuned:.1} us; {:.2} times",
        ours / tuned
    );
    println!("hyper alone {floor:.1} us; {:.2} times", ours / floor);
    println!(
        "the same with neither: nginx {nginx:.1} us, HAProxy {haproxy:.1} us; {:.2} times the better",
        ours / nginx.min(haproxy)
    );
    let [ours, nginx] = in_turns(ROUNDS, &[&servers[0], &servers[1]], |server| {
        micros_a_request(server, CACHED)
    })
    .map(median);
    println!(
        "cache hit, CPU a request: nadeo-proxy {ours:.1} us, nginx {nginx:.1} us; {:.2} times",
        ours / nginx
    );
}

/// When each request began on one connection, and how many microseconds it took.
fn one_by_one(server: &Server, span: Duration) -> Vec<(Instant, f64)> {
    let (mut connection, end) = (Connection::open(server.port), Instant::now() + span);
    let timed = |n| {
        let (path, began) = (distinct(n), Instant::now());
        connection.get(&path);
        (began, began.elapsed().as_secs_f64() * 1e6)
    };
    (0..)
        .map(timed)
        .take_while(|(began, _)| *began < end)
        .collect()
}

pub(crate) fn latency() {
    let bench = Bench::start();
    let p99 = |server: &&Server| {
        quantile(
            one_by_one(server, Duration::from_secs(1))
                .into_iter()
                .map(|(_, took)| took)
                .collect(),
            0.99,
        )
    };
    let servers = [
        &bench.upstream,
        &bench.proxy(&bench.nadeo),
        &bench.nginx(),
        &bench.haproxy(),
    ];
    let [direct, ours, nginx, haproxy] = in_turns(ROUNDS, &servers, p99).map(median);
    println!(
        "added to a direct p99 of {direct:.0} us: nadeo-proxy {:.0} us, nginx {:.0} us, HAProxy {:.0} us",
        ours - direct,
        nginx - direct,
        haproxy - direct
    );

    let brief = Nadeo::start(Options {
        token_life: Duration::from_secs(4),
        ..Options::default()
    });
    let proxy = bench.proxy(&brief);
    brief.simulator.take_seen();
    let requests = one_by_one(&proxy, Duration::from_secs(30));
    let renewals: Vec<Instant> = brief
        .simulator
        .seen()
        .iter()
        .map(|seen| seen.at.into_std())
        .collect();
    let overlaps = |(began, took): &(Instant, f64)| {
        renewals.iter().any(|at| {
            *at <= *began + Duration::from_micros(*took as u64) && *began < *at + REFRESH_TAKES
        })
    };
    let (during, outside): (Vec<_>, Vec<_>) = requests.into_iter().partition(overlaps);
    for (when, requests) in [
        (
            format!("within {REFRESH_TAKES:?} of {} renewals", renewals.len()),
            during,
        ),
        ("at other times".into(), outside),
    ] {
        let times: Vec<f64> = requests.into_iter().map(|(_, took)| took).collect();
        println!(
            "{} requests {when}: median {:.0} us, added at p99 {:.0} us",
            times.len(),
            median(times.clone()),
            quantile(times, 0.99) - direct
        );
    }
}

pub(crate) fn memory() {
    let bench = Bench::start();
    let starts = (0..ROUNDS)
        .map(|_| bench.proxy(&bench.nadeo).listened_after.as_secs_f64() * 1e3)
        .collect();
    println!("listening after {:.1} ms", median(starts));
    let proxy = bench.proxy(&bench.nadeo);
    println!("idle: {:.1} MiB", proxy.memory("VmRSS"));
    for (first, end) in [(0, 100_000), (100_000, 1_000_000)] {
        load(proxy.port, end - first, |n| distinct(first + n));
        println!("after {end} requests: {:.1} MiB", proxy.memory("VmRSS"));
    }
    let proxy = bench.proxy(&bench.nadeo);
    let mut connection = Connection::open(proxy.port);
    connection.ask("/api/token/file");
    assert_eq!(connection.receive(&mut std::io::sink()), 1 << 30);
    println!(
        "peak of a new process over a 1 GiB download: {:.1} MiB",
        proxy.memory("VmHWM")
    );
}
