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
use super::route::{Route, RouteTerms};
use crate::toml_file::{self, DurationField, WithWarnings};

/// Each rule is a metric label and a step in every look-up.
const MAX_RULES: usize = 500;
const HEADING: &str = "[[route]]";

/// A rule as it was understood, for `check` to print.
#[derive(Debug)]
pub(crate) struct RuleSummary {
    pub(crate) line: usize,
    pub(crate) api: Api,
    pub(crate) path: String,
    /// How long it lets a copy be served, if it says.
    pub(crate) cache: Option<Duration>,
    /// Its other fields, as TOML on one line.
    pub(crate) fields: String,
}

/// The same file, with each rule as a plain table.
#[derive(Deserialize)]
struct RuleTables {
    #[serde(default)]
    route: Vec<toml::Table>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RulesFile {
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
    cache: Option<DurationField>,
    stale_while_revalidate: Option<DurationField>,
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
    cache: DurationField,
}

/// Gives the warnings. They and an error name the line.
pub(super) fn apply(routes: &mut Vec<Route>, text: &str) -> Result<Vec<String>, String> {
    let WithWarnings {
        contents: file,
        warnings,
    } = toml_file::read::<RulesFile>(text, HEADING)?;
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
            .map_err(|problem| toml_file::at(text, rule.span().start, problem))?;
    }
    Ok(warnings)
}

/// For a file that [`apply`] has accepted.
pub(super) fn summarise(text: &str) -> Result<Vec<RuleSummary>, String> {
    let rules = toml_file::read::<RulesFile>(text, HEADING)?.contents.route;
    let tables = toml_file::read::<RuleTables>(text, HEADING)?.contents.route;
    let summary = |(rule, table): (Spanned<Rule>, toml::Table)| {
        let line = toml_file::line_at(text.as_bytes(), rule.span().start);
        let Rule {
            api,
            path,
            cache,
            stale_while_revalidate,
            ..
        } = rule.into_inner();
        let fields: Vec<_> = table
            .iter()
            .filter(|(name, _)| !["api", "path"].contains(&name.as_str()))
            .map(|(name, value)| format!("{name} = {value}"))
            .collect();
        RuleSummary {
            line,
            api: api.unwrap_or_else(|| Api::from_path(&path)),
            path,
            cache: [cache, stale_while_revalidate]
                .into_iter()
                .flatten()
                .map(|it| it.0)
                .max(),
            fields: fields.join(", "),
        }
    };
    Ok(rules.into_iter().zip(tables).map(summary).collect())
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
            && pattern.parameters().next() != pattern.segments.len().checked_sub(1)
        {
            return Err("`same_item_as` needs a `path` whose one `{name}` is its last segment");
        }
        Ok(())
    }

    fn set_terms(&self, terms: &mut RouteTerms, pattern: &Pattern) -> Result<(), String> {
        if let Some(DurationField(cache)) = self.cache {
            // A lifetime that is set by hand needs nothing of the data, but still ends with it.
            terms.cache = cache;
            terms.needs_expiry = false;
            terms.once_ended = None;
            if terms.cache.is_zero() {
                terms.stale_while_revalidate = Duration::ZERO;
            }
        }
        if let Some(DurationField(span)) = self.stale_while_revalidate {
            terms.stale_while_revalidate = span;
        }
        if let Some(rule) = &self.once_ended {
            terms.once_ended = Some(OnceEnded {
                kind: rule.kind.clone(),
                cache: rule.cache.0,
                segment: pattern
                    .parameters()
                    .next()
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
        let mistake =
            |error: toml::de::Error| format!("in `list`: {}", toml_file::explain_in_table(&error));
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
