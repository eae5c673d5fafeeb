//! What is wrong just now, gathered from every part.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::Instant;

use super::report::Caller;
use super::state::Admin;
use crate::budget::RECENT_MINUTES;
use crate::catalogue;
use crate::clock::format_duration;
use crate::nadeo::Audience;
use crate::telemetry::{FailingRoute, Failure, History};
use crate::tokens::TokenError;
use crate::upstream::{Cause, KnownHold};

/// How long a failed request counts as a current problem.
const FAILURE_SHOWN_FOR: Duration = Duration::from_mins(1);
/// Long enough for a tool that asks every few minutes.
const ROUTE_SHOWN_FOR: Duration = Duration::from_mins(5);
const ROUTES_SHOWN: usize = 5;
/// Fewer are a tool that was stopped, or a visitor who left.
const MIN_HANG_UPS: u64 = 3;

/// Each names its cause and its fix.
pub(super) fn list(admin: &Admin, history: &History, callers: &[Caller]) -> Vec<String> {
    let mut problems = Vec::new();
    if admin.stopping.is_cancelled() {
        problems.push("the proxy is shutting down".into());
    }
    problems.extend(
        Audience::ALL
            .into_iter()
            .filter_map(|audience| token_problem(admin, audience)),
    );
    let pause = admin.budget.paused_for();
    if !pause.is_zero() {
        problems.push(format!(
            "Nadeo asked for a pause, so nothing is sent for another {}; lower `rate` if its 429s recur",
            format_duration(pause + Duration::from_secs(1))
        ));
    }
    let budget = &admin.budget;
    let holds = admin.health.holds();
    // An outage is named once, and not for each of its routes.
    problems.extend(BTreeSet::from_iter(holds.iter().map(hold_problem)));
    let is_down = |api| {
        holds
            .iter()
            .any(|it| it.hold.api == api && !it.hold.is_retry_after)
    };
    let routes = history.failing_routes.persistent();
    let routes = routes.filter(|route| route.at.elapsed() < ROUTE_SHOWN_FOR && !is_down(route.api));
    problems.extend(routes.take(ROUTES_SHOWN).map(route_problem));
    problems.extend(admin.clients.problem.lock().text());
    problems.extend(admin.vault.problem());
    problems.extend(budget.problem());
    problems.extend(admin.reuse.problems());
    problems.extend(admin.writes.problem());
    problems.extend(admin.activity.oauth_warning.get().cloned());
    problems.extend(admin.start_files.problems());
    problems.extend(hang_ups(history, callers));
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

fn hold_problem(KnownHold { hold, last_failure }: &KnownHold) -> String {
    let age = last_failure.map(|at| at.elapsed());
    let Some(age) = age.filter(|age| *age >= FAILURE_SHOWN_FOR) else {
        return hold.to_string();
    };
    let ago = format_duration(age);
    let wait = hold.until - Instant::now();
    if !wait.is_zero() {
        let wait = format_duration(wait + Duration::from_secs(1));
        return format!(
            "{hold}. It was last seen failing {ago} ago, and the next try is in {wait}"
        );
    }
    let how = match hold.cause {
        Cause::Status(403) => "403, which may be a ban",
        Cause::Status(status) => &status.to_string(),
        Cause::WebPage => "a web page",
        Cause::DeadToken(_) => "401",
        Cause::NoConnection => "a broken connection",
        Cause::Silence => "no answer",
    };
    format!(
        "{} was last seen failing {ago} ago, with {how}; the next request finds out whether it works again",
        hold.api.title()
    )
}

fn route_problem(route: &FailingRoute) -> String {
    let FailingRoute { count, method, .. } = route;
    let documented = catalogue::find(&route.path);
    let path = documented.first().map_or(&route.path, |it| &it.path);
    let (got, fix) = match route.failure {
        Failure::Status(status) => (status.as_str().to_owned(), route_fix(status.as_u16())),
        Failure::WebPage => (
            "a web page".to_owned(),
            "check the path, or wait for the end of Nadeo's maintenance",
        ),
        Failure::OldCopy => (
            "an old copy".to_owned(),
            "Nadeo gives no new answer, so tools see old data until it does",
        ),
    };
    let ago = format_duration(route.at.elapsed());
    format!(
        "the last {count} requests for {method} {path} failed. The latest, {ago} ago, got {got}; {fix}"
    )
}

fn route_fix(status: u16) -> &'static str {
    match status {
        401 | 403 => "check that this account may use the route, and that the IDs are not private",
        429 => "Nadeo limits this route, so ask for it less often",
        500.. => "check the IDs and parameters, or wait for Nadeo to mend the route",
        _ => "compare the request with what `nadeo-proxy routes` says of the route",
    }
}

fn token_problem(admin: &Admin, audience: Audience) -> Option<String> {
    let snapshot = admin.tokens.snapshot(audience);
    match snapshot.usable(audience, admin.clock.now()) {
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

/// For callers that give up on at least a tenth of what they ask.
fn hang_ups(history: &History, callers: &[Caller]) -> Option<String> {
    let is_current = history.last_hang_up?.elapsed() < FAILURE_SHOWN_FOR;
    let impatient = callers.iter().filter(|row| row.hung_up * 10 >= row.asked);
    let hung_up: u64 = impatient.map(|row| row.hung_up).sum();
    (is_current && hung_up >= MIN_HANG_UPS).then(|| format!(
        "callers gave up on {hung_up} requests in the last {RECENT_MINUTES} minutes, before the answer came; give those tools a longer timeout, or let them send fewer requests at once. With `max_wait` below their timeout, they get a 429 at once instead"
    ))
}
