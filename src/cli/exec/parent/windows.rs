//! The console gives its signals to the tool by itself, so `exec` only outlives them.

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::process::Command;

use tokio::process::Child;
use win32job::{ExtendedLimitInfo, Job};

use super::ending::{Ending, cannot_run};
use crate::cli::error::CommandError;
use crate::cli::signals::Stop;

/// `STATUS_CONTROL_C_EXIT`.
const INTERRUPTED: Ending = Ending::Code(0xC000_013A_u32.cast_signed());

pub(crate) struct Parent {
    stop: Stop,
    stop_requests: u32,
}

impl Parent {
    pub(crate) fn new() -> Result<Self, CommandError> {
        Ok(Self {
            stop: Stop::listen()?,
            stop_requests: 0,
        })
    }

    /// Finds the program as a shell would: `npm` is `npm.cmd`, and the working folder counts too.
    pub(crate) fn command(program: &OsStr) -> Command {
        let found = which::which(program).or_else(|_| which::which(Path::new(".").join(program)));
        Command::new(found.map_or_else(|_| program.to_owned(), OsString::from))
    }

    /// Dropping the future kills the tool.
    pub(crate) async fn run(&mut self, command: Command) -> Result<Ending, CommandError> {
        let mut command = tokio::process::Command::from(command);
        let mut tool = match command.kill_on_drop(true).spawn() {
            Ok(tool) => tool,
            Err(error) => {
                let code = cannot_run(command.as_std().get_program(), &error);
                return Ok(Ending::Code(code.into()));
            }
        };
        let job = death_signal(&tool);
        let status = loop {
            tokio::select! {
                status = tool.wait() => break status,
                () = self.stop.next() => self.stop_requests += 1,
            }
        };
        // What the tool has left running stays, as it would without `exec`.
        if let Some(job) = job {
            let _ = job.set_extended_limit_info(&ExtendedLimitInfo::new());
        }
        let status = status
            .map_err(|error| CommandError::Failed(format!("lost track of the command: {error}")))?;
        Ok(Ending::Code(status.code().unwrap_or(1)))
    }

    /// While no tool runs, waits for a new request to stop that is at least the `nth` of all.
    pub(crate) async fn stop_request(&mut self, nth: u32) -> Ending {
        loop {
            self.stop.next().await;
            self.stop_requests += 1;
            if self.stop_requests >= nth {
                return INTERRUPTED;
            }
        }
    }
}

/// Windows kills the processes of a job when its last handle closes, as it does when `exec` is killed.
fn death_signal(tool: &Child) -> Option<Job> {
    let mut limits = ExtendedLimitInfo::new();
    limits.limit_kill_on_job_close().limit_breakaway_ok();
    let job = Job::create_with_limit_info(&limits).ok()?;
    job.assign_process(tool.raw_handle()? as isize).ok()?;
    Some(job)
}
