//! What goes wrong at Nadeo, and what Nadeo sees the proxy do wrong.

use std::collections::HashMap;
use std::time::Duration;

use base64::prelude::*;
use fastrand::Rng;
use nadeo_proxy::harness::Network;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::promise::Promise;
use crate::support::*;

pub(super) const LATENCY: Duration = Duration::from_millis(60);
/// The user agent of a second account on the state folder.
pub(super) const OTHER_ACCOUNT: &str = "other account";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outage {
    Status(u16),
    Dropping,
    /// 502 with `Connection: close`, so that each request needs a new connection.
    Closing,
    Silent,
    /// Open connections drop, and new ones take this many seconds.
    SlowToConnect(u64),
    RefusingConnections,
    Throttling,
    Junk,
    AuthDown,
    AuthJunk,
}

#[derive(Default)]
pub(super) struct Faults {
    /// What is wrong with Nadeo, and until when.
    pub(super) outage: Option<(Outage, Instant)>,
    /// After the host's clock is set back, a restart cannot know a saved token's true age.
    pub(super) clock_set_back: Option<Instant>,
    /// For targets that hold these words.
    pub(super) on_route: Option<(String, MakeFault)>,
    pub(super) on_other_account: Option<MakeFault>,
    pub(super) broken_promise: Option<(Promise, String)>,
    /// Logins that met an outage: all not yet tallied, those of the last hour, and the most in an hour.
    pub(super) spoiled_logins: u64,
    recent_logins: Vec<Instant>,
    pub(super) worst_hour: usize,
    paused_until: Option<Instant>,
    /// How often each club has been edited.
    editions: HashMap<u64, u64>,
    /// By club, the last edition whose writer has had its answer.
    pub(super) confirmed: HashMap<u64, u64>,
}

impl Outage {
    pub(super) const ALL: [Self; 14] = [
        Self::Status(401),
        Self::Status(403),
        Self::Status(500),
        Self::Status(503),
        Self::Dropping,
        Self::Closing,
        Self::Silent,
        Self::SlowToConnect(3),
        Self::SlowToConnect(25),
        Self::RefusingConnections,
        Self::Throttling,
        Self::Junk,
        Self::AuthDown,
        Self::AuthJunk,
    ];

    /// How long after its end a request may still fail.
    pub(super) fn recovery(self, lasted: Duration) -> Duration {
        let backoff = match self {
            Self::Status(401 | 403) => secs(900),
            _ => secs(300),
        };
        let pause = if self == Self::Throttling {
            secs(120)
        } else {
            Duration::ZERO
        };
        let timeouts = match self {
            Self::Silent => secs(60),
            Self::SlowToConnect(seconds) => secs(seconds),
            _ => Duration::ZERO,
        };
        backoff.min(lasted) + pause + timeouts + secs(15)
    }

    /// Sets what it does to new connections, or ends that.
    pub(super) fn shape(outage: Option<Self>, network: &Network) {
        network.refuse_connections(outage == Some(Self::RefusingConnections));
        network.delay_connections(match outage {
            Some(Self::SlowToConnect(seconds)) => secs(seconds),
            _ => Duration::ZERO,
        });
    }
}

impl Faults {
    pub(super) fn meet(&mut self, seen: &Seen, now: Duration, random: &mut Rng) -> Option<Fault> {
        let is_excused = self
            .clock_set_back
            .is_some_and(|at| seen.at - at < secs(3600));
        if !seen.authorised && !seen.is_auth() && !is_excused && expiry(seen) <= now.as_secs() {
            self.broken_promise = Some((
                Promise::AGoodTokenIsKeptAndABadOneRenewed,
                "an expired token was sent".into(),
            ));
        }
        if self.paused_until.is_some_and(|until| seen.at < until) {
            self.broken_promise = Some((
                Promise::ThePaceHolds,
                format!("{} was sent during a pause", seen.target),
            ));
        }
        let fault = self.fault(seen, random);
        if fault.is_some() && seen.target.ends_with("/token/basic") {
            self.spoiled_logins += 1;
            self.recent_logins.retain(|at| seen.at - *at < secs(3600));
            self.recent_logins.push(seen.at);
            self.worst_hour = self.worst_hour.max(self.recent_logins.len());
        }
        fault
            .or_else(|| self.local_fault(seen))
            .or_else(|| self.club(seen))
    }

    fn local_fault(&self, seen: &Seen) -> Option<Fault> {
        if seen.headers["user-agent"] == OTHER_ACCOUNT {
            return self.on_other_account.map(|fault| fault());
        }
        let (words, fault) = self.on_route.as_ref()?;
        seen.target.contains(words).then(fault)
    }

    fn fault(&mut self, seen: &Seen, random: &mut Rng) -> Option<Fault> {
        let (outage, _) = self.outage.filter(|(_, until)| seen.at < *until)?;
        Some(match outage {
            Outage::AuthDown | Outage::AuthJunk if !seen.is_auth() => return None,
            Outage::Status(code) => status(code),
            Outage::AuthDown => status(503),
            Outage::Junk | Outage::AuthJunk => Fault::Answer(answer(
                200,
                &[("content-type", "text/html")],
                "<h1>Back soon</h1>",
            )),
            Outage::Dropping | Outage::SlowToConnect(_) | Outage::RefusingConnections => {
                Fault::Drop
            }
            Outage::Closing => Fault::Answer(answer(502, &[("connection", "close")], "")),
            Outage::Silent => Fault::Delay(secs(3600)),
            // A throttled login holds only logins, which `worst_hour` counts.
            Outage::Throttling if seen.is_auth() => retry_after(429, random.u64(..120)),
            Outage::Throttling if random.bool() => {
                self.paused_until = Some(seen.at + secs(2));
                status(429)
            }
            Outage::Throttling => {
                let pause = random.u64(..120);
                self.paused_until = Some(seen.at + secs(pause));
                retry_after(429, pause)
            }
        })
    }

    /// Clubs that a write really changes.
    fn club(&mut self, seen: &Seen) -> Option<Fault> {
        let rest = seen
            .target
            .strip_prefix("/api/token/club/")
            .filter(|_| seen.authorised)?;
        let id: u64 = rest.trim_end_matches("/edit").parse().ok()?;
        let edition = self.editions.entry(id).or_default();
        *edition += u64::from(rest.ends_with("/edit"));
        Some(Fault::Answer(answer(
            200,
            &[],
            json!({ "id": id, "edition": edition }).to_string(),
        )))
    }
}

fn expiry(seen: &Seen) -> u64 {
    let payload = seen.headers["authorization"]
        .to_str()
        .unwrap()
        .split('.')
        .nth(1)
        .unwrap();
    let claims: Value =
        serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(payload).unwrap()).unwrap();
    claims["exp"].as_u64().unwrap()
}
