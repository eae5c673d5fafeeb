//! `/_proxy/status`, which the page and the `status` command show. It never holds a token.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::Instant;

use super::Admin;
use super::activity::{Log, Usage};
use crate::budget::Caller;
use crate::clock::{Moment, format_duration, rfc3339};
use crate::nadeo::Audience;
use crate::tokens::TokenError;

const MAX_CALLERS: usize = 20;
/// How long a failed request counts as a current problem.
const FAILURE_SHOWN_FOR: Duration = Duration::from_mins(1);

impl Admin {
    pub(super) fn status(&self) -> Value {
        let (budget, now) = (&self.upstream.budget, Instant::now());
        let (pace, log) = (budget.forecast(), self.activity.log.lock());
        let mut counters = json!(log.totals);
        counters["sent"] = budget.slots_used.load(Relaxed).into();
        let recent = log.recent.iter().map(|request| {
            json!({
                "seconds_ago": (now - request.ended).as_secs(),
                "method": request.method.as_str(),
                "path": request.path,
                "caller": request.caller,
                "status": request.status.map(|status| status.as_u16()),
                "outcome": request.outcome.name(),
                "ms": request.took.as_millis() as u64,
            })
        });
        json!({
            "version": env!("CARGO_PKG_VERSION"),
            "demo": self.is_demo,
            "read_only": self.read_only,
            "ready": self.ready().is_ok(),
            "problems": self.problems(&log),
            "account": self.upstream.tokens.account(),
            "tokens": Audience::ALL.map(|audience| self.token(audience)),
            "budget": {
                "rate": pace.rate.map(|rate| rate.burst),
                "sustained_rate": pace.rate.map(|rate| rate.sustained),
                "burst_used": pace.burst_used(now),
                "paused_seconds": budget.paused_for().as_secs_f64().ceil() as u64,
                "replicas": budget.replicas(),
            },
            "queue": {
                "waiting": budget.waiting(),
                "wait_seconds": pace.wait(now, u32::try_from(budget.waiting()).unwrap_or(u32::MAX)).as_secs(),
                "under_way": self.reuse.under_way(),
            },
            "callers": self.callers(&log),
            "counters": counters,
            "cache_bytes": self.reuse.cache_bytes(),
            "history": log.history,
            "recent": recent.collect::<Vec<_>>(),
        })
    }

    fn token(&self, audience: Audience) -> Value {
        let (clock, snapshot) = (
            &self.upstream.clock,
            self.upstream.tokens.snapshot(audience),
        );
        let (now, access) = (clock.now(), snapshot.access.as_ref());
        let state = match snapshot.usable(audience, now) {
            Ok(_) => "ready",
            Err(TokenError::NoAccount(_) | TokenError::NoApplication) => "unconfigured",
            Err(TokenError::Pending(_)) => "renewing",
            Err(TokenError::Failing(..)) => "failing",
            Err(TokenError::Expired(_)) => "expired",
        };
        let time = |moment: Moment| rfc3339(clock.to_unix_millis(moment) / 1000);
        let count = |step: usize| snapshot.renewals[step][0];
        json!({
            "audience": audience.name(),
            "state": state,
            "issued_at": access.map(|access| time(access.born)),
            "renews_at": snapshot.next_renewal.map(time),
            "expires_at": access.map(|access| time(access.expires)),
            "refresh_token_expires_at": snapshot.refresh_expires.map(time),
            "age_seconds": access.map(|access| now.since(access.born).as_secs()),
            "renews_in_seconds": snapshot.next_renewal.map(|at| at.since(now).as_secs()),
            "expires_in_seconds": access.map(|access| access.expires.since(now).as_secs()),
            "refreshes": count(0),
            "logins": count(1),
        })
    }

    /// Each names its cause and its fix.
    fn problems(&self, log: &Log) -> Vec<String> {
        let mut problems = Vec::new();
        if self.stopping.is_cancelled() {
            problems.push("the proxy is shutting down".into());
        }
        for audience in Audience::ALL {
            let snapshot = self.upstream.tokens.snapshot(audience);
            match (
                snapshot.usable(audience, self.upstream.clock.now()),
                &snapshot.problem,
            ) {
                (Err(why @ (TokenError::Failing(..) | TokenError::Expired(_))), _) => {
                    problems.push(why.to_string())
                }
                (Ok(_), Some(problem)) => problems.push(format!(
                    "the {} token still serves, but {problem}",
                    audience.name()
                )),
                _ => {}
            }
        }
        let pause = self.upstream.budget.paused_for();
        if !pause.is_zero() {
            problems.push(format!(
                "Nadeo answered 429, so nothing is sent for another {}; lower `rate` if this recurs",
                format_duration(pause + Duration::from_secs(1))
            ));
        }
        problems.extend(self.vault.problem());
        let stopped = self.reuse.stopped_routes().into_iter();
        problems.extend(stopped.map(|route| format!("{route} is not merging, because its answer changed shape; a rule in `routes_file` can describe the new one")));
        let last_failure = log
            .last_failure
            .as_ref()
            .filter(|(at, ..)| at.elapsed() < FAILURE_SHOWN_FOR);
        problems.extend(last_failure.map(|(.., problem)| {
            format!("a request in the last minute was not served: {problem}")
        }));
        problems
    }

    /// Who waits now, and who asked in the last minutes. The heaviest come first.
    fn callers(&self, log: &Log) -> Vec<Value> {
        let mut callers = HashMap::<Caller, (usize, Usage)>::new();
        for (caller, waiting) in self.upstream.budget.waiting_by_caller() {
            callers.entry(caller).or_default().0 = waiting;
        }
        for (caller, usage) in log.minutes.iter().flatten() {
            let (_, sum) = callers.entry(caller.clone()).or_default();
            sum.asked += usage.asked;
            sum.forwarded += usage.forwarded;
        }
        let mut callers: Vec<_> = callers.into_iter().collect();
        callers.sort_by_key(|(name, (waiting, usage))| {
            (
                Reverse((*waiting, usage.forwarded, usage.asked)),
                name.clone(),
            )
        });
        let row = |(name, (waiting, usage)): (Caller, (usize, Usage))| json!({ "name": name, "waiting": waiting, "asked": usage.asked, "forwarded": usage.forwarded });
        callers.into_iter().take(MAX_CALLERS).map(row).collect()
    }
}
