//! Runs the tool as a child process, and passes signals and the exit status between it and whoever
//! started `exec`.

#[cfg(target_os = "linux")]
mod death_signal;
mod ending;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::process::ExitCode;

pub(super) use ending::Ending;
#[cfg(unix)]
pub(super) use unix::Parent;
#[cfg(windows)]
pub(super) use windows::Parent;

/// The first thing that `main` calls. `Some` ends the process.
pub(crate) fn become_tool() -> Option<ExitCode> {
    #[cfg(target_os = "linux")]
    return death_signal::become_tool();
    #[cfg(not(target_os = "linux"))]
    None
}
