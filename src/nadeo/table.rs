//! The route table: `config/routes.toml`, with the user's rules laid over it.
//!
//! The table is open. A path that it does not know is forwarded all the same, with no caching.

use std::sync::Arc;

use super::api::Api;
use super::path::segments;
use super::pattern::Pattern;
use super::route::{Route, Twin};
use super::rules;

const BUILT_IN: &str = include_str!("../../config/routes.toml");

#[derive(Debug)]
pub(crate) struct Routes {
    by_id: Vec<Arc<Route>>,
    /// From the most specific, ending in one that matches every path.
    by_api: [Vec<Arc<Route>>; 4],
}

impl Routes {
    /// `user` is the text of `routes_file`, or empty. An error names the line.
    pub(crate) fn load(user: &str) -> Result<Self, String> {
        let mut routes = Api::ALL
            .map(|api| Route::new(Pattern::new(api, "/*"), "other"))
            .to_vec();
        rules::apply(&mut routes, BUILT_IN)?;
        rules::apply(&mut routes, user)?;
        routes.sort_by(|a, b| a.pattern.segments.cmp(&b.pattern.segments));
        for (id, route) in routes.iter_mut().enumerate() {
            route.id = id;
        }
        link_twins(&mut routes)?;
        let by_id: Vec<_> = routes.into_iter().map(Arc::new).collect();
        let by_api = Api::ALL.map(|api| {
            by_id
                .iter()
                .filter(|route| route.api == api)
                .cloned()
                .collect()
        });
        Ok(Self { by_id, by_api })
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

    /// The routes that answer for some of these paths.
    pub(crate) fn serving<'a>(
        &'a self,
        paths: &'a Pattern,
    ) -> impl Iterator<Item = &'a Arc<Route>> {
        let routes = &self.by_api[paths.api as usize];
        // Nothing gets past the first route that takes them all.
        let last = routes
            .iter()
            .position(|route| route.pattern.covers(paths))
            .unwrap_or(routes.len());
        routes
            .iter()
            .take(last + 1)
            .filter(|route| route.pattern.overlaps(paths))
    }
}

/// Makes `same_as` and `item_of` known at both of their ends.
fn link_twins(routes: &mut [Route]) -> Result<(), String> {
    let mut links = Vec::new();
    for route in routes.iter() {
        let lists = route
            .lists
            .iter()
            .filter_map(|list| Some((list.parameter(), list.same_as.as_ref()?)));
        for (own_parameter, path) in lists.chain(route.item_of.as_ref().map(|path| ("", path))) {
            let pattern = Pattern::new(route.api, path);
            let other = routes
                .iter()
                .find(|other| other.pattern == pattern && !other.pattern.is_family());
            let Some((other, list)) = other.and_then(|other| Some((other, other.lists.first()?)))
            else {
                return Err(format!(
                    "the rule for {} names {path}, which is no list route of its API",
                    route.template
                ));
            };
            let twin = Twin {
                own_parameter: own_parameter.to_owned(),
                route: other.id,
                parameter: list.parameter().to_owned(),
            };
            links.push((route.id, twin));
        }
    }
    for (id, twin) in links {
        let back = Twin {
            own_parameter: twin.parameter.clone(),
            route: id,
            parameter: twin.own_parameter.clone(),
        };
        routes[twin.route].twins.push(back);
        routes[id].twins.push(twin);
    }
    Ok(())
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
    fn a_mistake_names_its_line() {
        for (rules, expected) in [
            (
                "\n[[route]]\npath = '/a'\ncache = 'soon'",
                "line 2: `cache`",
            ),
            (
                "[[route]]\npath = '/a'\nttl = '1s'",
                "line 3: unknown field `ttl`",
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
