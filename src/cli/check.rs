//! `nadeo-proxy check`: the settings and the rules in force, without touching the network.

use super::console::{note, say, table};
use super::error::CommandError;
use super::serve::NO_CREDENTIALS;
use crate::config::{Config, Layers, SETTINGS};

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
    super::check_rules::print(&config);
    super::check_clients::print(&config);
    for warning in [config.warnings(), config.routes.unused_fields()].concat() {
        note(format_args!("warning: {warning}"));
    }
    if config.credentials.is_empty() {
        note(format_args!("warning: {NO_CREDENTIALS}"));
    }
    Ok(())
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
