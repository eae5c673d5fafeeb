//! What a caller talks to.
//!
//! ```text
//! handler.rs   a request's way through: check it, name its target, send it on
//! guard.rs     what is refused before anything is spent on it
//! address.rs   what a request is for, and which of Nadeo's APIs
//! headers.rs   which headers reach Nadeo, and which reach the caller
//! local.rs     what is answered here: the proxy's own routes, logins and tunnels
//! ```

pub(crate) mod address;
mod guard;
mod handler;
pub(crate) mod headers;
pub(crate) mod hosts;
mod local;
mod origins;
mod redirect;
mod warning;

pub(crate) use guard::Guard;
pub(crate) use handler::Proxy;
