//! The route table: `config/routes.toml`, with the user's rules laid over it.
//!
//! The table is open. A path that it does not know is forwarded all the same, with no caching.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::api::Api;
use super::path::segments;
use super::pattern::Pattern;
use super::route::Route;
use super::rules::{self, RuleSummary};

const BUILT_IN: &str = include_str!("../../config/routes.toml");

#[derive(Debug)]
pub(crate) struct Routes {
    by_id: Vec<Arc<Route>>,
    /// From the most specific, ending in one that matches every path.
    by_api: [Vec<Arc<Route>>; 4],
    pub(crate) user_rules: Vec<RuleSummary>,
    /// About the user's rules. Each names its line.
    pub(crate) warnings: Vec<String>,
}

impl Routes {
    /// `user` is the text of `routes_file`, or empty. An error names the line.
    pub(crate) fn load(user: &str) -> Result<Self, String> {
        let mut routes = Api::ALL
            .map(|api| Route::new(Pattern::new(api, "/*"), "other"))
            .to_vec();
        rules::apply(&mut routes, BUILT_IN)?;
        let warnings = rules::apply(&mut routes, user)?;
        routes.sort_by(|a, b| a.pattern.segments.cmp(&b.pattern.segments));
        for (id, route) in routes.iter_mut().enumerate() {
            route.id = id;
        }
        for id in 0..routes.len() {
            routes[id].list_route = list_route(&routes[id], &routes)?;
        }
        let by_id: Vec<_> = routes.into_iter().map(Arc::new).collect();
        let by_api = Api::ALL.map(|api| {
            by_id
                .iter()
                .filter(|route| route.api == api)
                .cloned()
                .collect()
        });
        Ok(Self {
            by_id,
            by_api,
            user_rules: rules::summarise(user)?,
            warnings,
        })
    }

    /// A slash at the end of `path` makes no difference.
    pub(crate) fn find(&self, api: Api, path: &str) -> &Arc<Route> {
        let routes = &self.by_api[api as usize];
        let mut parts = Vec::with_capacity(12);
        parts.extend(segments(path));
        routes
            .iter()
            .find(|route| route.pattern.matches(&parts))
            .unwrap_or(&routes[routes.len() - 1])
    }

    /// In the order of their IDs.
    pub(crate) fn all(&self) -> &[Arc<Route>] {
        &self.by_id
    }

    /// The IDs of the routes that answer for some of these paths, or keep the items of one that does.
    pub(crate) fn serving(&self, paths: &Pattern) -> BTreeSet<usize> {
        let routes = &self.by_api[paths.api as usize];
        // Routes after the first that covers all the paths are never reached.
        let last = routes
            .iter()
            .position(|route| route.pattern.covers(paths))
            .unwrap_or(routes.len());
        routes
            .iter()
            .take(last + 1)
            .filter(|route| route.pattern.overlaps(paths))
            .flat_map(|route| route.list_route.into_iter().chain([route.id]))
            .collect()
    }

    /// For each field in the rules that is accepted and does nothing, what to do about it.
    pub(crate) fn unused_fields(&self) -> Vec<String> {
        let mut notes = Vec::new();
        for route in &self.by_id {
            let path = &route.template;
            if route.lists.iter().any(|list| list.same_as.is_some()) {
                notes.push(format!(
                    "`list.same_as` in the rule for {path} shares nothing, since each list route keeps its own items; remove it"
                ));
            }
            let lists = route.list_route.map(|id| &self.by_id[id].lists);
            if lists.is_some_and(|lists| !lists.iter().any(|list| list.has_plain_items())) {
                notes.push(format!(
                    "`same_item_as` for {path} shares nothing, since its list has `requires`, `beside` or the shape `object`; set it to \"\""
                ));
            }
            if route.item_of.is_some() && route.item_of != route.same_item_as {
                notes.push(format!(
                    "`item_of` in the rule for {path} shares nothing; if both routes give the very same item, write `same_item_as` in its place"
                ));
            }
        }
        notes
    }
}

