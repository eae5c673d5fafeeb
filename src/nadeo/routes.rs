//! The route table: `config/routes.toml`, with the user's rules laid over it.
//!
//! The table is open. A path that it does not know is forwarded all the same, with no caching.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::api::Api;
use super::body_list::BodyList;
use super::list::List;
use super::path::{is_under, segments};

const BUILT_IN: &str = include_str!("../../config/routes.toml");
/// Each rule is a metric label and a step in every look-up.
const MAX_RULES: usize = 500;

#[derive(Clone, Debug)]
pub(crate) struct Route {
    /// Unique within the table.
    pub(crate) id: usize,
    pub(crate) api: Api,
    /// `{name}` stands for one segment and a final `*` for the rest. Also the metric label.
    pub(crate) template: Arc<str>,
    segments: Vec<Segment>,
    /// How long an answer stays fresh. Zero keeps the route live.
    pub(crate) cache: Duration,
    /// A POST here changes nothing.
    pub(crate) reads: bool,
    pub(crate) list: Option<Arc<List>>,
    pub(crate) body_list: Option<BodyList>,
}

/// Ordered from the most specific.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Segment {
    Literal(String),
    Any,
    Rest,
}

/// For each API, its routes from the most specific, ending in one that matches every path.
#[derive(Debug)]
pub(crate) struct Routes([Vec<Arc<Route>>; 4]);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(default)]
    route: Vec<Spanned<Rule>>,
    /// Routes that need nothing but a metric label.
    #[serde(default)]
    labels: HashMap<Api, Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Rule {
    api: Option<Api>,
    path: String,
    cache: Option<String>,
    reads: Option<bool>,
    list: Option<List>,
    body_list: Option<BodyList>,
}

impl Routes {
    /// `user` is the text of `routes_file`, or empty. An error names the line.
    pub(crate) fn load(user: &str) -> Result<Self, String> {
        let other = |api| Route {
            template: "other".into(),
            ..Route::new(api, "/*")
        };
        let mut routes = Api::ALL.map(other).to_vec();
        apply(&mut routes, BUILT_IN)?;
        apply(&mut routes, user)?;
        routes.sort_by(|a, b| a.segments.cmp(&b.segments));
        for (id, route) in routes.iter_mut().enumerate() {
            route.id = id;
        }
        Ok(Self(Api::ALL.map(|api| {
            routes
                .iter()
                .filter(|route| route.api == api)
                .cloned()
                .map(Arc::new)
                .collect()
        })))
    }

    /// A slash at the end of `path` makes no difference.
    pub(crate) fn find(&self, api: Api, path: &str) -> &Arc<Route> {
        let routes = &self.0[api as usize];
        let mut split = Vec::with_capacity(12);
        split.extend(segments(path));
        routes
            .iter()
            .find(|route| route.matches(&split))
            .unwrap_or(&routes[routes.len() - 1])
    }
}

/// A rule changes the fields that it names, on its own route and on each one that it covers.
fn apply(routes: &mut Vec<Route>, text: &str) -> Result<(), String> {
    let at = |offset: usize, problem: &str| {
        format!(
            "line {}: {problem}",
            text.bytes().take(offset).filter(|b| *b == b'\n').count() + 1
        )
    };
    let file: File = toml::from_str(text)
        .map_err(|error| at(error.span().map_or(0, |span| span.start), error.message()))?;
    if file.route.len() + file.labels.values().map(Vec::len).sum::<usize>() > MAX_RULES {
        return Err(format!(
            "holds more than {MAX_RULES} rules; `{{name}}` and `*` let one rule cover many paths"
        ));
    }
    for (api, paths) in file.labels {
        paths
            .iter()
            .for_each(|path| add(routes, Route::new(api, path)));
    }
    for rule in file.route {
        let start = rule.span().start;
        apply_rule(routes, rule.into_inner()).map_err(|problem| at(start, problem))?;
    }
    Ok(())
}

