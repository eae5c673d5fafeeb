//! What commands print outside the log.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::sync::OnceLock;

use super::error::CommandError;
use crate::config::{Input, Layers};

/// The first failure of [`say`]. A command finishes its work all the same, and fails at its end.
static WRITE_ERROR: OnceLock<io::Error> = OnceLock::new();

/// For a command that has no log or report of its own in which to show the settings' warnings.
pub(super) fn load_and_warn(input: Input) -> Result<Layers, CommandError> {
    let mut layers = Layers::load(input)?;
    for warning in layers.warnings.drain(..) {
        note(format_args!("nadeo-proxy: warning: {warning}"));
    }
    Ok(layers)
}

/// To standard output. Unlike `println!`, it survives a closed pipe.
pub(super) fn say(text: impl Display) {
    if let Err(error) = writeln!(io::stdout(), "{text}")
        && error.kind() != ErrorKind::BrokenPipe
    {
        WRITE_ERROR.get_or_init(|| error);
    }
}

/// Fails if some of what [`say`] was given is lost, as on a full disk.
pub(super) fn check_output() -> Result<(), CommandError> {
    match WRITE_ERROR.get() {
        Some(error) => Err(CommandError::Failed(format!(
            "cannot write the output: {error}"
        ))),
        None => Ok(()),
    }
}

/// To standard error, outside the log.
pub(super) fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// Rows as aligned columns. Control characters are masked, since callers' text may be among them.
pub(super) fn table(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .filter(|row| column + 1 < row.len())
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    };
    let columns = rows.iter().map(Vec::len).max().unwrap_or(0);
    let widths: Vec<_> = (0..columns).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().enumerate().map(|(column, cell)| {
            format!("{:1$}", cell.replace(char::is_control, "?"), widths[column])
        });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
