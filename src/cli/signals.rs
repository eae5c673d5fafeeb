//! Signals, which must be handled explicitly for a process that may be PID 1.

use super::CommandError;

pub(super) use platform::{Relay, Stop};

fn cannot_listen(error: &std::io::Error) -> CommandError {
    CommandError::Failed(format!("cannot listen for signals: {error}"))
}

#[cfg(unix)]
mod platform {
    use std::os::unix::process::ExitStatusExt;
    use std::process::ExitStatus;

    use rustix::process::{Pid, Signal, getpgrp, kill_process};
    use tokio::signal::unix::{self, SignalKind};

    use super::{CommandError, cannot_listen};

    struct Set(Vec<(Signal, unix::Signal)>);

    impl Set {
        fn listen(signals: &[Signal]) -> Result<Self, CommandError> {
            let mut streams = Vec::new();
            for signal in signals {
                let kind = SignalKind::from_raw(signal.as_raw());
                let stream = unix::signal(kind).map_err(|error| cannot_listen(&error))?;
                streams.push((*signal, stream));
            }
            Ok(Self(streams))
        }

        async fn next(&mut self) -> Signal {
            let each = self.0.iter_mut().map(|(signal, stream)| {
                Box::pin(async { stream.recv().await.map_or(Signal::TERM, |()| *signal) })
            });
            futures_util::future::select_all(each).await.0
        }
    }

    /// Requests to stop.
    pub(crate) struct Stop(Set);

    impl Stop {
        pub(crate) fn listen() -> Result<Self, CommandError> {
            let mut signals = vec![Signal::TERM, Signal::INT];
            // A handler would undo `nohup`.
            if ignores_hang_up() == Some(false) {
                signals.push(Signal::HUP);
            }
            Set::listen(&signals).map(Self)
        }

        pub(crate) async fn next(&mut self) {
            self.0.next().await;
        }
    }

    /// Only Linux tells this without unsafe code.
    fn ignores_hang_up() -> Option<bool> {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        let mask = status
            .lines()
            .find_map(|line| line.strip_prefix("SigIgn:"))?;
        Some(u64::from_str_radix(mask.trim(), 16).ok()? & 1 == 1)
    }

    fn in_foreground() -> bool {
        let Ok(tty) = std::fs::File::open("/dev/tty") else {
            return false;
        };
        rustix::termios::tcgetpgrp(tty) == Ok(getpgrp())
    }

    /// Signals that are meant for a child.
    pub(crate) struct Relay(Set);

    impl Relay {
        pub(crate) fn listen() -> Result<Self, CommandError> {
            let mut signals = vec![
                Signal::TERM,
                Signal::INT,
                Signal::QUIT,
                Signal::USR1,
                Signal::USR2,
            ];
            // A handler would undo `nohup` for the child.
            if ignores_hang_up() != Some(true) {
                signals.push(Signal::HUP);
            }
            Set::listen(&signals).map(Self)
        }

        pub(crate) async fn pass_next(&mut self, child: Option<u32>) {
            let signal = self.0.next().await;
            // A terminal sends its keys' signals to the whole foreground group, child included.
            if [Signal::INT, Signal::QUIT].contains(&signal) && in_foreground() {
                return;
            }
            if let Some(child) = child.and_then(|id| Pid::from_raw(id.cast_signed())) {
                let _ = kill_process(child, signal);
            }
        }

        /// As a shell reports it.
        pub(crate) fn exit_code(status: ExitStatus) -> i32 {
            status
                .code()
                .or(status.signal().map(|signal| 128 + signal))
                .unwrap_or(1)
        }
    }
}

#[cfg(windows)]
mod platform {
    use std::io;

    use tokio::signal::windows::{self, CtrlBreak, CtrlC, CtrlClose, CtrlShutdown};

    use super::{CommandError, cannot_listen};

    /// When the window closes or the machine shuts down, Windows allows a few seconds.
    pub(crate) struct Stop {
        ctrl_c: CtrlC,
        ctrl_break: CtrlBreak,
        close: CtrlClose,
        shutdown: CtrlShutdown,
    }

    /// The console gives these to the child by itself, so this only outlives them.
    pub(crate) type Relay = Stop;

    impl Stop {
        pub(crate) fn listen() -> Result<Self, CommandError> {
            Self::new().map_err(|error| cannot_listen(&error))
        }

        fn new() -> io::Result<Self> {
            Ok(Self {
                ctrl_c: windows::ctrl_c()?,
                ctrl_break: windows::ctrl_break()?,
                close: windows::ctrl_close()?,
                shutdown: windows::ctrl_shutdown()?,
            })
        }

        pub(crate) async fn next(&mut self) {
            tokio::select! {
                _ = self.ctrl_c.recv() => {}
                _ = self.ctrl_break.recv() => {}
                _ = self.close.recv() => {}
                _ = self.shutdown.recv() => {}
            }
        }

        pub(crate) async fn pass_next(&mut self, _child: Option<u32>) {
            self.next().await;
        }

        pub(crate) fn exit_code(status: std::process::ExitStatus) -> i32 {
            status.code().unwrap_or(1)
        }
    }
}
