//! What is wrong just now, gathered from every part.

use std::collections::BTreeSet;
use std::time::Duration;

use super::callers::CallerRow;
use super::state::Admin;
use crate::budget::RECENT_MINUTES;
use crate::clock::format_duration;
use crate::nadeo::Audience;
use crate::telemetry::History;
use crate::tokens::TokenError;

/// How long a failed request counts as a current problem.
const FAILURE_SHOWN_FOR: Duration = Duration::from_mins(1);
/// Fewer are a tool that was stopped, or a visitor who left.
const MIN_HANG_UPS: u64 = 3;

/// Each names its cause and its fix.
pub(super) fn list(admin: &Admin, history: &History, callers: &[CallerRow]) -> Vec<String> {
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
    // An outage is named once, and not for each of its routes.
    let holds: BTreeSet<_> = admin
        .health
        .holds()
        .iter()
        .map(|known| known.hold.to_string())
        .collect();
    problems.extend(holds);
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
fn hang_ups(history: &History, callers: &[CallerRow]) -> Option<String> {
    let is_current = history.last_hang_up?.elapsed() < FAILURE_SHOWN_FOR;
    let impatient = callers.iter().filter(|row| row.hung_up * 10 >= row.asked);
    let hung_up: u64 = impatient.map(|row| row.hung_up).sum();
    (is_current && hung_up >= MIN_HANG_UPS).then(|| format!(
        "callers gave up on {hung_up} requests in the last {RECENT_MINUTES} minutes, before the answer came; give those tools a longer timeout, or let them send fewer requests at once. With `max_wait` below their timeout, they get a 429 at once instead"
    ))
}
