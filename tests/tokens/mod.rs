//! Logins, refreshes, and tokens that Nadeo refuses.

mod login_backoff;
mod on_demand;
mod refreshing;
mod saved_tokens;
mod unauthorized;
