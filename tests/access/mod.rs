//! Who may use the proxy, and what they can never see.

mod guard;
mod secrets;
