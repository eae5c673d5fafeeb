//! Requests that are not sent for a while, because Nadeo fails them or has asked for a wait.

use std::fmt;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::nadeo::Api;

/// Where a request goes, as far as holds care.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Destination {
    pub(crate) api: Api,
    /// A digest of the method and the route.
    pub(crate) route: u64,
    pub(crate) is_get: bool,
}

/// This is part of stored formats.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hold {
    pub(crate) api: Api,
    #[serde(default)]
    pub(crate) scope: Scope,
    pub(crate) cause: Cause,
    /// Nadeo asked for this wait. Otherwise the API is down, and any good answer ends it.
    #[serde(default)]
    pub(crate) is_asked: bool,
    #[serde(skip, default = "Instant::now")]
    pub(crate) until: Instant,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Scope {
    #[default]
    Api,
    Route(u64),
    AllButGet,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    Status(u16),
    /// HTML with a 200, as from a maintenance page.
    WebPage,
    NoConnection,
    Silence,
}

/// Whose holds are whose. A process with a wrong URL or a banned account must hold no other.
#[derive(Clone, Copy)]
pub(crate) struct Holder {
    /// A digest of the URLs and the outbound proxy, which is all that the previous release names.
    pub(crate) upstreams: u64,
    /// By API, a digest of the account.
    pub(crate) accounts: [u64; 4],
}

impl Holder {
    /// It covers the scope, so that a hold binds nobody once the previous release has dropped that.
    pub(super) fn way(&self, hold: &Hold) -> u64 {
        let scope = match hold.scope {
            Scope::Api => 0,
            Scope::AllButGet => 1,
            Scope::Route(route) => route,
        };
        self.upstreams ^ self.accounts[hold.api as usize] ^ scope
    }

    pub(super) fn is_bound(&self, way: u64, hold: &Hold) -> bool {
        way == self.way(hold) || way == self.upstreams
    }
}

impl Hold {
    pub(super) fn covers(&self, to: Destination) -> bool {
        self.api == to.api
            && match self.scope {
                Scope::Api => true,
                Scope::Route(route) => route == to.route,
                Scope::AllButGet => !to.is_get,
            }
    }
}

impl fmt::Display for Hold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", self.api.title())?;
        match self.cause {
            Cause::Status(status) if self.is_asked && self.scope != Scope::Api => {
                write!(f, "answers {status} on one route")?;
            }
            Cause::Status(status) => write!(f, "answers {status} to everything")?,
            Cause::WebPage => f.write_str("answers everything with a web page")?,
            Cause::NoConnection => f.write_str("keeps no connection open")?,
            Cause::Silence => f.write_str("meets everything with silence")?,
        }
        f.write_str(", so the proxy holds requests back until it works again; ")?;
        f.write_str(match self.cause {
            _ if self.is_asked => "Nadeo has asked for a wait. Come back after Retry-After",
            Cause::Status(403) => "this may be a ban of the account or the address. Stop other tools that use them, lower `rate`, and ask Nadeo if it lasts",
            Cause::Status(_) | Cause::WebPage => "Nadeo is probably down for a while. Come back after Retry-After",
            Cause::NoConnection | Cause::Silence => "check the network and Nadeo's status",
        })
    }
}
