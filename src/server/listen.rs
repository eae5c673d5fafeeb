//! An address on which a proxy listens.

use std::fmt;
use std::net::SocketAddr;
use std::path::PathBuf;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Listen {
    Tcp(SocketAddr),
    Unix(PathBuf),
    /// `name:port` of a proxy that runs elsewhere, such as a sidecar. Nothing listens on it here.
    Named(String),
}

impl Listen {
    pub(crate) fn is_local(&self) -> bool {
        !matches!(self, Self::Tcp(address) if !address.ip().to_canonical().is_loopback())
    }

    /// Whether this is the address for all others of its family, on the port of `other`.
    pub(crate) fn includes(&self, other: &Self) -> bool {
        let (Self::Tcp(own), Self::Tcp(other)) = (self, other) else {
            return false;
        };
        own.ip().is_unspecified()
            && own.ip() != other.ip()
            && own.is_ipv4() == other.is_ipv4()
            && share_a_port(*own, *other)
    }

    /// Whether it names one socket. Port 0 is a new one each time.
    pub(crate) fn is_fixed(&self) -> bool {
        !matches!(self, Self::Tcp(address) if address.port() == 0)
    }

    /// `[::]` takes IPv4 connections too on most systems, unless it is told to leave them to another.
    pub(crate) fn must_leave_ipv4_to(&self, other: &Self) -> bool {
        let (Self::Tcp(own), Self::Tcp(other)) = (self, other) else {
            return false;
        };
        own.is_ipv6() && own.ip().is_unspecified() && other.is_ipv4() && share_a_port(*own, *other)
    }
}

fn share_a_port(a: SocketAddr, b: SocketAddr) -> bool {
    a.port() == b.port() && a.port() != 0
}

impl fmt::Display for Listen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => write!(f, "http://{address}"),
            Self::Named(name) => write!(f, "http://{name}"),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}
