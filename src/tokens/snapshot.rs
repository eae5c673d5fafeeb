//! What a keeper tells requests and the status about its audience.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use http::HeaderValue;
use memchr::memmem::Finder;

use super::auth::{AuthError, AuthFailure, RenewalKind, authorization};
use super::pair::TokenPair;
use crate::clock::{Moment, format_duration};
use crate::nadeo::{Audience, Claims, Jwt};

/// It is replaced as a whole.
#[derive(Clone, Default)]
pub(crate) struct Snapshot {
    pub(crate) configured: bool,
    /// Keeps one account's cached answers from another.
    pub(crate) identity: Arc<str>,
    pub(crate) access: Option<Arc<AccessToken>>,
    pub(crate) account: Option<Account>,
    /// `None` when nothing is left to renew with.
    pub(crate) next_renewal: Option<Moment>,
    pub(crate) refresh_expires: Option<Moment>,
    /// Why the last renewal failed, and the fix.
    pub(crate) problem: Option<Arc<str>>,
    /// Nadeo said no to it, so the next is not worth waiting for.
    pub(super) is_refused: bool,
    pub(crate) refreshes: RenewalCounts,
    pub(crate) logins: RenewalCounts,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct RenewalCounts {
    pub(crate) ok: u64,
    pub(crate) refused: u64,
    pub(crate) failed: u64,
}

pub(crate) struct AccessToken {
    /// The whole `Authorization` value, marked sensitive.
    pub(crate) header: HeaderValue,
    /// Finds its last part, without which it is worthless, however the rest was wrapped or cut.
    pub(crate) signature: Finder<'static>,
    pub(crate) serial: Serial,
    pub(crate) issued_at: Moment,
    pub(crate) expires: Moment,
}

/// Tells this process's access tokens apart. A newer one has a higher serial.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Serial(pub(super) u64);

#[derive(Clone, Debug)]
pub(crate) struct Account {
    pub(crate) id: String,
    pub(crate) name: String,
    /// `Client` or `Server`.
    pub(crate) usage: String,
    /// Empty if the token does not name one.
    pub(crate) ubisoft_id: String,
}

#[derive(Clone, Debug, thiserror::Error)]
pub(crate) enum TokenError {
    #[error(
        "the OAuth API needs an application: make one at https://api.trackmania.com, and set `oauth_client_id` and `oauth_client_secret`"
    )]
    NoApplication,
    #[error("there are no credentials for {}: set `login` and `password`, or put a token for that audience in `token`", .0.name())]
    NoAccount(Audience),
    #[error("the {} token has expired and cannot be renewed: set `login` and `password`, or paste a new `token`", .0.name())]
    Expired(Audience),
    /// With the time until the next try.
    #[error("there is no usable {} token, and the next try is in {}: {}", .0.name(), format_duration(*.2), .1)]
    Failing(Audience, Arc<str>, Duration),
    #[error("Nadeo has not yet given a {} token; try again shortly", .0.name())]
    Pending(Audience),
}

impl Snapshot {
    /// The token, or why there is none.
    pub(crate) fn usable(
        &self,
        audience: Audience,
        now: Moment,
    ) -> Result<&Arc<AccessToken>, TokenError> {
        let access = self.access.as_ref().filter(|access| access.is_valid(now));
        access.ok_or_else(|| self.why_not(audience, now))
    }

    pub(super) fn why_not(&self, audience: Audience, now: Moment) -> TokenError {
        match (self.next_renewal, &self.problem) {
            _ if !self.configured && audience == Audience::OAuth => TokenError::NoApplication,
            _ if !self.configured => TokenError::NoAccount(audience),
            (None, _) => TokenError::Expired(audience),
            (Some(next), Some(problem)) => {
                let wait = Duration::from_secs(next.since(now).as_secs() + 1);
                TokenError::Failing(audience, Arc::clone(problem), wait)
            }
            (Some(_), None) => TokenError::Pending(audience),
        }
    }

    pub(super) fn count(&mut self, step: RenewalKind, outcome: &Result<(), AuthError>) {
        let counts = match step {
            RenewalKind::Refresh => &mut self.refreshes,
            RenewalKind::Login => &mut self.logins,
        };
        match outcome {
            Ok(()) => counts.ok += 1,
            Err(error) if error.kind == AuthFailure::Refused => counts.refused += 1,
            Err(_) => counts.failed += 1,
        }
    }
}

impl AccessToken {
    /// It keeps the serial of `previous` if it is the same token.
    pub(super) fn of(
        pair: &TokenPair,
        audience: Audience,
        previous: Option<&Self>,
    ) -> Option<Arc<Self>> {
        static NEXT_SERIAL: AtomicU64 = AtomicU64::new(1);
        let token = pair.access.as_ref()?;
        let scheme = if audience == Audience::OAuth {
            "Bearer "
        } else {
            "nadeo_v1 t="
        };
        let header = authorization(scheme, token.jwt.expose())?;
        let same = previous.filter(|old| old.header == header && old.issued_at == pair.issued_at);
        let signature = token.jwt.expose().rsplit('.').next()?;
        Some(Arc::new(Self {
            signature: Finder::new(signature).into_owned(),
            serial: same.map_or_else(
                || Serial(NEXT_SERIAL.fetch_add(1, Relaxed)),
                |old| old.serial,
            ),
            header,
            issued_at: pair.issued_at,
            expires: token.expires,
        }))
    }

    pub(crate) fn is_valid(&self, now: Moment) -> bool {
        now < self.expires
    }

    /// Names it in a file that other processes read.
    pub(crate) fn digest(&self) -> u64 {
        crate::crypto::digest(&String::from_utf8_lossy(self.header.as_bytes()))
    }

    /// `None` for the OAuth API's, which is opaque.
    pub(crate) fn claims(&self) -> Option<Claims> {
        let token = self.header.to_str().ok()?.strip_prefix("nadeo_v1 t=")?;
        Some(Jwt::decode(token)?.claims)
    }
}

impl Account {
    pub(super) fn of(token: &Jwt) -> Self {
        let claim = |name| {
            token
                .claims
                .text(name)
                .unwrap_or_default()
                .chars()
                .take(64)
                .collect()
        };
        Self {
            id: claim("sub"),
            name: claim("aun"),
            usage: claim("usg"),
            ubisoft_id: claim("ubiservices_uid"),
        }
    }
}
