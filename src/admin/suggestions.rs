//! The rules that would have saved requests. Each is for one documented route, and changes no other.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use http::Method;

use super::report::Suggestion;
use crate::catalogue::{self, Operation};
use crate::clock::format_duration;
use crate::nadeo::path::segments;
use crate::nadeo::{Api, Pattern, Route, Routes};
use crate::telemetry::{Repeated, Saving};

const MAX_SUGGESTIONS: usize = 3;
const WEEK: u64 = Duration::from_hours(7 * 24).as_secs();
/// Nadeo's first answer about a club member's own record may be wrong, and the next corrects it.
const OWN_RECORD_ENDS: &str = "/club/{clubId}";

/// Those that save the most come first.
pub(super) fn suggest(repeated: &[Repeated], routes: &Routes) -> Vec<Suggestion> {
    let mut all: Vec<_> = repeated
        .iter()
        .filter_map(|repeated| suggestion(repeated, routes))
        .collect();
    all.sort_by_key(|it| (Reverse(it.repeats), it.path.clone()));
    let mut best: Vec<Suggestion> = Vec::new();
    for suggestion in all {
        if best.len() < MAX_SUGGESTIONS && best.iter().all(|it| it.path != suggestion.path) {
            best.push(suggestion);
        }
    }
    best
}

/// For all of the route if that is safe. `/api/token/club/{clubId}` is not, since a rule takes
/// `mine` for an ID, so there it is for one club.
fn suggestion(repeated: &Repeated, routes: &Routes) -> Option<Suggestion> {
    let route = &repeated.route;
    let found = catalogue::find(&repeated.path);
    let operation = found.into_iter().find(|it| it.method == Method::GET)?;
    let is_own_record =
        operation.path.contains("/leaderboard/") && operation.path.ends_with(OWN_RECORD_ENDS);
    if is_own_record || Api::from_path(&operation.path) != route.api {
        return None;
    }
    let with = |path: &str, saving: Saving| {
        let pattern = Pattern::parse(None, path).ok()?;
        if covers_other_operation(&pattern, operation) || covers_other_rule(&pattern, route, routes)
        {
            return None;
        }
        Some(Suggestion {
            route: Arc::clone(&route.template),
            path: path.to_owned(),
            repeats: saving.requests,
            max_age: saving.lifetime.as_secs(),
            rule: rule(path, &pattern, route, saving.lifetime)?,
        })
    };
    with(&operation.path, repeated.saving)
        .or_else(|| with(&repeated.path, repeated.saving_on_path?))
}

fn covers_other_operation(pattern: &Pattern, own: &Operation) -> bool {
    let mut others = catalogue::operations().iter();
    // Such as `/api/token/club/mine`, which has a word where this one has an ID.
    others.any(|other| {
        other.path != own.path && pattern.matches(&segments(&other.path).collect::<Vec<_>>())
    })
}

/// Such as the owner's rule for one club, which a later rule for all clubs would replace.
fn covers_other_rule(pattern: &Pattern, own: &Route, routes: &Routes) -> bool {
    let mut serving = routes.serving(pattern).into_iter();
    serving.any(|id| id != own.id && Some(id) != own.list_route)
}

/// `cache` cancels `once_ended`, so the rule says that again. `None` if it cannot.
fn rule(path: &str, pattern: &Pattern, route: &Route, lifetime: Duration) -> Option<String> {
    let lifetime = format_duration(lifetime);
    let mut rule = format!("[[route]]\npath = \"{path}\"\ncache = \"{lifetime}\"\n");
    if let Some(ended) = &route.terms.once_ended {
        if pattern.parameters().next() != Some(ended.segment) {
            return None;
        }
        let kind = toml::Value::from(ended.kind.as_str());
        let cache = match ended.cache.as_secs() {
            seconds if seconds % WEEK == 0 => format!("{}w", seconds / WEEK),
            seconds => format!("{seconds}s"),
        };
        rule += &format!("once_ended = {{ kind = {kind}, cache = \"{cache}\" }}\n");
    }
    Some(rule)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn example_path(operation: &Operation) -> String {
        let target = operation.example_target();
        target.split('?').next().unwrap().to_owned()
    }

    fn route_at<'a>(routes: &'a Routes, path: &str) -> &'a Arc<Route> {
        routes.find(Api::from_path(path), path)
    }

    #[test]
    fn the_rule_for_any_live_route_changes_only_that_routes_cache() {
        let before = Routes::load("").unwrap();
        let saving = Saving {
            lifetime: Duration::from_mins(1),
            requests: 3,
        };
        let reads = || {
            catalogue::operations()
                .iter()
                .filter(|it| it.method == Method::GET)
        };
        let mut without_rule = Vec::new();
        for operation in reads() {
            let path = example_path(operation);
            let route = Arc::clone(route_at(&before, &path));
            if !route.terms.cache.is_zero() {
                continue;
            }
            let repeated = Repeated {
                route,
                saving,
                path,
                saving_on_path: Some(saving),
            };
            let Some(Suggestion { rule, .. }) = suggestion(&repeated, &before) else {
                without_rule.push(operation.path.as_str());
                continue;
            };
            let after = Routes::load(&rule).unwrap();
            for other in reads() {
                let path = example_path(other);
                let mut expected = route_at(&before, &path).terms.clone();
                if other.path == operation.path {
                    expected.cache = saving.lifetime;
                }
                let found = &route_at(&after, &path).terms;
                assert_eq!(
                    format!("{found:?}"),
                    format!("{expected:?}"),
                    "{path} under {rule}"
                );
            }
        }
        assert_eq!(
            without_rule,
            [
                "/api/token/leaderboard/group/{groupUid}/map/{mapUid}/club/{clubId}",
                "/api/token/leaderboard/group/{groupUid}/club/{clubId}",
            ]
        );
    }
}
