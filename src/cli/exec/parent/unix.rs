//! Signals, job control, orphans and limits.
//!
//! The tool stays in the process group of `exec`. That is how Ctrl-C also reaches a script that
//! runs `exec` in a loop, and how a signal for the group reaches the tool's own children.

use std::ffi::OsStr;
use std::fs::File;
use std::process::Command;
use std::{io, thread};

use rustix::io::retry_on_intr;
use rustix::process::{
    Pid, Resource, Rlimit, Signal, WaitOptions, WaitStatus, getpgrp, getpid, getrlimit,
    kill_process, setrlimit, wait,
};
use signal_hook::iterator::exfiltrator::WithOrigin;
use signal_hook::iterator::{Handle, SignalsInfo};
use signal_hook::low_level::siginfo::{Cause, Origin};
use tokio::sync::mpsc;

use super::ending::{Ending, cannot_run};
use crate::cli::error::CommandError;
use crate::cli::signals::{cannot_listen, is_ignored};

const STOP_REQUESTS: [Signal; 4] = [Signal::TERM, Signal::INT, Signal::QUIT, Signal::HUP];
const OTHERS_RELAYED: [Signal; 7] = [
    Signal::USR1,
    Signal::USR2,
    Signal::ALARM,
    Signal::ABORT,
    Signal::WINCH,
    Signal::TSTP,
    Signal::CONT,
];
/// A terminal sends these to its whole foreground group.
const FROM_TERMINAL: [Signal; 4] = [Signal::INT, Signal::QUIT, Signal::TSTP, Signal::WINCH];

pub(crate) struct Parent {
    events: mpsc::Receiver<Event>,
    sender: mpsc::Sender<Event>,
    handlers: Handle,
    /// As under `nohup`. The tool inherits that only if they have no handler when it starts.
    ignored: Vec<Signal>,
    /// From before the proxy raised it.
    open_files: Rlimit,
    stop_requests: u32,
}

enum Event {
    Signal(Signal, Origin),
    Tool(WaitStatus),
}

impl Parent {
    /// Must come before anything that changes the process's limits.
    pub(crate) fn new() -> Result<Self, CommandError> {
        let relayed = STOP_REQUESTS.into_iter().chain(OTHERS_RELAYED);
        let (ignored, mut handled): (Vec<_>, Vec<_>) =
            relayed.partition(|signal| is_ignored(*signal) == Some(true));
        // If this one were left ignored, the system would throw the tool's status away.
        handled.push(Signal::CHILD);
        let mut signals = SignalsInfo::<WithOrigin>::new(handled.into_iter().map(Signal::as_raw))
            .map_err(|error| cannot_listen(&error))?;
        let (sender, events) = mpsc::channel(64);
        let parent = Self {
            events,
            sender: sender.clone(),
            handlers: signals.handle(),
            ignored,
            open_files: getrlimit(Resource::Nofile),
            stop_requests: 0,
        };
        in_thread(move || {
            for origin in &mut signals {
                let signal = Signal::from_named_raw(origin.signal);
                if let Some(signal) = signal.filter(|signal| *signal != Signal::CHILD) {
                    let _ = sender.blocking_send(Event::Signal(signal, origin));
                }
            }
        })?;
        Ok(parent)
    }

    pub(crate) fn command(program: &OsStr) -> Command {
        Command::new(program)
    }

    /// Dropping the future kills the tool.
    pub(crate) async fn run(&mut self, mut command: Command) -> Result<Ending, CommandError> {
        let tool = match self.spawn(&mut command) {
            Ok(tool) => tool,
            Err(error) => {
                let code = cannot_run(command.get_program(), &error);
                return Ok(Ending::Code(code.into()));
            }
        };
        let killer = scopeguard::guard((), |()| send(tool, Signal::KILL));
        // The tool may have handlers of its own for these.
        for signal in &self.ignored {
            let _ = self.handlers.add_signal(signal.as_raw());
        }
        let sender = self.sender.clone();
        in_thread(move || reap(tool, &sender))?;
        let ending = self.follow(tool).await;
        scopeguard::ScopeGuard::into_inner(killer);
        Ok(ending)
    }

