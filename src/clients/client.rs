//! One client, and what it may do.

use std::sync::Arc;
use std::time::Duration;

use http::uri::PathAndQuery;
use tokio_util::sync::CancellationToken;

use super::allow::{AllowList, is_plain};
use super::key::ClientKey;
use crate::budget::{OWNER, Quota};
use crate::catalogue;
use crate::error::Error;
use crate::nadeo::Api;
use crate::upstream::Call;

/// For a client without `writes`, whose only bodies are lists to look up.
const MAX_READ_BODY: usize = 64 * 1024;

/// A section of `clients_file`, or the owner.
#[derive(Clone, PartialEq)]
pub(crate) struct ClientSettings {
    pub(crate) name: Arc<str>,
    pub(crate) role: Role,
    pub(crate) key: ClientKey,
    pub(crate) allow: AllowList,
    pub(crate) writes: bool,
    /// It takes copies up to this old.
    pub(crate) cache: Duration,
    /// And for this much longer, while a new one is fetched.
    pub(crate) stale_while_revalidate: Duration,
    /// Requests a second.
    pub(crate) rate: Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Owner,
    WithKey,
    /// Whoever shows no key.
    Public,
}

pub(crate) struct Client {
    pub(crate) settings: ClientSettings,
    /// The owner has none.
    pub(crate) quota: Option<Arc<Quota>>,
    /// Cancelled when `clients_file` changes, so that its waiting requests are checked again.
    pub(super) replaced: CancellationToken,
}

/// The part of a request that a client needs the right to.
pub(crate) struct Access {
    api: Api,
    target: PathAndQuery,
    reads: bool,
}

impl Access {
    pub(crate) fn of(call: &Call) -> Self {
        Self {
            api: call.api(),
            target: call.target.clone(),
            reads: call.reads(),
        }
    }
}

/// A request's extension, for the router of the proxy's own routes.
#[derive(Clone)]
pub(crate) struct OwnerCheck(pub(crate) Result<(), Error>);

impl Client {
    pub(super) fn owner(key: ClientKey) -> Self {
        let settings = ClientSettings {
            name: OWNER.into(),
            role: Role::Owner,
            key,
            allow: AllowList::Everything,
            writes: true,
            cache: Duration::ZERO,
            stale_while_revalidate: Duration::ZERO,
            rate: None,
        };
        Self {
            settings,
            quota: None,
            replaced: CancellationToken::new(),
        }
    }

    pub(crate) fn name(&self) -> &Arc<str> {
        &self.settings.name
    }

    pub(crate) fn is_owner(&self) -> bool {
        self.settings.role == Role::Owner
    }

    pub(crate) fn max_body(&self) -> Option<usize> {
        (!self.settings.writes).then_some(MAX_READ_BODY)
    }

    /// For the path as it came. A list cannot judge one that Nadeo may read in another way.
    pub(crate) fn check_spelling(&self, path: &str) -> Result<(), Error> {
        if self.is_owner() || is_plain(path) {
            return Ok(());
        }
        Err(self.may_not(
            "send a path with `%`, `;`, `\\`, `//` or dot segments; send it in its plain form",
        ))
    }

    pub(crate) fn check_route(&self, api: Api, path: &str) -> Result<(), Error> {
        self.check_listed(api, path, "")
    }

    /// `also` is what else the owner must do.
    fn check_listed(&self, api: Api, path: &str, also: &str) -> Result<(), Error> {
        if self.settings.allow.permits(api, path) {
            return Ok(());
        }
        // The catalogue's words, since no error repeats the caller's.
        let entry = match catalogue::find(path).first() {
            Some(operation) if Api::from_path(path) == api => format!("\"{}\"", operation.path),
            _ => "its path".into(),
        };
        let narrower = if entry.contains('{') {
            ". A name in braces opens every ID, so write one ID there to open only that"
        } else {
            ""
        };
        Err(self.may_not(&format!(
            "use this route; the proxy's owner can add {entry} to that client's `allow` in `clients_file`{also}{narrower}"
        )))
    }

    pub(crate) fn check_access(&self, access: &Access) -> Result<(), Error> {
        let path = access.target.path();
        if self.settings.writes || access.reads {
            return self.check_route(access.api, path);
        }
        // No entry in its list would let a public client write.
        self.check_has_key("write")?;
        self.check_listed(
            access.api,
            path,
            ", and set `writes = true` there, as this is a write",
        )?;
        Err(self.may_not(
            "write; the proxy's owner can set `writes = true` for that client in `clients_file`",
        ))
    }

    /// For logins, tunnels and players' own routes. `what` finishes "it may not …".
    pub(crate) fn check_has_key(&self, what: &str) -> Result<(), Error> {
        if self.settings.role != Role::Public {
            return Ok(());
        }
        Err(self.may_not(&format!(
            "{what}, as it is public; show a key, which the proxy's owner can add in `clients_file`"
        )))
    }

    /// For any host that is not Nadeo's.
    pub(crate) fn check_other_host(&self) -> Result<(), Error> {
        if self.is_owner() {
            return Ok(());
        }
        Err(self.may_not("reach other hosts than Nadeo's; connect to this one without the proxy"))
    }

    /// For the proxy's own routes that hold data.
    pub(crate) fn check_is_owner(&self) -> Result<(), Error> {
        if self.is_owner() {
            return Ok(());
        }
        Err(Error::OwnerOnly(Arc::clone(self.name())))
    }

    fn may_not(&self, what: &str) -> Error {
        Error::NotAllowed(format!("the client `{}` may not {what}", self.name()))
    }
}
