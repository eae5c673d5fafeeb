//! `nadeo-proxy check`: the settings and the rules in force, without touching the network.

use super::console::{note, say, table};
use super::error::CommandError;
use super::serve::NO_CREDENTIALS;
use crate::catalogue;
use crate::config::{Config, Layers, SETTINGS};
use crate::nadeo::Pattern;

pub(super) fn run(layers: Layers) -> Result<(), CommandError> {
    let config = Config::new(layers)?;
    config.check_exposure()?;
    let rows: Vec<_> = SETTINGS
        .iter()
        .map(|setting| row(&config, setting.name))
        .collect();
    say(table(&rows));
    match (&config.layers.file, crate::config::default_file()) {
        (Some(file), _) => say(format_args!("\nSettings file: {}", file.display())),
        (None, Some(file)) => say(format_args!(
            "\nNo settings file; {} would be read.",
            file.display()
        )),
        (None, None) => {}
    }
    print_rules(&config);
    super::check_clients::print(&config);
    for warning in [config.warnings(), config.routes.unused_fields()].concat() {
        note(format_args!("warning: {warning}"));
    }
    if config.credentials.is_empty() {
        note(format_args!("warning: {NO_CREDENTIALS}"));
    }
    Ok(())
}

fn print_rules(config: &Config) {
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
    for rule in &config.routes.user_rules {
        let pattern = Pattern::parse(Some(rule.api), &rule.path);
        if pattern.is_ok_and(|pattern| !catalogue::has_route_in(&pattern)) {
            note(format_args!(
                "warning: the rule at line {} is for no documented route; the nearest is {}",
                rule.line,
                catalogue::by_nearness(&rule.path)[0]
            ));
        }
    }
}

fn row(config: &Config, name: &str) -> Vec<String> {
    let value = config.layers.get(name);
    if name == "outbound_proxy"
        && !value.is_set()
        && let Some(variable) = config.outbound.source()
    {
        return vec![name.into(), "********".into(), variable.into()];
    }
    let shown = match config.rate {
        _ if value.is_set() => value.shown(),
        Some(rate) if name == "sustained_rate" => rate.sustained.to_string(),
        _ => "(not set)".into(),
    };
    vec![value.key.name(), shown, value.source()]
}
