//! Has the tool killed when `exec` is, so that it does not live on with no proxy.
//!
//! Linux does that for a process that asks, and the wish outlasts `execve`. To ask between `fork`
//! and `execve` takes unsafe code. So this program starts itself, asks, and then becomes the tool.

use std::env;
use std::os::unix::process::{CommandExt, parent_id};
use std::process::{Command, ExitCode};

use rustix::process::{Signal, set_parent_process_death_signal};

use super::cannot_run;

/// Followed by the process ID of `exec`, and the tool's command.
const FLAG: &str = "--become-tool-of";

/// Returns `None` in a process that a user has started, and otherwise only if the tool cannot run.
pub(super) fn become_tool() -> Option<ExitCode> {
    let mut words = env::args_os().skip(1);
    words.next().filter(|word| word == FLAG)?;
    let parent = words.next()?;
    let program = words.next()?;
    let _ = set_parent_process_death_signal(Some(Signal::KILL));
    // It may have been killed before the wish was made.
    if parent != *parent_id().to_string() {
        return Some(ExitCode::FAILURE);
    }
    let error = Command::new(&program).args(words).exec();
    Some(cannot_run(&program, &error).into())
}
