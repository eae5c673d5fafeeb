//! A proxy for Nadeo's Trackmania APIs that handles login, token refresh and pacing.
//!
//! The supported interface is the command line, the settings, HTTP and [`main`].

mod admin;
mod app;
mod budget;
mod cli;
mod clock;
mod cluster;
mod config;
mod crypto;
mod error;
#[cfg(feature = "harness")]
#[doc(hidden)]
pub mod harness;
mod intercept;
mod memory;
mod nadeo;
mod problem;
mod proxy;
mod reuse;
mod server;
#[doc(hidden)]
pub mod simulator;
mod stand_in;
mod state;
mod telemetry;
mod tokens;
mod toml_file;
mod upstream;
mod wire;

pub use cli::main;
