//! The simulated account, and what can be chosen about the simulator.

use std::ops::Range;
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

/// The Unix times that the world covers: from 2 January 2024 to the end of 2099.
pub const VALID_TIMES: Range<Duration> =
    Duration::from_secs(1_704_153_600)..Duration::from_secs(4_102_444_800);

/// How the simulator behaves.
pub struct Options {
    /// The Unix time at which its clock starts, within [`VALID_TIMES`]. By default, the real time.
    pub start: Option<Duration>,
    /// The life of an access token. It may be refreshed after half of this; a refresh token lasts 24 times it.
    pub token_life: Duration,
    /// Added to every answer.
    pub latency: Duration,
    /// A dedicated server's account has no zone, and several routes refuse it.
    pub server_account: bool,
    /// Names have `$` codes and other scripts, some times are secret, and some players have no name.
    pub messy: bool,
    /// The account's password.
    pub password: String,
    /// How many requests [`Simulator::seen`] holds at most.
    pub remembers: usize,
    /// Whether only the world's own maps, players, clubs and cups exist. Otherwise every
    /// well-formed ID does, except those that are made to be unknown.
    pub finite: bool,
    /// Called when a well-formed ID is unknown only because the world is finite.
    pub on_unknown_id: fn(),
    /// Whether it refuses what Nadeo refuses, lacks what Nadeo lacks, and keeps Nadeo's hours.
    pub strict: bool,
    /// If it is set, an answer that `strict` would have refused has `X-Proxy-Warning`, and this is
    /// called with that warning and the path. There are only a few dozen different warnings.
    pub on_warning: Option<fn(&str, &str)>,
    /// How late the month names a new track. Its countdown is past zero meanwhile.
    pub month_lag: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            start: None,
            token_life: Duration::from_hours(1),
            latency: Duration::ZERO,
            server_account: false,
            messy: false,
            password: PASSWORD.into(),
            remembers: 100_000,
            finite: false,
            on_unknown_id: || {},
            strict: false,
            on_warning: None,
            month_lag: Duration::ZERO,
        }
    }
}
