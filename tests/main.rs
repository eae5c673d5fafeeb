//! Behaviour by topic. Tests of time run the real code on a paused clock (`support::World`), and
//! the rest run the real binary over sockets (`support::Rig`).

mod backoff;
mod bad_input;
#[cfg(unix)]
mod cluster;
mod commands;
#[cfg(target_os = "linux")]
mod container;
mod countdowns;
mod demo;
mod disk_cache;
mod doctor;
mod ended_cups;
mod examples;
#[cfg(unix)]
mod exec;
mod forwarding;
mod guard;
mod http2;
#[cfg(target_os = "linux")]
mod init;
#[cfg(unix)]
mod input;
mod intercept;
mod isolation;
#[cfg(unix)]
mod life_cycle;
mod lifetimes;
#[cfg(target_os = "linux")]
mod limits;
mod lists;
mod month;
mod observing;
mod outages;
#[cfg(unix)]
mod outbound;
#[cfg(unix)]
mod outside_clients;
mod overload;
#[cfg(target_os = "linux")]
mod packages;
mod processes;
mod queue;
mod read_ahead;
mod recovery;
#[cfg(unix)]
mod releases;
mod reuse;
mod revalidation;
mod savings;
mod secrets;
mod settings;
mod spellings;
mod stand_in;
mod state;
mod support;
mod tokens;
mod unauthorized;
mod workloads;
mod writes;

/// The binary's own. The simulated month allocates much.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
