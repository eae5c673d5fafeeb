//! The part of `check` that lists the user's rules, and warns of paths that were probably not meant.

use http::Method;

use super::console::{note, say, table};
use crate::catalogue::{self, Operation};
use crate::config::Config;
use crate::nadeo::path::segments;
use crate::nadeo::{Api, Pattern, RuleSummary};

pub(super) fn print(config: &Config) {
    let file = config.layers.get("routes_file");
    if !file.is_set() {
        return;
    }
    if config.routes.user_rules.is_empty() {
        return note("warning: `routes_file` holds no rule; each begins with [[route]]");
    }
    let rules = config.routes.user_rules.iter();
    let rows: Vec<_> = rules
        .map(|rule| {
            let line = format!("line {}", rule.line);
            let api = rule.api.name().to_owned();
            vec![line, api, rule.path.clone(), rule.fields.clone()]
        })
        .collect();
    say(format_args!("\nYour rules, from {}:", file.shown()));
    say(table(&rows));
    warn(&config.routes.user_rules);
}

fn warn(rules: &[RuleSummary]) {
    let parsed = |rule: &RuleSummary| Pattern::parse(Some(rule.api), &rule.path).ok();
    let rules: Vec<_> = rules
        .iter()
        .filter_map(|it| Some((it, parsed(it)?)))
        .collect();
    for (index, (rule, pattern)) in rules.iter().enumerate() {
        let line = rule.line;
        if !catalogue::has_route_in(pattern) {
            note(format_args!(
                "warning: the rule at line {line} is for no documented route; the nearest is {}",
                catalogue::by_nearness(&rule.path)[0]
            ));
        }
        if rule.cache.is_none_or(|cache| cache.is_zero()) {
            continue;
        }
        let has_later_rule = |operation: &Operation| {
            let mut later = rules[index + 1..].iter();
            later.any(|(rule, pattern)| rule.cache.is_some() && covers(pattern, operation))
        };
        let others = taken_for_an_id(pattern).filter(|it| !has_later_rule(it));
        let paths: Vec<_> = others.map(|it| it.path.as_str()).collect();
        if !paths.is_empty() {
            note(format_args!(
                "warning: the rule at line {line} also caches {}, since a name in braces stands for any word; to keep such a route live, add a rule for it below, with cache = \"0s\"",
                paths.join(", ")
            ));
        }
    }
}

/// The reads that have a word of their own where the pattern has a `{name}`.
fn taken_for_an_id(pattern: &Pattern) -> impl Iterator<Item = &'static Operation> {
    let is_word = |segment: &[u8]| !segment.starts_with(b"{");
    catalogue::operations().iter().filter(move |operation| {
        let has_word_at = |index| segments(&operation.path).nth(index).is_some_and(is_word);
        operation.method == Method::GET
            && covers(pattern, operation)
            && pattern.parameters().any(has_word_at)
    })
}

fn covers(pattern: &Pattern, operation: &Operation) -> bool {
    pattern.api() == Api::from_path(&operation.path)
        && pattern.matches(&Vec::from_iter(segments(&operation.path)))
}
