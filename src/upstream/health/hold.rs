//! A hold keeps requests back for a while: an open circuit breaker, or a `Retry-After`.

use std::fmt;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use crate::nadeo::Api;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Hold {
    pub(crate) api: Api,
    pub(crate) cause: Cause,
    /// Nadeo asked for this wait, on one route. Otherwise the API is down.
    pub(crate) is_retry_after: bool,
    pub(crate) until: Instant,
}

/// A hold, as the status sees it.
pub(crate) struct KnownHold {
    pub(crate) hold: Hold,
    /// Of an outage. No task watches one, so it may have ended since.
    pub(crate) last_failure: Option<Instant>,
}

/// How a request failed. This is part of stored formats.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Cause {
    Status(u16),
    /// HTML with a 200, as from a maintenance page.
    WebPage,
    /// A 401 to the token with this digest, which cannot be replaced.
    DeadToken(u64),
    NoConnection,
    Silence,
}

/// Whose holds these are. A process with a wrong URL or a banned account must hold no other.
#[derive(Clone, Copy)]
pub(crate) struct HoldKey {
    /// A digest of the URLs and the outbound proxy.
    pub(crate) upstreams: u64,
    /// By API, a digest of the account.
    pub(crate) accounts: [u64; 4],
}

impl Cause {
    /// The others may come from this process's own `timeout`, sandbox or roots.
    pub(super) fn is_an_answer(self) -> bool {
        !matches!(self, Self::NoConnection | Self::Silence)
    }
}

impl HoldKey {
    pub(super) fn digest(&self, api: Api) -> u64 {
        self.upstreams ^ self.accounts[api as usize]
    }
}

impl fmt::Display for Hold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ", self.api.title())?;
        match self.cause {
            Cause::Status(status) if self.is_retry_after => {
                write!(f, "answers {status} on one route")?
            }
            Cause::Status(status) => write!(f, "answers {status} to everything")?,
            Cause::WebPage => f.write_str("answers everything with a web page")?,
            Cause::DeadToken(_) => f.write_str("answers 401 to a token that cannot be replaced")?,
            Cause::NoConnection => f.write_str("keeps no connection open")?,
            Cause::Silence => f.write_str("meets everything with silence")?,
        }
        f.write_str(", so the proxy holds requests back until it works again; ")?;
        f.write_str(match self.cause {
            _ if self.is_retry_after => "Nadeo has asked for a wait. Try again later",
            Cause::Status(403) => "this may be a ban of the account or the address. Stop other tools that use them, lower `rate`, and ask Nadeo if it lasts",
            Cause::Status(_) | Cause::WebPage => "Nadeo is probably down for a while. Try again later",
            Cause::DeadToken(_) => "check `password`, or paste a new `token`",
            Cause::NoConnection | Cause::Silence => "check the network and Nadeo's status",
        })
    }
}
