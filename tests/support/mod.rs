//! What the tests share.

mod client;
#[cfg(unix)]
pub(crate) mod guide;
pub(crate) mod json;
pub(crate) mod openapi;
mod pace;
#[cfg(unix)]
mod redis;
mod rig;
#[cfg(target_os = "linux")]
mod terminal;
mod tls;
#[cfg(unix)]
pub(crate) mod tool;
mod world;

use std::time::Duration;

pub(crate) use client::{Reply, connect, raw, request, send, send_on};
pub(crate) use nadeo_proxy::simulator::{
    self as sim, Fault, Options, Seen, Simulator, account_id, answer, map_uid,
};
pub(crate) use pace::{GAP, assert_default_pace, assert_prompt, break_of_default_pace, sent};
#[cfg(unix)]
pub(crate) use redis::{REDIS_PASSWORD, Redis};
#[cfg(target_os = "linux")]
pub(crate) use rig::after_shell;
pub(crate) use rig::{Nadeo, Output, Process, Rig, command, run};
#[cfg(target_os = "linux")]
pub(crate) use terminal::Terminal;
pub(crate) use tls::Identity;
#[cfg(unix)]
pub(crate) use tool::Tool;
pub(crate) use world::{World, ask};

pub(crate) type Settings<'a> = &'a [(&'a str, &'a str)];

pub(crate) type MakeFault = fn() -> Fault;

/// A route of each API that is never cached.
pub(crate) const CORE: &str = "/accounts/1/trophies";
pub(crate) const LIVE: &str = "/api/token/club/campaign";
pub(crate) const MEET: &str = "/api/cup-of-the-day/current";
/// Cached until the next track of the day.
pub(crate) const MONTH: &str = "/api/token/campaign/month?length=1";
/// Cached for a day.
pub(crate) const ZONES: &str = "/zones/";
/// A write that succeeds, and that no rule knows.
pub(crate) const WRITE: &str = "POST /accounts/1/trophies";
/// Takes away the account that a rig has by default.
pub(crate) const NO_LOGIN: [(&str, &str); 2] = [("login", ""), ("password", "")];
pub(crate) const NO_OAUTH: [(&str, &str); 2] =
    [("oauth_client_id", ""), ("oauth_client_secret", "")];

/// Settings with this token in place of an account.
pub(crate) fn pasted(token: &str) -> Vec<(&str, &str)> {
    [&NO_LOGIN[..], &NO_OAUTH, &[("token", token)]].concat()
}

pub(crate) const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

pub(crate) fn club(n: impl std::fmt::Display) -> String {
    format!("/api/token/club/{n}")
}

pub(crate) fn name_of(n: u64) -> String {
    format!("/api/display-names?accountId[]={}", account_id(n))
}

pub(crate) fn map(n: u64) -> String {
    format!("/maps/by-uid/?mapUidList={}", map_uid(n))
}

pub(crate) fn live_map(n: u64) -> String {
    format!("/api/token/map/{}", map_uid(n))
}

pub(crate) fn top(n: u64) -> String {
    format!(
        "/api/token/leaderboard/group/Personal_Best/map/{}/top?onlyWorld=true&length=5",
        map_uid(n)
    )
}

/// A fault that answers with this status.
pub(crate) fn status(code: u16) -> Fault {
    Fault::Answer(answer(code, &[], "{}"))
}

/// A fault that answers with this status, and asks for a wait.
pub(crate) fn retry_after(code: u16, seconds: u64) -> Fault {
    Fault::Answer(answer(code, &[("retry-after", &seconds.to_string())], "{}"))
}

/// From now on, a request whose target holds these words meets this fault.
pub(crate) fn fail(world: &World, words: &'static str, fault: MakeFault) {
    world
        .nadeo
        .script(move |seen| seen.target.contains(words).then(fault));
}

/// Views of what the simulator saw.
pub(crate) trait Record {
    /// Requests that are not for a token.
    fn calls(&self) -> Vec<Seen>;
    fn count(&self, path_end: &str) -> usize;

    fn logins(&self) -> usize {
        self.count("/token/basic")
    }

    fn refreshes(&self) -> usize {
        self.count("/token/refresh")
    }
}

impl Record for Simulator {
    fn calls(&self) -> Vec<Seen> {
        self.seen()
            .into_iter()
            .filter(|seen| !seen.is_auth())
            .collect()
    }

    fn count(&self, path_end: &str) -> usize {
        self.seen()
            .iter()
            .filter(|seen| seen.target.ends_with(path_end))
            .count()
    }
}

/// Holds back the answer to the first request that `which` picks, until the sender is dropped.
pub(crate) fn hold(
    nadeo: &Simulator,
    which: impl Fn(&Seen) -> bool + Send + 'static,
) -> tokio::sync::oneshot::Sender<()> {
    let (release, held) = tokio::sync::oneshot::channel();
    let mut held = Some(held);
    nadeo.script(move |seen| held.take_if(|_| which(seen)).map(Fault::Hold));
    release
}

/// Waits for something that another process does. The limit only ends a test that has failed.
pub(crate) async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = tokio::time::Instant::now() + secs(90);
    while !holds().await {
        assert!(
            tokio::time::Instant::now() < deadline,
            "gave up waiting until {what}"
        );
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}

/// The same cases on every run, and nothing written to disk.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(8420);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}

pub(crate) fn on_paused_clock<T>(test: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap()
        .block_on(test)
}

/// A rules file, which lasts as long as the value.
pub(crate) fn rules(text: &str) -> tempfile::TempPath {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    file.into_temp_path()
}

/// A free port below those that the system hands out, so that no other test's socket is given it.
pub(crate) fn unassigned_port() -> u16 {
    let is_free = |port: &u16| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok();
    let mut ports = (0..100).map(|_| fastrand::u16(20_000..32_000));
    ports.find(is_free).unwrap()
}

/// A loopback address for one server alone, which can then have a fixed port.
#[cfg(unix)]
pub(crate) fn own_loopback_host() -> String {
    format!(
        "127.{}.{}.{}",
        fastrand::u8(1..255),
        fastrand::u8(..),
        fastrand::u8(1..255)
    )
}

#[cfg(unix)]
pub(crate) fn assert_only_loopback() {
    let devices = std::fs::read_to_string("/proc/self/net/dev").unwrap();
    let names: Vec<_> = devices
        .lines()
        .filter_map(|line| Some(line.split_once(':')?.0.trim()))
        .collect();
    assert_eq!(
        names,
        ["lo"],
        "run this under `unshare -n`, as .ci/run does"
    );
}
