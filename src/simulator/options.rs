//! The simulated account, and what can be chosen about the simulator.

use std::time::Duration;

/// The simulated account's login.
pub const LOGIN: &str = "demo-login";
/// Its password, unless [`Options`] gives another.
pub const PASSWORD: &str = "demo-password";
/// The simulated OAuth application's ID.
pub const CLIENT_ID: &str = "demo-client";
/// Its secret.
pub const CLIENT_SECRET: &str = "demo-client-secret";
/// The token of a player who has signed in through OAuth.
pub const PLAYER_TOKEN: &str = "demo-player-token";

/// How the simulator behaves.
pub struct Options {
    /// Of an access token. It may be refreshed after half of this; a refresh token lasts 24 times it.
    pub token_life: Duration,
    /// Added to every answer.
    pub latency: Duration,
    /// A dedicated server account gets 401 from several routes.
    pub server_account: bool,
    /// The account's password.
    pub password: String,
    /// How many requests [`Simulator::seen`] holds at most.
    pub remembers: usize,
    /// Whether only the world's own maps, players, clubs and cups exist. Otherwise every
    /// well-formed ID does, except those that are made to be unknown.
    pub finite: bool,
    /// Called when a well-formed ID is unknown only because the world is finite.
    pub on_unknown_id: fn(),
    /// How late the month names a new track. Its countdown is past zero meanwhile.
    pub month_lag: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            token_life: Duration::from_hours(1),
            latency: Duration::ZERO,
            server_account: false,
            password: PASSWORD.into(),
            remembers: 100_000,
            finite: false,
            on_unknown_id: || {},
            month_lag: Duration::ZERO,
        }
    }
}