    /// While no tool runs, waits for a new request to stop that is at least the `nth` of all.
    pub(crate) async fn stop_request(&mut self, nth: u32) -> Ending {
        loop {
            if let Event::Signal(signal, _) = self.next().await
                && self.asks_to_stop(signal)
                && self.stop_requests >= nth
            {
                return Ending::Signal(signal.as_raw());
            }
        }
    }

    fn spawn(&self, command: &mut Command) -> io::Result<Pid> {
        let raised = getrlimit(Resource::Nofile);
        let _ = setrlimit(Resource::Nofile, self.open_files);
        #[cfg(target_os = "linux")]
        let tool = super::death_signal::spawn(command);
        #[cfg(not(target_os = "linux"))]
        let tool = command.spawn();
        let _ = setrlimit(Resource::Nofile, raised);
        Ok(Pid::from_child(&tool?))
    }

    /// A shell watches `exec` and not the tool, so after Ctrl-Z `exec` is suspended when the tool is.
    async fn follow(&mut self, tool: Pid) -> Ending {
        let mut is_suspended = false;
        let mut is_asked_to_suspend = false;
        loop {
            match self.next().await {
                Event::Signal(signal, origin) => {
                    if !has_reached(tool, signal, &origin) {
                        send(tool, signal);
                    }
                    is_asked_to_suspend |= signal == Signal::TSTP;
                    is_asked_to_suspend &= signal != Signal::CONT;
                }
                Event::Tool(status) => {
                    let code = status.exit_status().map(Ending::Code);
                    if let Some(ending) = code.or(status.terminating_signal().map(Ending::Signal)) {
                        return ending;
                    }
                    is_suspended = status.stopped();
                    // A tool that reads the keys itself, as Node's readline does, signals only itself.
                    is_asked_to_suspend |=
                        status.stopping_signal() == Some(Signal::TSTP.as_raw()) && in_foreground();
                }
            }
            if is_suspended && is_asked_to_suspend {
                is_suspended = false;
                is_asked_to_suspend = false;
                send(getpid(), Signal::STOP);
            }
        }
    }

    async fn next(&mut self) -> Event {
        let event = self.events.recv().await.expect("this holds a sender");
        if matches!(event, Event::Signal(signal, _) if self.asks_to_stop(signal)) {
            self.stop_requests += 1;
        }
        event
    }

    fn asks_to_stop(&self, signal: Signal) -> bool {
        STOP_REQUESTS.contains(&signal) && !self.ignored.contains(&signal)
    }
}

/// Waits for every child, since PID 1 is given all orphans.
fn reap(tool: Pid, events: &mpsc::Sender<Event>) {
    let changes = WaitOptions::UNTRACED | WaitOptions::CONTINUED;
    while let Ok(Some((child, status))) = retry_on_intr(|| wait(changes)) {
        if child == tool {
            let _ = events.blocking_send(Event::Tool(status));
        }
    }
}

/// Whether the tool has had this signal already.
fn has_reached(tool: Pid, signal: Signal, origin: &Origin) -> bool {
    let sender = origin.process.map(|process| process.pid);
    let suspends_its_group = signal == Signal::TSTP && sender == Some(tool.as_raw_pid());
    // Only Linux tells a key from `kill`.
    let may_be_from_terminal = if cfg!(target_os = "linux") {
        origin.cause == Cause::Kernel
    } else {
        in_foreground()
    };
    // A tool such as `timeout` leaves the group that the terminal signals.
    let shares_group = rustix::process::getpgid(Some(tool)) == Ok(getpgrp());
    suspends_its_group || (shares_group && FROM_TERMINAL.contains(&signal) && may_be_from_terminal)
}

fn in_foreground() -> bool {
    File::open("/dev/tty").is_ok_and(|tty| rustix::termios::tcgetpgrp(tty) == Ok(getpgrp()))
}

fn send(process: Pid, signal: Signal) {
    let _ = kill_process(process, signal);
}

fn in_thread(work: impl FnOnce() + Send + 'static) -> Result<(), CommandError> {
    let thread = thread::Builder::new().spawn(work);
    thread.map(drop).map_err(|error| cannot_listen(&error))
}
