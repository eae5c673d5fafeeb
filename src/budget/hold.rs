//! An API that is sent nothing but probes for a while, because it says no to everything.

use std::fmt;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::nadeo::Api;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Hold {
    pub(crate) api: Api,
    pub(crate) cause: Cause,
    pub(crate) until: Instant,
}

/// A digest of how a process reaches Nadeo. One with a wrong URL or a dead outbound proxy must
/// hold no other.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Way(pub(crate) u64);

/// How the API fails. This is part of the pace file's format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    Status(u16),
    /// HTML with a 200, as from a maintenance page.
    WebPage,
    NoConnection,
    Silence,
}

impl fmt::Display for Hold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", self.api.title())?;
        match self.cause {
            Cause::Status(status) => write!(f, "answers {status} to everything")?,
            Cause::WebPage => f.write_str("answers everything with a web page")?,
            Cause::NoConnection => f.write_str("keeps no connection open")?,
            Cause::Silence => f.write_str("meets everything with silence")?,
        }
        f.write_str(", so the proxy holds requests back until it works again; ")?;
        f.write_str(match self.cause {
            Cause::Status(403) => "this may be a ban of the account or the address. Stop other tools that use them, lower `rate`, and ask Nadeo if it lasts",
            Cause::Status(_) | Cause::WebPage => "Nadeo is probably down for a while. Come back after Retry-After",
            Cause::NoConnection | Cause::Silence => "check the network and Nadeo's status",
        })
    }
}
