//! The log, on standard error.

use std::fmt::Display;
use std::io::{IsTerminal, stderr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tracing::Level;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::console::note;
use crate::config::{Layers, Log};

/// A reader that falls this far behind loses lines, and does not stall the proxy.
const BACKLOG: usize = 16_384;

/// Whether the command keeps a log, and that log is JSON.
static IS_JSON: AtomicBool = AtomicBool::new(false);

/// For a command that may fail before its log starts.
pub(super) fn choose_format(layers: &Layers) {
    IS_JSON.store(Log::is_json(layers).unwrap_or(false), Relaxed);
}

/// Says why the process ends, in the log's format and whatever its filter.
pub(super) fn report_failure(failure: impl Display) {
    if !IS_JSON.load(Relaxed) {
        return note(format_args!("nadeo-proxy: {failure}"));
    }
    let layer = tracing_subscriber::fmt::layer().with_writer(stderr);
    let subscriber = tracing_subscriber::registry().with(layer.json().flatten_event(true));
    tracing::subscriber::with_default(subscriber, || tracing::error!("{failure}"));
}

/// Dropping the guard writes what is left.
pub(super) fn start(log: &Log) -> WorkerGuard {
    IS_JSON.store(log.json, Relaxed);
    let (writer, guard) = NonBlockingBuilder::default()
        .buffered_lines_limit(BACKLOG)
        .finish(stderr());
    let layer = tracing_subscriber::fmt::layer().with_writer(writer);
    let layer = if log.json {
        layer.json().flatten_event(true).boxed()
    } else {
        let colour = stderr().is_terminal()
            && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        layer.with_ansi(colour).with_target(false).boxed()
    };
    // Libraries trace whole frames and headers, tokens and all, so no filter may turn that on.
    let only_ours = Targets::new()
        .with_default(Level::WARN)
        .with_target("nadeo_proxy", Level::TRACE);
    tracing_subscriber::registry()
        .with(layer)
        .with(log.filter.clone())
        .with(only_ours)
        .init();
    guard
}
