//! How the tool ended, and how `exec` ends in the same way.

use std::ffi::OsStr;
use std::{io, process};

use crate::cli::console::note;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    Code(i32),
    #[cfg(unix)]
    Signal(i32),
}

impl Ending {
    /// No destructor runs after this.
    pub(crate) fn repeat(self) -> ! {
        match self {
            Self::Code(code) => process::exit(code),
            #[cfg(unix)]
            Self::Signal(signal) => end_by(signal),
        }
    }
}

/// A shell stops its loop only if the command was killed by the signal. An exit code does not do.
#[cfg(unix)]
fn end_by(signal: i32) -> ! {
    use rustix::process::{Resource, Rlimit, getpid, setrlimit};
    use signal_hook::low_level::emulate_default_handler;

    // The system does not let PID 1 kill itself.
    if !getpid().is_init() {
        // A core dump would hold the tokens, and take the place of the tool's.
        let none = Rlimit {
            current: Some(0),
            maximum: Some(0),
        };
        let _ = setrlimit(Resource::Core, none);
        #[cfg(target_os = "linux")]
        let _ =
            rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable);
        let _ = emulate_default_handler(signal);
    }
    process::exit(128 + signal)
}

/// Gives what a shell gives for a command that is missing, or cannot be run.
pub(super) fn cannot_run(program: &OsStr, error: &io::Error) -> u8 {
    let program = program.display();
    note(format_args!("nadeo-proxy: cannot run {program}: {error}"));
    if error.kind() == io::ErrorKind::NotFound {
        127
    } else {
        126
    }
}
