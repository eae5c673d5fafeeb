//! Logins, refreshes, and tokens that Nadeo refuses.

mod failing_probes;
mod login_backoff;
mod on_demand;
mod refreshing;
mod saved_tokens;
mod unauthorized;
