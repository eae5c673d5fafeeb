//! `/_proxy/status`, which the page and the `status` command show. It never holds a token.

use std::collections::HashMap;

use serde_json::{Value, json};
use tokio::time::Instant;

use super::callers::{self, LastMinutes};
use super::state::Admin;
use super::{clients, problems, suggestions};
use crate::clock::{Moment, rfc3339};
use crate::nadeo::Audience;
use crate::telemetry::History;
use crate::tokens::TokenError;

const MAX_CALLERS: usize = 20;
const MAX_ROUTES: usize = 20;

pub(super) fn report(admin: &Admin) -> Value {
    let now = Instant::now();
    let budget = &admin.budget;
    let pace = budget.forecast();
    let mut routes = admin.route_costs();
    routes.truncate(MAX_ROUTES);
    let history = admin.activity.history.lock();
    let callers = callers::rows(budget, &history);
    let repeated = if admin.has_cache {
        history.repeats.worth_a_rule()
    } else {
        Vec::new()
    };
    let seconds = history.seconds.iter();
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
        "demo": admin.demo_routes.is_some(),
        "read_only": admin.read_only,
        "ready": admin.ready().is_ok(),
        "problems": problems::list(admin, &history, &callers),
        "account": admin.tokens.account(),
        "tokens": Audience::ALL.map(|audience| token(admin, audience)),
        "budget": {
            "rate": pace.rate.map(|rate| rate.peak),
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
        "callers": callers[..callers.len().min(MAX_CALLERS)],
        "last_minutes": LastMinutes::of(budget, &callers),
        "clients": clients::rows(admin, &history),
        "routes": routes,
        "suggested_rules": suggestions::suggest(&repeated, &admin.routes),
        "routes_file": admin.start_files.routes_file(),
        "counters": counters(admin, &history),
        "cache_hits": admin.activity.hits().collect::<HashMap<_, _>>(),
        "cache_bytes": admin.reuse.cache_bytes(),
        "history": Vec::from_iter(seconds.clone().map(|second| [second.asked, second.sent])),
        "limits": Vec::from_iter(seconds.map(|second| second.limit)),
        "recent": recent.collect::<Vec<_>>(),
    })
}

fn counters(admin: &Admin, history: &History) -> Value {
    let totals = history.totals;
    let spending = admin.budget.spending();
    let spared = totals.saved_by_cache + totals.saved_by_sharing + totals.saved_by_merging;
    let mut counters = json!(totals);
    counters["sent"] = spending.total.ever.into();
    counters["logins"] = spending.logins.ever.into();
    counters["probes"] = spending.probes.ever.into();
    counters["refreshes"] = spending.refreshes.into();
    // A hit that is refreshed in the background has saved time, but no request.
    counters["saved"] = spared.saturating_sub(spending.refreshes).into();
    counters
}

fn token(admin: &Admin, audience: Audience) -> Value {
    let clock = &admin.clock;
    let now = clock.now();
    let snapshot = admin.tokens.snapshot(audience);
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
        "credentials_id": &*snapshot.identity,
        "issued_at": access.map(|access| time(access.issued_at)),
        "renews_at": snapshot.next_renewal.map(time),
        "expires_at": access.map(|access| time(access.expires)),
        "refresh_token_expires_at": snapshot.refresh_expires.map(time),
        "age_seconds": access.map(|access| now.since(access.issued_at).as_secs()),
        "renews_in_seconds": snapshot.next_renewal.map(|at| at.since(now).as_secs()),
        "expires_in_seconds": access.map(|access| access.expires.since(now).as_secs()),
        "refreshes": snapshot.refreshes.ok,
        "logins": snapshot.logins.ok,
        "claims": claims,
    })
}
