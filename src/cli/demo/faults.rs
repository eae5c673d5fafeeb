//! Faults on demand. They happen at the simulated Nadeo, so the proxy meets them as it would real ones.

use std::time::Duration;

use http::StatusCode;
use parking_lot::Mutex;
use serde_json::Value;
use tokio::sync::{oneshot, watch};
use tokio::time::{Instant, sleep, sleep_until};

use super::LATENCY;
use super::body::{JsonFields, invalid};
use crate::catalogue;
use crate::config;
use crate::error::Error;
use crate::nadeo::Pattern;
use crate::nadeo::path::segments;
use crate::simulator::{self, Fault, Seen};

pub(super) const FIELDS: [&str; 5] = ["status", "delay", "drop", "for", "path"];
const MOST_FAULTS: usize = 100;
/// What the proxy is given to read an answer that has left.
const READING: Duration = Duration::from_millis(10);
const A_DURATION: &str = "a duration such as \"30s\", above zero and at most a day";

/// The faults in force. Where several match a request, the newest applies.
#[derive(Default)]
pub(super) struct FaultList {
    /// Oldest first.
    rules: Mutex<Vec<FaultRule>>,
    /// Tells delayed answers that the faults were ended.
    cleared: watch::Sender<()>,
    /// When a request last met a fault.
    last_applied: Mutex<Option<Instant>>,
}

pub(super) struct FaultRule {
    effect: FaultEffect,
    /// `None` for every request, the proxy's logins too.
    path: Option<Pattern>,
    /// On Tokio's clock, which moving the world's date leaves alone.
    until: Instant,
}

#[derive(Clone, Copy)]
enum FaultEffect {
    Status(StatusCode),
    Delay(Duration),
    Drop,
}

impl FaultRule {
    pub(super) fn parse(fields: &JsonFields) -> Result<Self, Error> {
        let status = fields.optional("status", "a number from 400 to 599", error_status)?;
        let delay = fields.optional("delay", A_DURATION, duration)?;
        let drop = fields.optional("drop", "true or false", Value::as_bool)?;
        let effect = match (status, delay, drop.unwrap_or(false)) {
            (Some(status), None, false) => FaultEffect::Status(status),
            (None, Some(delay), false) => FaultEffect::Delay(delay),
            (None, None, true) => FaultEffect::Drop,
            _ => {
                let problem = "give exactly one of `status`, `delay` and `drop`, as in {\"status\": 503, \"for\": \"30s\"}";
                return Err(Error::DemoInput(problem.into()));
            }
        };
        let path = fields.optional("path", "text, such as \"/api/token/*\"", Value::as_str)?;
        let path = path.map(|path| Pattern::parse(None, path)).transpose();
        Ok(Self {
            effect,
            path: path.map_err(|_| invalid("path", format!("must look {}", Pattern::FORM)))?,
            until: Instant::now() + fields.required("for", A_DURATION, duration)?,
        })
    }

    /// Its path is no documented route's and no login's, so it is probably a typo.
    pub(super) fn has_unknown_path(&self) -> bool {
        let is_login = |path: &Pattern| path.literal(1) == Some("authentication");
        let is_known = |path| catalogue::has_route_in(path) || is_login(path);
        !self.path.as_ref().is_none_or(is_known)
    }

    fn matches(&self, request: &Seen) -> bool {
        let parts: Vec<&[u8]> = segments(request.path()).collect();
        Instant::now() < self.until && self.path.as_ref().is_none_or(|path| path.matches(&parts))
    }
}

impl FaultList {
    /// Gives the number of faults now in force.
    pub(super) fn add(&self, rule: FaultRule) -> Result<usize, Error> {
        let mut rules = self.rules.lock();
        rules.retain(|rule| Instant::now() < rule.until);
        if rules.len() == MOST_FAULTS {
            let problem = format!(
                "has not run out for {MOST_FAULTS} earlier faults, the most there can be; end them with DELETE"
            );
            return Err(invalid("for", problem));
        }
        rules.push(rule);
        Ok(rules.len())
    }

    pub(super) fn clear(&self) {
        self.rules.lock().clear();
        self.cleared.send_replace(());
    }

    /// A 429 that is still on its way would begin a new pause after a reset.
    pub(super) async fn last_answer_is_read(&self) {
        let last_applied = *self.last_applied.lock();
        if let Some(applied) = last_applied {
            sleep_until(applied + LATENCY).await;
            // Counted from now, as a busy machine may have sent the answer late.
            sleep(READING).await;
        }
    }

    /// What happens to this request, if anything.
    pub(super) fn apply(&self, request: &Seen) -> Option<Fault> {
        let rules = self.rules.lock();
        let rule = rules.iter().rfind(|rule| rule.matches(request))?;
        *self.last_applied.lock() = Some(Instant::now());
        Some(match rule.effect {
            FaultEffect::Status(status) => Fault::Answer(simulator::failure(&request.api, status)),
            FaultEffect::Delay(delay) => self.hold_for(delay),
            FaultEffect::Drop => Fault::Drop,
        })
    }

    fn hold_for(&self, delay: Duration) -> Fault {
        let (mut release, held) = oneshot::channel();
        let mut cleared = self.cleared.subscribe();
        // The answer leaves when this task ends and drops `release`.
        tokio::spawn(async move {
            tokio::select! {
                () = sleep(delay) => {}
                _ = cleared.changed() => {}
                () = release.closed() => {}
            }
        });
        Fault::Hold(held)
    }
}

fn error_status(value: &Value) -> Option<StatusCode> {
    let code = value.as_u64().filter(|code| (400..600).contains(code))?;
    StatusCode::from_u16(code as u16).ok()
}

fn duration(value: &Value) -> Option<Duration> {
    let span = config::duration(value.as_str()?).ok()?;
    (!span.is_zero()).then_some(span)
}
