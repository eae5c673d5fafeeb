//! Who may use the proxy, and what they can never see.

mod behind_a_server;
mod clients;
mod guard;
mod origins;
#[cfg(target_os = "linux")]
mod outside_clients;
mod secrets;
