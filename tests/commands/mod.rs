//! The command line.

mod basics;
mod doctor;
#[cfg(target_os = "linux")]
mod init;
#[cfg(target_os = "linux")]
mod slow_refusal;
