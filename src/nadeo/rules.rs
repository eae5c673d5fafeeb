//! A rules file, and how it changes the routes.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use toml::Spanned;

use super::api::Api;
use super::body_list::BodyList;
use super::field::Field;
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
    expires_in: Option<Field>,
    once_ended: Option<OnceEndedRule>,
    reads: Option<bool>,
    changes: Option<Vec<String>>,
    /// A whole [`List`], or only its `order`.
    list: Option<toml::Table>,
    /// For a route that takes either of two lists.
    second_list: Option<List>,
    body_list: Option<BodyList>,
    same_item_as: Option<String>,
    item_of: Option<String>,
    mentions: Option<BTreeMap<String, String>>,
    countdowns: Option<Vec<Field>>,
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
            for (field, kind) in &old.mentions {
                new.mentions.retain(|(known, _)| known.name != field.name);
                new.mentions.push((field.clone(), kind.clone()));
            }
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
                self.describe(route)?;
            }
        }
        Ok(())
    }

    fn check(&self, pattern: &Pattern) -> Result<(), &'static str> {
        if self.second_list.is_some() && self.list.is_none() {
            return Err("`second_list` needs `list` beside it");
        }
        if self
            .changes
            .iter()
            .flatten()
            .any(|path| Pattern::parse(None, path).is_err())
        {
            return Err("`changes` must be a list of paths such as \"/api/token/club/*\"");
        }
        if self.same_item_as.is_some()
            && pattern.first_parameter() != pattern.segments.len().checked_sub(1)
        {
            return Err("`same_item_as` needs a `path` whose one `{name}` is its last segment");
        }
        Ok(())
    }

    fn set_terms(&self, terms: &mut Terms, pattern: &Pattern) -> Result<(), String> {
        if let Some(cache) = &self.cache {
            // A lifetime that is set by hand needs nothing of the data, but still ends with it.
            terms.cache = duration("cache", cache)?;
            terms.needs_expiry = false;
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
            terms.needs_expiry = true;
        }
        if self.changes.is_some() {
            terms.changes.clone_from(&self.changes);
        }
        terms.reads = self.reads.unwrap_or(terms.reads);
        Ok(())
    }

    fn describe(&self, route: &mut Route) -> Result<(), String> {
        if let Some(table) = &self.list {
            route.lists = self.lists(table, &route.lists)?;
        }
        if let Some(path) = &self.same_item_as {
            route.same_item_as = Some(path.clone()).filter(|path| !path.is_empty());
        }
        if self.body_list.is_some() {
            route.body_list.clone_from(&self.body_list);
        }
        if self.item_of.is_some() {
            route.item_of.clone_from(&self.item_of);
        }
        if let Some(mentions) = &self.mentions {
            let mentions = mentions.clone().into_iter();
            route.mentions = mentions.map(|(name, kind)| (name.into(), kind)).collect();
        }
        if let Some(countdowns) = &self.countdowns {
            route.countdowns.clone_from(countdowns);
        }
        if let Some(ends) = &self.ends {
            route.ends.clone_from(ends);
        }
        Ok(())
    }

    /// A `list` that names only `order` changes the lists from `before`. Any other replaces them.
    fn lists(&self, table: &toml::Table, before: &[Arc<List>]) -> Result<Vec<Arc<List>>, String> {
        let mistake = |error: toml::de::Error| format!("in `list`: {}", error.message());
        let mut lists: Vec<List> = Vec::new();
        match table.get("order") {
            Some(order) if table.len() == 1 && !before.is_empty() => {
                let order = Some(order.clone().try_into().map_err(mistake)?);
                for list in before {
                    let mut list = List::clone(list);
                    list.order = order;
                    lists.push(list);
                }
            }
            _ => lists.push(table.clone().try_into().map_err(mistake)?),
        }
        lists.extend(self.second_list.clone());
        lists.iter().try_for_each(List::check)?;
        Ok(lists.into_iter().map(Arc::new).collect())
    }
}

fn duration(field: &str, text: &str) -> Result<Duration, String> {
    let span = humantime::parse_duration(text).map_err(|_| {
        format!("`{field}` must be a duration such as \"30s\" or \"1h\", or \"0s\" for none")
    })?;
    // Far longer than any use, and short enough to add to a time.
    Ok(span.min(Duration::from_secs(1 << 31)))
}
