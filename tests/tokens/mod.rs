//! Logins, refreshes, and tokens that Nadeo refuses.

mod login_backoff;
mod refreshing;
mod saved_tokens;
mod unauthorized;
