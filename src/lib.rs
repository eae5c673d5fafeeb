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
mod upstream;
mod wire;

pub use cli::main;

/// Random bytes that are fit for keys and nonces.
fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    ring::rand::SecureRandom::fill(&ring::rand::SystemRandom::new(), &mut bytes)
        .expect("the system has a source of randomness");
    bytes
}

/// A digest that is the same in every process and release.
fn digest(text: &str) -> u64 {
    let digest = ring::digest::digest(&ring::digest::SHA256, text.as_bytes());
    u64::from_be_bytes(digest.as_ref().first_chunk().copied().unwrap_or_default())
}
