//! What Nadeo's routes are: `config/openapi.json`, and look-ups in it. Nothing here does I/O.
//!
//! The file is parsed at the first look-up. Starting the proxy and forwarding a request make none.

mod document;
mod map_ids;
mod nearest;
mod operation;
mod schema;

use std::collections::HashSet;
use std::sync::LazyLock;

pub(crate) use map_ids::mixed_up_map;
pub(crate) use operation::{
    AccountKind, BodyField, NoItems, Operation, Paging, Parameter, ParameterSchema,
};
use operation::{is_placeholder, segments};

use crate::nadeo::Pattern;

/// OpenAPI 3.1.
pub(crate) const OPENAPI: &str = include_str!("../../config/openapi.json");

static OPERATIONS: LazyLock<Vec<Operation>> =
    LazyLock::new(|| document::parse(OPENAPI).expect("the tests parse the built-in catalogue"));

/// The file as `/_proxy/openapi.json` gives it, with `servers` leading back to that proxy.
///
/// A relative URL is right on any port and under any prefix, which the proxy cannot see. NSwag and
/// Postman do not resolve one, so the file stays as it is where its own address is right.
pub(crate) fn served_at(host: &[u8]) -> &'static str {
    static RELATIVE: LazyLock<String> = LazyLock::new(|| {
        OPENAPI.replacen(r#""url": "http://localhost:8420""#, r#""url": "..""#, 1)
    });
    match host {
        b"localhost:8420" => OPENAPI,
        _ => &RELATIVE,
    }
}

/// In the order of the file, which is by subject.
pub(crate) fn operations() -> &'static [Operation] {
    &OPERATIONS
}

/// The operations at a path that has no prefix or query, one for each method. A word beats a
/// `{name}`, so `/api/token/club/mine` is not `/api/token/club/{clubId}`.
pub(crate) fn find(path: &str) -> Vec<&'static Operation> {
    let matching = operations().iter().filter(|it| it.matches(path));
    let placeholders =
        |it: &&Operation| -> Vec<bool> { segments(&it.path).map(is_placeholder).collect() };
    let Some(best) = matching.clone().min_by_key(placeholders) else {
        return Vec::new();
    };
    matching.filter(|it| it.path == best.path).collect()
}

/// Whether the segment of `path` at `index`, from 0, is a word that some route has there after the
/// same beginning, in any letter case. Such a segment is the name of a route, and no ID.
pub(crate) fn is_route_word(path: &str, index: usize) -> bool {
    static WORDS: LazyLock<HashSet<String>> = LazyLock::new(|| {
        let all = operations().iter().flat_map(|it| segments(&it.path));
        let words = all.filter(|segment| !is_placeholder(segment));
        words.map(str::to_ascii_lowercase).collect()
    });
    // An ID is seldom any route's word, which spares the search.
    let segment = segments(path).nth(index).unwrap_or_default();
    if !WORDS.contains(&segment.to_ascii_lowercase()) {
        return false;
    }
    operations().iter().any(|operation| {
        let mut pairs = segments(&operation.path).zip(segments(path));
        let begins_alike = pairs
            .by_ref()
            .take(index)
            .all(|(ours, theirs)| is_placeholder(ours) || ours.eq_ignore_ascii_case(theirs));
        begins_alike
            && pairs.next().is_some_and(|(ours, theirs)| {
                !is_placeholder(ours) && ours.eq_ignore_ascii_case(theirs)
            })
    })
}

/// Whether some documented route has one of the pattern's paths.
pub(crate) fn has_route_in(pattern: &Pattern) -> bool {
    let mut routes = operations()
        .iter()
        .flat_map(|it| Pattern::parse(None, &it.path));
    routes.any(|route| route.overlaps(pattern))
}

/// Every operation, from the one that `path` is most like.
pub(crate) fn by_nearness(path: &str) -> Vec<&'static Operation> {
    let mut all: Vec<_> = operations().iter().collect();
    all.sort_by_cached_key(|it| (nearest::distance(path, it), it.deprecated));
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(path: &str) -> Vec<String> {
        find(path).iter().map(ToString::to_string).collect()
    }

    #[test]
    fn a_word_beats_a_placeholder_and_a_last_slash_makes_no_difference() {
        assert_eq!(found("/api/token/club/mine/"), ["GET /api/token/club/mine"]);
        assert_eq!(found("/api/token/club/7"), ["GET /api/token/club/{clubId}"]);
        assert_eq!(found("/maps/by-uid"), ["GET /maps/by-uid/"]);
        assert_eq!(
            found("/maps/favorites"),
            ["GET", "POST", "DELETE"].map(|method| format!("{method} /maps/favorites"))
        );
        for path in ["", "/", "/api/token/club//member", "/zones/1", "zones"] {
            assert_eq!(found(path), [""; 0], "{path}");
        }
    }

    #[test]
    fn a_word_counts_only_in_its_own_place() {
        for (path, index, is_word) in [
            ("/api/token/club/mine", 3, true),
            ("/api/token/Club/MINE/member", 3, true),
            ("/api/token/club/bucket", 3, true),
            ("/api/token/club/7/member/request", 5, true),
            ("/maps/by-account/", 1, true),
            ("/api/token/club/7", 3, false),
            ("/api/token/club/{clubId}", 3, false),
            ("/api/token/club/7/member/mine", 5, false),
            ("/api/token/map/mine", 3, false),
            ("/api/token/club", 3, false),
        ] {
            assert_eq!(is_route_word(path, index), is_word, "{path}");
        }
    }

    #[test]
    fn each_example_leads_back_to_its_own_operation() {
        for operation in operations() {
            let example = operation.example_target();
            let path = example.split('?').next().unwrap();
            assert!(found(path).contains(&operation.to_string()), "{example}");
            assert!(operation.misfit(path).is_none(), "{example}");
            assert_eq!(by_nearness(path)[0].path, operation.path);
        }
    }

    #[test]
    fn the_nearest_route_is_the_one_that_was_meant() {
        for (typed, meant) in [
            ("/zone", "/zones/"),
            ("/api/token/club/mien", "/api/token/club/mine"),
            (
                "/api/token/club/7/members",
                "/api/token/club/{clubId}/member",
            ),
            ("/api/token/clubs/7", "/api/token/club/{clubId}"),
            ("/api/club/7/activity", "/api/token/club/{clubId}/activity"),
            ("/api/token/map/get-multple", "/api/token/map/get-multiple"),
            ("/maps/by-uuid/", "/maps/by-uid/"),
            ("/accounts/clubtags", "/accounts/clubTags/"),
            ("/api/token/campaigns/month", "/api/token/campaign/month"),
            ("/api/displaynames", "/api/display-names"),
            (
                "/api/token/leaderboard/map/DemoMap_1/top",
                "/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top",
            ),
        ] {
            assert_eq!(by_nearness(typed)[0].path, meant, "{typed}");
        }
    }
}
