//! `/_proxy/status`, which the page and the `status` command show. It never holds a token.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::Serialize;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::state::Admin;
use crate::budget::Caller;
use crate::clock::{Moment, format_duration, rfc3339};
use crate::nadeo::Audience;
use crate::telemetry::History;
use crate::tokens::TokenError;

const MAX_CALLERS: usize = 20;
const MAX_ROUTES: usize = 20;
const MAX_SUGGESTIONS: usize = 3;
/// How long a failed request counts as a current problem.
const FAILURE_SHOWN_FOR: Duration = Duration::from_mins(1);

#[derive(Default, Serialize)]
struct CallerRow {
    name: Caller,
    waiting: usize,
    asked: u64,
    forwarded: u64,
}

pub(super) fn report(admin: &Admin) -> Value {
    let now = Instant::now();
    let budget = &admin.upstream.budget;
    let pace = budget.forecast();
    let mut routes = admin.route_costs();
    routes.truncate(MAX_ROUTES);
    let history = admin.activity.history.lock();
    let mut suggestions: Vec<_> = history.repeats.suggestions().collect();
    suggestions.sort_by_key(|it| (Reverse(it.repeats), it.route.clone()));
    suggestions.truncate(MAX_SUGGESTIONS);
    let mut counters = json!(history.totals);
    counters["sent"] = budget.slots_used.load(Relaxed).into();
    let recent = history.recent.iter().map(|request| {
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
        "demo": admin.is_demo,
        "read_only": admin.read_only,
        "ready": admin.ready().is_ok(),
        "problems": problems(admin, &history),
        "account": admin.upstream.tokens.account(),
        "tokens": Audience::ALL.map(|audience| token(admin, audience)),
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
            "under_way": admin.reuse.under_way(),
        },
        "callers": callers(admin, &history),
        "routes": routes,
        "suggested_rules": suggestions,
        "counters": counters,
        "cache_hits": admin.activity.hits().collect::<HashMap<_, _>>(),
        "cache_bytes": admin.reuse.cache_bytes(),
        "history": history.seconds,
        "recent": recent.collect::<Vec<_>>(),
    })
}

fn token(admin: &Admin, audience: Audience) -> Value {
    let clock = &admin.upstream.clock;
    let now = clock.now();
    let snapshot = admin.upstream.tokens.snapshot(audience);
    let access = snapshot.access.as_ref();
    let state = match snapshot.usable(audience, now) {
        Ok(_) => "ready",
        Err(TokenError::NoAccount(_) | TokenError::NoApplication) => "unconfigured",
        Err(TokenError::Pending(_)) => "renewing",
        Err(TokenError::Failing(..)) => "failing",
        Err(TokenError::Expired(_)) => "expired",
    };
    let time = |moment: Moment| rfc3339(clock.to_unix_millis(moment) / 1000);
    let claims = access.and_then(|access| access.claims()).map(|claims| {
        json!({
            "iat": claims.time("iat"),
            "rat": claims.time("rat"),
            "exp": claims.time("exp"),
            "aud": claims.audience().map(Audience::name),
        })
    });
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
        "refreshes": snapshot.refreshes.ok,
        "logins": snapshot.logins.ok,
        "claims": claims,
    })
}

/// Each names its cause and its fix.
fn problems(admin: &Admin, history: &History) -> Vec<String> {
    let mut problems = Vec::new();
    if admin.stopping.is_cancelled() {
        problems.push("the proxy is shutting down".into());
    }
    problems.extend(
        Audience::ALL
            .into_iter()
            .filter_map(|audience| token_problem(admin, audience)),
    );
    let pause = admin.upstream.budget.paused_for();
    if !pause.is_zero() {
        problems.push(format!(
            "Nadeo asked for a pause, so nothing is sent for another {}; lower `rate` if its 429s recur",
            format_duration(pause + Duration::from_secs(1))
        ));
    }
    let budget = &admin.upstream.budget;
    // An outage is named once, and not for each of its routes.
    let holds: BTreeSet<_> = budget.holds().iter().map(ToString::to_string).collect();
    problems.extend(holds);
    problems.extend(admin.vault.problem());
    problems.extend(budget.problem());
    problems.extend(admin.reuse.problems());
    problems.extend(admin.activity.oauth_warning.get().cloned());
    if let Some(failure) = &history.last_failure
        && failure.at.elapsed() < FAILURE_SHOWN_FOR
    {
        problems.push(format!(
            "a request in the last minute was not served: {}",
            failure.problem
        ));
    }
    problems
}

fn token_problem(admin: &Admin, audience: Audience) -> Option<String> {
    let snapshot = admin.upstream.tokens.snapshot(audience);
    match snapshot.usable(audience, admin.upstream.clock.now()) {
        Err(why @ (TokenError::Failing(..) | TokenError::Expired(_))) => Some(why.to_string()),
        Err(_) => None,
        Ok(_) => {
            let problem = snapshot.problem.as_ref()?;
            Some(format!(
                "the {} token still serves, but {problem}",
                audience.name()
            ))
        }
    }
}

/// Who waits now, and who asked in the last minutes. The heaviest come first.
fn callers(admin: &Admin, history: &History) -> Vec<CallerRow> {
    let mut by_name = HashMap::<Caller, CallerRow>::new();
    for (caller, waiting) in admin.upstream.budget.waiting_by_caller() {
        by_name.entry(caller).or_default().waiting = waiting;
    }
    for (caller, usage) in history.minutes.iter().flatten() {
        let row = by_name.entry(caller.clone()).or_default();
        row.asked += usage.asked;
        row.forwarded += usage.forwarded;
    }
    let mut rows: Vec<_> = by_name
        .into_iter()
        .map(|(name, row)| CallerRow { name, ..row })
        .collect();
    rows.sort_by_key(|row| {
        (
            Reverse((row.waiting, row.forwarded, row.asked)),
            row.name.clone(),
        )
    });
    rows.truncate(MAX_CALLERS);
    rows
}
