//! Gathers the status from every part.

use tokio::time::Instant;

use super::report::{
    Account, Caller, Claims, Counters, Pace, Queue, Replicas, Request, Status, Token, TokenState,
};
use super::state::Admin;
use super::{callers, clients, problems, suggestions};
use crate::budget::Budget;
use crate::clock::{Moment, rfc3339};
use crate::nadeo::Audience;
use crate::telemetry::{Finished, History};
use crate::tokens::TokenError;

const MAX_CALLERS: usize = 20;
const MAX_ROUTES: usize = 20;

/// With what `caller` has cost, if one is given.
pub(super) fn gather(admin: &Admin, caller: Option<&str>) -> Status {
    let mut routes = admin.route_costs();
    routes.truncate(MAX_ROUTES);
    let history = admin.activity.history.lock();
    let callers = callers::rows(&admin.budget, &history);
    let repeated = if admin.has_cache {
        history.repeats.worth_a_rule()
    } else {
        Vec::new()
    };
    let seconds = || history.seconds.iter();
    let hits = admin.activity.hits();
    Status {
        version: env!("CARGO_PKG_VERSION").into(),
        started_at: Some(time(admin, admin.started)),
        uptime_seconds: Some(admin.clock.now().since(admin.started).as_secs()),
        demo: admin.demo_routes.is_some(),
        read_only: admin.read_only,
        ready: admin.ready().is_ok(),
        problems: problems::list(admin, &history, &callers),
        account: admin.tokens.account().map(|account| Account {
            id: account.id,
            name: account.name,
            usage: account.usage,
        }),
        tokens: Audience::ALL.map(|audience| token(admin, audience)).into(),
        budget: pace(&admin.budget),
        queue: queue(admin, &callers),
        last_minutes: callers::totals(&admin.budget, &callers),
        callers: callers.into_iter().take(MAX_CALLERS).collect(),
        clients: clients::rows(admin, &history),
        routes,
        suggested_rules: suggestions::suggest(&repeated, &admin.routes),
        routes_file: admin.start_files.routes_file(),
        counters: counters(admin, &history),
        cache_hits: hits.map(|(by, count)| (by.into(), count)).collect(),
        cache_bytes: admin.reuse.cache_bytes(),
        history: seconds().map(|it| [it.asked, it.sent]).collect(),
        limits: seconds().map(|it| it.limit).collect(),
        recent: history.recent.iter().map(request).collect(),
        sent_for_caller: caller.map(|caller| admin.sent_for(caller)),
    }
}

fn pace(budget: &Budget) -> Pace {
    let pace = budget.forecast();
    Pace {
        rate: pace.rate.map(|rate| rate.peak),
        sustained_rate: pace.rate.map(|rate| rate.sustained),
        burst_used: pace.burst_used(Instant::now()),
        paused_seconds: budget.paused_for().as_secs_f64().ceil() as u64,
        replicas: budget.replicas().map(|replicas| Replicas {
            count: replicas.count,
            connected: replicas.connected,
        }),
    }
}

fn queue(admin: &Admin, callers: &[Caller]) -> Queue {
    Queue {
        waiting: admin.budget.waiting(),
        callers_waiting: callers.iter().map(|caller| caller.waiting).sum(),
        wait_seconds: admin.budget.time_to_clear().as_secs_f64().round() as u64,
        under_way: admin.reuse.under_way(),
    }
}

fn counters(admin: &Admin, history: &History) -> Counters {
    let totals = history.totals;
    let spending = admin.budget.spending();
    let spared = totals.saved_by_cache + totals.saved_by_sharing + totals.saved_by_merging;
    Counters {
        asked: totals.asked,
        refused: totals.refused,
        failed: totals.failed,
        hung_up: totals.hung_up,
        nadeo_errors: totals.nadeo_errors,
        nadeo_refusals: totals.nadeo_refusals,
        old_copies: totals.old_copies,
        sent: spending.total.ever,
        logins: spending.logins.ever,
        probes: spending.probes.ever,
        refreshes: spending.refreshes,
        // A hit that is refreshed in the background has saved time, but no request.
        saved: spared.saturating_sub(spending.refreshes),
        saved_by_cache: totals.saved_by_cache,
        saved_by_sharing: totals.saved_by_sharing,
        saved_by_merging: totals.saved_by_merging,
    }
}

fn request(request: &Finished) -> Request {
    Request {
        seconds_ago: request.ended.elapsed().as_secs(),
        method: request.method.to_string(),
        path: request.path.clone(),
        caller: request.caller.clone(),
        status: request.status.map(|status| status.as_u16()),
        outcome: request.outcome.name().into(),
        ms: request.took.as_millis() as u64,
    }
}

fn token(admin: &Admin, audience: Audience) -> Token {
    let now = admin.clock.now();
    let snapshot = admin.tokens.snapshot(audience);
    let access = snapshot.access.as_ref();
    let state = match snapshot.usable(audience, now) {
        Ok(_) => TokenState::Ready,
        Err(TokenError::NoAccount(_) | TokenError::NoApplication) => TokenState::Unconfigured,
        Err(TokenError::Pending(_)) => TokenState::Renewing,
        Err(TokenError::Failing(..)) => TokenState::Failing,
        Err(TokenError::Expired(_)) => TokenState::Expired,
    };
    let claims = access.and_then(|access| access.claims());
    Token {
        audience: audience.name().into(),
        state,
        credentials_id: Some(snapshot.identity.clone()),
        issued_at: access.map(|access| time(admin, access.issued_at)),
        renews_at: snapshot.next_renewal.map(|at| time(admin, at)),
        expires_at: access.map(|access| time(admin, access.expires)),
        refresh_token_expires_at: snapshot.refresh_expires.map(|at| time(admin, at)),
        age_seconds: access.map(|access| now.since(access.issued_at).as_secs()),
        renews_in_seconds: snapshot.next_renewal.map(|at| at.since(now).as_secs()),
        expires_in_seconds: access.map(|access| access.expires.since(now).as_secs()),
        refreshes: snapshot.refreshes.ok,
        logins: snapshot.logins.ok,
        claims: claims.map(|claims| Claims {
            iat: claims.time("iat"),
            rat: claims.time("rat"),
            exp: claims.time("exp"),
            aud: claims.audience().map(|audience| audience.name().into()),
        }),
    }
}

fn time(admin: &Admin, moment: Moment) -> String {
    rfc3339(admin.clock.to_unix_millis(moment) / 1000)
}
