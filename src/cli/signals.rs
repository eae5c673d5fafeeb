//! Signals, which must be handled explicitly for a process that may be PID 1.

use super::error::CommandError;

pub(super) use platform::Stop;
#[cfg(unix)]
pub(super) use platform::is_ignored;

pub(super) fn cannot_listen(error: &std::io::Error) -> CommandError {
    CommandError::Failed(format!("cannot listen for signals: {error}"))
}

/// Under `ulimit -f`, a write then fails as on a full disk, and does not end the process in mid-line.
pub(super) fn survive_file_size_limit() -> Result<(), CommandError> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let kind = SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw());
        // The handler outlasts its stream.
        drop(signal(kind).map_err(|error| cannot_listen(&error))?);
    }
    Ok(())
}

#[cfg(unix)]
mod platform {
    use rustix::process::Signal;
    use tokio::signal::unix::{self, SignalKind};

    use super::{CommandError, cannot_listen};

    /// Requests to stop.
    pub(crate) struct Stop(Vec<unix::Signal>);

    impl Stop {
        pub(crate) fn listen() -> Result<Self, CommandError> {
            let mut kinds = vec![SignalKind::terminate(), SignalKind::interrupt()];
            // A handler would undo `nohup`.
            if is_ignored(Signal::HUP) == Some(false) {
                kinds.push(SignalKind::hangup());
            }
            let streams: Result<_, _> = kinds.into_iter().map(unix::signal).collect();
            streams.map(Self).map_err(|error| cannot_listen(&error))
        }

        pub(crate) async fn next(&mut self) {
            let each = self.0.iter_mut().map(|stream| Box::pin(stream.recv()));
            futures_util::future::select_all(each).await;
        }
    }

    /// Only Linux tells this without unsafe code.
    pub(crate) fn is_ignored(signal: Signal) -> Option<bool> {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        let mask = status
            .lines()
            .find_map(|line| line.strip_prefix("SigIgn:"))?;
        let mask = u64::from_str_radix(mask.trim(), 16).ok()?;
        Some((mask >> (signal.as_raw() - 1)) & 1 == 1)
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
    }
}
