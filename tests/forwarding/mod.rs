//! A request's way to Nadeo and back, over real sockets.

mod http2;
#[cfg(unix)]
mod outbound_proxy;
mod requests;
#[cfg(target_os = "linux")]
mod resource_limits;
