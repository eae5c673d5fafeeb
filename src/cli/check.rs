//! `nadeo-proxy check`: the settings in force, without touching the network.

use super::serve::NO_CREDENTIALS;
use super::{CommandError, note, say, table};
use crate::config::{Config, Layers, SETTINGS};

pub(super) fn run(layers: Layers) -> Result<(), CommandError> {
    let config = Config::new(layers)?;
    config.check_exposure()?;
    let row = |name: &str| {
        let value = config.layers.get(name);
        let shown = match (name, config.rate) {
            _ if value.is_set() => value.shown(),
            ("sustained_rate", Some(rate)) => rate.sustained.to_string(),
            _ => "(not set)".into(),
        };
        vec![value.key.name(), shown, value.source()]
    };
    say(table(
        &SETTINGS
            .iter()
            .map(|setting| row(setting.name))
            .collect::<Vec<_>>(),
    ));
    match (&config.layers.file, crate::config::default_file()) {
        (Some(file), _) => say(format_args!("\nSettings file: {}", file.display())),
        (None, Some(file)) => say(format_args!(
            "\nNo settings file; {} would be read.",
            file.display()
        )),
        (None, None) => {}
    }
    for warning in config
        .warnings()
        .iter()
        .map(String::as_str)
        .chain(config.credentials.is_empty().then_some(NO_CREDENTIALS))
    {
        note(format_args!("warning: {warning}"));
    }
    Ok(())
}