fn apply_rule(routes: &mut Vec<Route>, rule: Rule) -> Result<(), &'static str> {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/{}-_.~".contains(&byte);
    let path = rule.path.strip_suffix("/*").unwrap_or(&rule.path);
    if !rule.path.starts_with('/') || path.len() > 200 || !path.bytes().all(plain) {
        return Err(
            "`path` must look like \"/api/token/club/{clubId}/*\": no host, no query, `*` only at the end",
        );
    }
    if Api::ALL
        .iter()
        .any(|api| is_under(&rule.path[1..], api.name()))
    {
        return Err(
            "`path` is Nadeo's own, with no /core/, /live/, /meet/ or /oauth/ prefix; `api` names the API",
        );
    }
    let cache = rule
        .cache
        .as_deref()
        .map(humantime::parse_duration)
        .transpose();
    let cache = cache
        .map_err(|_| "`cache` must be a duration such as \"30s\" or \"1h\", or \"0s\" for none")?;
    rule.list.as_ref().map(List::check).transpose()?;

    let new = Route::new(
        rule.api.unwrap_or_else(|| Api::from_path(&rule.path)),
        &rule.path,
    );
    add(routes, new.clone());
    for route in routes.iter_mut().filter(|route| new.covers(route)) {
        route.cache = cache.unwrap_or(route.cache);
        route.reads = rule.reads.unwrap_or(route.reads);
        if route.segments == new.segments && rule.list.is_some() {
            route.list = rule.list.clone().map(Arc::new);
        }
        if route.segments == new.segments && rule.body_list.is_some() {
            route.body_list.clone_from(&rule.body_list);
        }
    }
    Ok(())
}

/// A new route starts from what held for its paths before.
fn add(routes: &mut Vec<Route>, new: Route) {
    let wider = routes
        .iter()
        .filter(|route| route.covers(&new))
        .min_by_key(|route| &route.segments);
    if let Some(wider) = wider.filter(|wider| wider.segments != new.segments) {
        routes.push(Route {
            cache: wider.cache,
            reads: wider.reads,
            ..new
        });
    }
}

fn parts(path: &str) -> impl Iterator<Item = &str> {
    path.split_terminator('/').skip(1)
}

impl Route {
    fn new(api: Api, template: &str) -> Self {
        let segment = |part: &str| match part {
            "*" => Segment::Rest,
            _ if part.starts_with('{') => Segment::Any,
            _ => Segment::Literal(part.to_owned()),
        };
        let segments = parts(template).map(segment).collect();
        Self {
            id: 0,
            api,
            template: template.into(),
            segments,
            cache: Duration::ZERO,
            reads: false,
            list: None,
            body_list: None,
        }
    }

    /// Whether this stands for a whole family of routes, not for one.
    pub(crate) fn is_family(&self) -> bool {
        self.segments.last() == Some(&Segment::Rest)
    }

    fn matches(&self, parts: &[&[u8]]) -> bool {
        self.spans(parts.len())
            && self
                .segments
                .iter()
                .zip(parts)
                .all(|(segment, part)| match segment {
                    Segment::Literal(text) => text.as_bytes() == *part,
                    Segment::Any | Segment::Rest => true,
                })
    }

    /// Whether every path of `other` is one of this route's.
    fn covers(&self, other: &Self) -> bool {
        self.api == other.api
            && self.spans(other.segments.len())
            && self
                .segments
                .iter()
                .zip(&other.segments)
                .all(|(mine, theirs)| match mine {
                    Segment::Literal(_) => mine == theirs,
                    Segment::Any => *theirs != Segment::Rest,
                    Segment::Rest => true,
                })
    }

    fn spans(&self, parts: usize) -> bool {
        if self.is_family() {
            parts + 1 >= self.segments.len()
        } else {
            parts == self.segments.len()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(routes: &Routes, path: &str) -> Arc<Route> {
        Arc::clone(routes.find(Api::from_path(path), path))
    }

    #[test]
    fn the_most_specific_route_wins_with_or_without_a_last_slash() {
        let routes = Routes::load("").unwrap();
        for (path, template, minutes) in [
            ("/maps/by-uid", "/maps/by-uid/", 10),
            ("/zones/", "/zones/", 24 * 60),
            ("/maps/abc", "/maps/{mapId}", 10),
            ("/maps/favorites", "/maps/favorites/*", 0),
            ("/maps/by-author", "/maps/by-author", 0),
            ("/api/token/map/abc", "/api/token/map/{mapUid}", 10),
            ("/api/token/map/favorite", "/api/token/map/favorite/*", 0),
            ("/api/token/campaign/month", "/api/token/campaign/month", 0),
            ("/never/heard/of", "other", 0),
            ("/", "other", 0),
        ] {
            let route = find(&routes, path);
            assert_eq!(
                (&*route.template, route.cache),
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
        assert!(maps.list.is_some() && maps.cache == Duration::from_hours(1));
        assert_eq!(
            find(&routes, "/api/token/leaderboard/group/g/map/m/top")
                .cache
                .as_secs(),
            5
        );
        assert!(find(&routes, "/api/token/leaderboard/trophy/player").reads);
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
