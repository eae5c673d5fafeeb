//! A rules file, and how it changes the routes.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::api::Api;
use super::body_list::BodyList;
use super::lifetime::{Ends, OnceEnded};
use super::list::List;
use super::pattern::Pattern;
use super::route::{Route, Terms};

/// Each rule is a metric label and a step in every look-up.
const MAX_RULES: usize = 500;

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
    stale_while_revalidate: Option<String>,
    expires_in: Option<String>,
    once_ended: Option<OnceEndedRule>,
    reads: Option<bool>,
    changes: Option<Vec<String>>,
    list: Option<List>,
    /// For a route that takes either of two lists.
    second_list: Option<List>,
    body_list: Option<BodyList>,
    item_of: Option<String>,
    mentions: Option<BTreeMap<String, String>>,
    countdowns: Option<Vec<String>>,
    ends: Option<Vec<Ends>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OnceEndedRule {
    kind: String,
    cache: String,
}

/// An error names the line.
pub(super) fn apply(routes: &mut Vec<Route>, text: &str) -> Result<(), String> {
    let at = |offset: usize, problem: &str| {
        let line = text
            .bytes()
            .take(offset)
            .filter(|byte| *byte == b'\n')
            .count()
            + 1;
        format!("line {line}: {problem}")
    };
    let file: File = toml::from_str(text)
        .map_err(|error| at(error.span().map_or(0, |span| span.start), error.message()))?;
    if file.route.len() + file.labels.values().map(Vec::len).sum::<usize>() > MAX_RULES {
        return Err(format!(
            "holds more than {MAX_RULES} rules; `{{name}}` and `*` let one rule cover many paths"
        ));
    }
    for (api, paths) in file.labels {
        for path in paths {
            add(routes, Pattern::new(api, &path), &path);
        }
    }
    for rule in file.route {
        rule.get_ref()
            .apply(routes)
            .map_err(|problem| at(rule.span().start, &problem))?;
    }
    Ok(())
}

/// A new route starts from the terms that held for its paths before, and knows the IDs and
/// countdowns in the answers that it takes over.
fn add(routes: &mut Vec<Route>, pattern: Pattern, template: &str) {
    let covering = routes.iter().filter(|route| route.pattern.covers(&pattern));
    let wider = covering.min_by_key(|route| &route.pattern.segments);
    let Some(wider) = wider.filter(|wider| wider.pattern != pattern) else {
        return;
    };
    let mut new = Route::new(pattern, template);
    new.terms = wider.terms.clone();
    for old in routes.iter() {
        if old.pattern.overlaps(&new.pattern) && new.pattern.segments < old.pattern.segments {
            new.mentions.extend(old.mentions.clone());
            new.countdowns.extend(old.countdowns.clone());
        }
    }
    routes.push(new);
}

impl Rule {
    /// A rule changes only the fields that it names.
    fn apply(&self, routes: &mut Vec<Route>) -> Result<(), String> {
        let pattern = Pattern::parse(self.api, &self.path)?;
        self.check(&pattern)?;
        add(routes, pattern.clone(), &self.path);
        for route in routes
            .iter_mut()
            .filter(|route| pattern.covers(&route.pattern))
        {
            self.set_terms(&mut route.terms, &pattern)?;
            if route.pattern == pattern {
                self.describe(route);
            }
        }
        Ok(())
    }

    fn check(&self, pattern: &Pattern) -> Result<(), &'static str> {
        if self.second_list.is_some() && self.list.is_none() {
            return Err("`second_list` needs `list` beside it");
        }
        for list in self.list.iter().chain(&self.second_list) {
            list.check()?;
        }
        if self
            .changes
            .iter()
            .flatten()
            .any(|path| Pattern::parse(None, path).is_err())
        {
            return Err("`changes` must be a list of paths such as \"/api/token/club/*\"");
        }
        if self.item_of.is_some()
            && pattern.first_parameter() != pattern.segments.len().checked_sub(1)
        {
            return Err("`item_of` needs a `path` whose one `{name}` is its last segment");
        }
        Ok(())
    }

    fn set_terms(&self, terms: &mut Terms, pattern: &Pattern) -> Result<(), String> {
        if let Some(cache) = &self.cache {
            // A lifetime that is set by hand means just that, whatever the data says.
            terms.cache = duration("cache", cache)?;
            terms.expires_in = None;
            terms.once_ended = None;
            if terms.cache.is_zero() {
                terms.stale_while_revalidate = Duration::ZERO;
            }
        }
        if let Some(span) = &self.stale_while_revalidate {
            terms.stale_while_revalidate = duration("stale_while_revalidate", span)?;
        }
        if let Some(rule) = &self.once_ended {
            terms.once_ended = Some(OnceEnded {
                kind: rule.kind.clone(),
                cache: duration("once_ended.cache", &rule.cache)?,
                segment: pattern
                    .first_parameter()
                    .ok_or("`once_ended` needs a `{name}` in `path`, for the ID")?,
            });
        }
        if self.expires_in.is_some() {
            terms.expires_in.clone_from(&self.expires_in);
        }
        if self.changes.is_some() {
            terms.changes.clone_from(&self.changes);
        }
        terms.reads = self.reads.unwrap_or(terms.reads);
        Ok(())
    }

    fn describe(&self, route: &mut Route) {
        if self.list.is_some() {
            route.lists.clear();
        }
        route.lists.extend(
            self.list
                .iter()
                .chain(&self.second_list)
                .cloned()
                .map(Arc::new),
        );
        if self.body_list.is_some() {
            route.body_list.clone_from(&self.body_list);
        }
        if self.item_of.is_some() {
            route.item_of.clone_from(&self.item_of);
        }
        if let Some(mentions) = &self.mentions {
            route.mentions.clone_from(mentions);
        }
        if let Some(countdowns) = &self.countdowns {
            route.countdowns.clone_from(countdowns);
        }
        if let Some(ends) = &self.ends {
            route.ends.clone_from(ends);
        }
    }
}

fn duration(field: &str, text: &str) -> Result<Duration, String> {
    let span = humantime::parse_duration(text).map_err(|_| {
        format!("`{field}` must be a duration such as \"30s\" or \"1h\", or \"0s\" for none")
    })?;
    // Far longer than any use, and short enough to add to a time.
    Ok(span.min(Duration::from_secs(1 << 31)))
}
