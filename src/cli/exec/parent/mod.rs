//! Stands between the tool and whoever started `exec`, so that neither can tell.

#[cfg(target_os = "linux")]
mod death_signal;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::ffi::OsStr;
use std::io;
use std::process::ExitCode;

#[cfg(unix)]
pub(super) use unix::Parent;
#[cfg(windows)]
pub(super) use windows::Parent;

use crate::cli::note;

/// How the tool ended, and so how `exec` is to.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ending {
    Code(i32),
    #[cfg(unix)]
    Signal(i32),
}

impl Ending {
    /// No destructor runs after this.
    pub(super) fn repeat(self) -> ! {
        match self {
            Self::Code(code) => std::process::exit(code),
            #[cfg(unix)]
            Self::Signal(signal) => unix::end_by(signal),
        }
    }
}

/// The first thing that `main` calls. `Some` ends the process.
pub(crate) fn become_tool() -> Option<ExitCode> {
    #[cfg(target_os = "linux")]
    return death_signal::become_tool();
    #[cfg(not(target_os = "linux"))]
    None
}

/// Gives what a shell gives for a command that is missing, or cannot be run.
fn cannot_run(program: &OsStr, error: &io::Error) -> u8 {
    let program = program.display();
    note(format_args!("nadeo-proxy: cannot run {program}: {error}"));
    if error.kind() == io::ErrorKind::NotFound {
        127
    } else {
        126
    }
}
