//! The real binary at its default settings, through faults in real time: what each costs at Nadeo,
//! and how soon a tool is served again.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use nadeo_proxy::simulator::{Fault, Options, Seen, Simulator, answer};

use crate::servers::{Nadeo, Server};

const LIVE: &str = "/api/token/club/campaign";
const CORE: &str = "/accounts/1/trophies";
/// The tool asks once a second, and gives each request this long.
const TOOL_TIMEOUT: Duration = Duration::from_secs(5);
const GIVE_UP: Duration = Duration::from_secs(330);

type Script = fn(&Seen) -> Option<Fault>;

pub(crate) fn run() {
    let closing: Script = |_| Some(Fault::Answer(answer(502, &[("connection", "close")], "")));
    let trials: [(&str, &(dyn Fn() -> String + Sync)); 9] = [
        ("15 s of 502 and closed connections", &|| {
            outage(15, closing)
        }),
        ("15 s of dropped connections", &|| {
            outage(15, |_| Some(Fault::Drop))
        }),
        ("15 s of silence", &|| {
            outage(15, |_| Some(Fault::Delay(GIVE_UP)))
        }),
        ("150 s of 503", &|| outage(150, |_| Some(status(503)))),
        ("a ban of 150 s", &|| outage(150, |_| Some(status(403)))),
        ("Core's token is revoked", &revoked_token),
        ("the password is changed", &changed_password),
        ("one request a second in all", &overall_limit),
        ("a scan of 100 private IDs", &private_scan),
    ];
    scope(|threads| {
        let running = trials.map(|(name, trial)| (name, threads.spawn(trial)));
        for (name, result) in running {
            println!("{name}: {}", result.join().unwrap());
        }
    });
}

fn status(code: u16) -> Fault {
    Fault::Answer(answer(code, &[], "{}"))
}

/// A proxy that has served Live and Core once, and its simulator, which has forgotten that.
fn start() -> (Server, Nadeo, Simulator) {
    let nadeo = Nadeo::start(Options {
        latency: Duration::from_millis(50),
        ..Options::default()
    });
    let proxy = Server::proxy(&nadeo, &[]);
    for path in [LIVE, CORE] {
        assert_eq!(ask(&proxy, path, GIVE_UP), Some(200));
    }
    let simulator = nadeo.simulator.clone();
    simulator.take_seen();
    (proxy, nadeo, simulator)
}

/// `None` if no answer came in time.
fn ask(proxy: &Server, path: &str, timeout: Duration) -> Option<u16> {
    let mut stream = TcpStream::connect(("127.0.0.1", proxy.port)).unwrap();
    stream.set_read_timeout(Some(timeout)).unwrap();
    write!(
        stream,
        "GET {path} HTTP/1.1\r\nHost: localhost\r\nX-Proxy-Caller: {path}\r\n\r\n"
    )
    .unwrap();
    let mut line = String::new();
    BufReader::new(stream).read_line(&mut line).ok()?;
    line.split(' ').nth(1)?.parse().ok()
}

/// Polls until it is served, and says how long after `fault_ends` that was.
fn recovery(proxy: &Server, path: &str, fault_ends: Instant) -> String {
    while ask(proxy, path, TOOL_TIMEOUT) != Some(200) {
        if fault_ends.elapsed() > GIVE_UP {
            return format!("not served within {} s", GIVE_UP.as_secs());
        }
        sleep(Duration::from_secs(1));
    }
    format!("served after {:.1} s", fault_ends.elapsed().as_secs_f64())
}

fn outage(seconds: u64, script: Script) -> String {
    let (proxy, _nadeo, simulator) = start();
    let ends = Instant::now() + Duration::from_secs(seconds);
    simulator.script(move |seen| (Instant::now() < ends).then(|| script(seen))?);
    let recovery = recovery(&proxy, LIVE, ends);
    format!("{} sent, {recovery}", simulator.seen().len())
}

fn revoked_token() -> String {
    let (proxy, _nadeo, simulator) = start();
    simulator.revoke_all();
    let recovery = recovery(&proxy, CORE, Instant::now());
    format!("{} sent, {recovery}", simulator.seen().len())
}

/// The tokens die with it, and after 150 s the password is changed back.
fn changed_password() -> String {
    let (proxy, _nadeo, simulator) = start();
    simulator.change_password("another");
    simulator.revoke_all();
    let lasts = Duration::from_secs(150);
    let ends = Instant::now() + lasts;
    let recovery = scope(|threads| {
        threads.spawn(|| {
            sleep(lasts);
            simulator.change_password(nadeo_proxy::simulator::PASSWORD);
        });
        recovery(&proxy, LIVE, ends)
    });
    format!("{} sent, {recovery}", simulator.seen().len())
}

/// Nadeo sends `Retry-After: 2`. Five tools ask a route each, eight times.
fn overall_limit() -> String {
    let (proxy, _nadeo, simulator) = start();
    let mut next = Instant::now();
    simulator.script(move |_| {
        if Instant::now() < next {
            return Some(Fault::Answer(answer(429, &[("retry-after", "2")], "{}")));
        }
        next = Instant::now() + Duration::from_secs(1);
        None
    });
    let started = Instant::now();
    let routes = [
        LIVE,
        CORE,
        "/api/token/club/1",
        "/api/cup-of-the-day/current",
        "/api/token/club/1/member",
    ];
    let refused: usize = scope(|threads| {
        let tool = |path| {
            let is_refused = |_: &u8| ask(&proxy, path, GIVE_UP) != Some(200);
            (0..8).filter(is_refused).count()
        };
        let tools = routes.map(|path| threads.spawn(move || tool(path)));
        tools.into_iter().map(|tool| tool.join().unwrap()).sum()
    });
    let took = started.elapsed().as_secs();
    format!(
        "{} sent, {refused} of 40 refused, done in {took} s",
        simulator.seen().len()
    )
}

fn private_scan() -> String {
    let (proxy, _nadeo, simulator) = start();
    let is_private = |seen: &Seen| seen.target.starts_with("/api/token/club/9");
    simulator.script(move |seen| is_private(seen).then(|| status(403)));
    let started = Instant::now();
    let is_nadeos = |id: &u32| ask(&proxy, &format!("/api/token/club/{id}"), GIVE_UP) == Some(403);
    let answered = (900..1000).filter(is_nadeos).count();
    let took = started.elapsed().as_secs();
    format!(
        "{} sent, {answered} answered by Nadeo, done in {took} s",
        simulator.seen().len()
    )
}
