//! Behaviour by subject: each folder's `mod.rs` says what it covers. Tests of time run the real
//! code on a paused clock (`support::World`), and the rest run the real binary over sockets
//! (`support::Rig`).

mod access;
mod cache;
mod catalogue;
mod commands;
mod contract;
mod demo;
mod deployment;
mod existing_tools;
mod failures;
mod forwarding;
mod input;
mod lists;
mod monitoring;
mod month;
mod pacing;
mod savings;
mod support;
mod tokens;
mod workloads;

/// The binary's own. The simulated month allocates much.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
