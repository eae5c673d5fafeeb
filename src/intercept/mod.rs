//! The proxy as `HTTPS_PROXY`: `CONNECT`, the CA, tunnels, and the listener of `exec`.

mod ca;
mod gateway;
mod tunnel;

pub(crate) use ca::CertificateAuthority;
pub(crate) use gateway::Gateway;
pub(crate) use tunnel::{TunnelHosts, Tunnels};
