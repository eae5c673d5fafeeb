//! Has the tool killed when `exec` is, so that it does not keep running with no proxy.
//!
//! Linux does that for a process that asks, and the setting survives `execve`. To ask between `fork`
//! and `execve` takes unsafe code. So this program starts itself, asks, and then becomes the tool.

use std::os::unix::process::{CommandExt, parent_id};
use std::process::{self, Child, Command, ExitCode};
use std::{env, io};

use rustix::process::{Signal, set_parent_process_death_signal};

use super::ending::cannot_run;

/// Followed by the process ID of `exec`, and the tool's command.
const FLAG: &str = "--become-tool-of";

/// The signal is sent when the calling thread ends, so that must last as long as the process.
pub(super) fn spawn(tool: &mut Command) -> io::Result<Child> {
    let mut this = Command::new("/proc/self/exe");
    this.args([FLAG, &process::id().to_string()]);
    this.arg(tool.get_program()).args(tool.get_args());
    for (name, value) in tool.get_envs() {
        match value {
            Some(value) => this.env(name, value),
            None => this.env_remove(name),
        };
    }
    // A chroot may have no /proc.
    this.spawn().or_else(|_| tool.spawn())
}

/// Returns `None` in a process that a user has started, and otherwise only if the tool cannot run.
pub(super) fn become_tool() -> Option<ExitCode> {
    let mut words = env::args_os().skip(1);
    words.next().filter(|word| word == FLAG)?;
    let parent = words.next()?;
    let program = words.next()?;
    let _ = set_parent_process_death_signal(Some(Signal::KILL));
    // It may have been killed before the signal was set.
    if parent != *parent_id().to_string() {
        return Some(ExitCode::FAILURE);
    }
    let error = Command::new(&program).args(words).exec();
    Some(cannot_run(&program, &error).into())
}
