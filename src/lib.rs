//! A proxy for Nadeo's Trackmania APIs that handles login, token refresh and pacing.
//!
//! The supported interface is the command line, the settings, HTTP and [`main`]. The modules below
//! are in reading order, and docs/internals/architecture.md says where a change goes.

// The token store (store.rs), and the task that keeps it fresh (keeper.rs).
mod tokens;

// The handler (handler.rs): it checks a request, and sends it on its way.
mod proxy;

// The forwarder (send.rs). attempt.rs adds `Authorization`.
mod upstream;

// The rate limit and its queue, and the HTTP client under them.
mod budget;
mod wire;

// Builds all the parts, and hands each what it needs.
mod app;

// The cache, requests that callers share, and the count of writes that outdates both.
mod reuse;
mod writes;

// The way in: connections, who may do what, and the proxy's own errors.
mod clients;
mod error;
mod memory;
mod server;

// For tools that have Nadeo's hosts and a login in their code.
mod intercept;
mod stand_in;

// The status, the metrics and the log.
mod admin;
mod problem;
mod telemetry;

// Facts about Nadeo: its hosts, tokens and routes.
mod catalogue;
mod nadeo;

// What processes share: the state folder, and Redis.
mod cluster;
mod state;

// The commands and the settings.
mod cli;
mod config;
mod toml_file;

// Small helpers.
mod clock;
mod crypto;
mod ordered_map;

// A simulated Nadeo for the demo and the tests, and what tests need from inside the crate.
#[cfg(feature = "harness")]
#[doc(hidden)]
pub mod harness;
#[doc(hidden)]
pub mod simulator;

pub use cli::main;