/// The ID of the route that `same_item_as` names.
fn list_route(route: &Route, routes: &[Route]) -> Result<Option<usize>, String> {
    let Some(path) = &route.same_item_as else {
        return Ok(None);
    };
    let pattern = Pattern::new(route.api, path);
    let is_list = |other: &&Route| {
        other.pattern == pattern && !other.template.contains(['{', '*']) && !other.lists.is_empty()
    };
    let other = routes.iter().find(is_list).ok_or_else(|| {
        format!(
            "`same_item_as` for {} names {path}, which is no list route of its API",
            route.template
        )
    })?;
    Ok(Some(other.id))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn find(routes: &Routes, path: &str) -> Arc<Route> {
        Arc::clone(routes.find(Api::from_path(path), path))
    }

    #[test]
    fn the_most_specific_route_wins_with_or_without_a_last_slash() {
        let routes = Routes::load("").unwrap();
        for (path, template, minutes) in [
            ("/maps/by-uid", "/maps/by-uid/", 60),
            ("/zones/", "/zones/", 24 * 60),
            ("/maps/abc", "/maps/{mapId}", 60),
            ("/maps/favorites", "/maps/favorites/*", 0),
            ("/maps/by-author", "/maps/by-author", 0),
            ("/api/token/map/abc", "/api/token/map/{mapUid}", 60),
            ("/api/token/map/favorite", "/api/token/map/favorite/*", 0),
            ("/api/token/campaign/month", "/api/token/campaign/month", 60),
            ("/maps/by-account/", "/maps/by-account/", 0),
            ("/never/heard/of", "other", 0),
            ("/", "other", 0),
        ] {
            let route = find(&routes, path);
            assert_eq!(
                (&*route.template, route.terms.cache),
                (template, Duration::from_mins(minutes)),
                "{path}"
            );
        }
    }

    #[test]
    fn a_user_rule_changes_only_the_fields_that_it_names() {
        let rules = "[[route]]\npath = '/maps/by-uid'\ncache = '1h'\n[[route]]\npath = '/api/token/leaderboard/*'\ncache = '5s'";
        let routes = Routes::load(rules).unwrap();
        let maps = find(&routes, "/maps/by-uid/");
        assert!(!maps.lists.is_empty() && maps.terms.cache == Duration::from_hours(1));
        assert_eq!(
            find(&routes, "/api/token/leaderboard/group/g/map/m/top")
                .terms
                .cache
                .as_secs(),
            5
        );
        assert!(
            find(&routes, "/api/token/leaderboard/trophy/player")
                .terms
                .reads
        );
    }

    #[test]
    fn a_list_whose_items_do_not_stand_alone_loads_and_is_said_to_share_nothing() {
        let rules = "[[route]]\npath = '/api/token/map/get-multiple'\nlist = { commas = 'l', ids = 'uid', answer = { shape = 'object' } }";
        let notes = Routes::load(rules).unwrap().unused_fields();
        assert!(notes[0].starts_with("`same_item_as` for /api/token/map/{mapUid}"));
        assert!(Routes::load("").unwrap().unused_fields().is_empty());
    }

    #[test]
    fn a_mistake_names_its_line() {
        for (rules, expected) in [
            (
                "\n[[route]]\npath = '/a'\ncache = 'soon'",
                "line 4: `cache`",
            ),
            (
                "[[route]]\npath = '/a'\nttl = '1s'",
                "line 3: unknown field `ttl`",
            ),
            (
                "[[route]]\npath = '/maps/by-uid/'\nlist.order = 'random'",
                "line 1: in `list`: unknown variant `random`",
            ),
            (
                "[[route]]\npath = '/a/{id}'\nsame_item_as = '/zones/'",
                "`same_item_as` for /a/{id} names /zones/",
            ),
            ("[[route]]\npath = 'https://host/a'", "line 1: `path`"),
            (
                "[[route]]\npath = '/live/api/token/*'",
                "line 1: `path` is Nadeo's own",
            ),
        ] {
            let error = Routes::load(rules).unwrap_err();
            assert!(error.starts_with(expected), "{error}");
        }
    }
}
