//! Where requests find their token, with no lock, and wait for one when there is none.

use std::sync::Arc;

use std::time::Duration;

use arc_swap::ArcSwap;
use http::HeaderValue;
use parking_lot::Mutex;
use serde::Serialize;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use crate::clock::{Clock, Jumps, Moment};
use crate::nadeo::{Audience, Claims, Jwt};

pub(crate) struct Store {
    cells: [Cell; 3],
    clock: Clock,
    /// The longest that a request waits for a renewal.
    max_wait: Duration,
    closing: CancellationToken,
}

#[derive(Default)]
pub(super) struct Cell {
    snapshot: ArcSwap<Snapshot>,
    changed: Notify,
    /// Wakes the keeper, whose timer may have stood still with the machine.
    pub(super) wake_keeper: Notify,
    /// The newest, for the keeper to act on.
    pub(super) rejection: Mutex<Option<Rejection>>,
}

/// Nadeo answered 401 to a token, and the rule in `upstream::unauthorized` wants it renewed.
/// Of two, the greater is for the newer token, or else the surer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rejection {
    pub(crate) serial: u64,
    /// If so, the token is almost surely bad.
    pub(crate) route_has_worked: bool,
}

/// All that is known of an audience, replaced as a whole.
#[derive(Clone, Default)]
pub(crate) struct Snapshot {
    pub(crate) configured: bool,
    /// Keeps one account's cached answers from another.
    pub(crate) identity: Arc<str>,
    pub(crate) access: Option<AccessToken>,
    pub(crate) account: Option<Account>,
    /// `None` when nothing is left to renew with.
    pub(crate) next_renewal: Option<Moment>,
    pub(crate) refresh_expires: Option<Moment>,
    /// The clock's jumps that the keeper has seen, if it may forgive them.
    pub(super) jumps: Option<Jumps>,
    /// Why the last renewal failed, and the fix.
    pub(crate) problem: Option<Arc<str>>,
    pub(crate) refreshes: RenewalCounts,
    pub(crate) logins: RenewalCounts,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct RenewalCounts {
    pub(crate) ok: u64,
    pub(crate) refused: u64,
    pub(crate) failed: u64,
}

#[derive(Clone)]
pub(crate) struct AccessToken {
    /// The whole `Authorization` value, marked sensitive.
    pub(crate) header: HeaderValue,
    /// Counts this audience's access tokens, from 1.
    pub(crate) serial: u64,
    /// Another process got it, perhaps before whatever spoiled the one before it.
    pub(crate) is_adopted: bool,
    pub(crate) born: Moment,
    pub(crate) expires: Moment,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Account {
    pub(crate) id: String,
    pub(crate) name: String,
    /// `Client` or `Server`.
    pub(crate) usage: String,
    /// Empty if the token does not name one.
    #[serde(skip)]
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
    #[error("there is no usable {} token: {}", .0.name(), .1)]
    Failing(Audience, Arc<str>),
    #[error("Nadeo has not yet given a {} token; try again shortly", .0.name())]
    Pending(Audience),
}

impl AccessToken {
    /// `None` for the OAuth API's, which is opaque. Decoded anew, since each request clones `self`.
    pub(crate) fn claims(&self) -> Option<Claims> {
        let token = self.header.to_str().ok()?.strip_prefix("nadeo_v1 t=")?;
        Some(Jwt::decode(token)?.claims)
    }
}

impl Snapshot {
    /// The token, or why there is none.
    pub(crate) fn usable(
        &self,
        audience: Audience,
        now: Moment,
    ) -> Result<&AccessToken, TokenError> {
        self.access
            .as_ref()
            .filter(|access| now < access.expires)
            .ok_or_else(|| self.why_not(audience))
    }

    /// Like [`Self::usable`], but a jump that the keeper has yet to see may change the verdict.
    fn newer_than(
        &self,
        serial: u64,
        audience: Audience,
        clock: &Clock,
    ) -> Result<AccessToken, TokenError> {
        match self.usable(audience, clock.now()) {
            Ok(access) if access.serial > serial => Ok(access.clone()),
            Err(_) if self.configured && self.jumps.is_some_and(|seen| seen != clock.jumps()) => {
                Err(TokenError::Pending(audience))
            }
            _ => Err(self.why_not(audience)),
        }
    }

    fn why_not(&self, audience: Audience) -> TokenError {
        match &self.problem {
            _ if !self.configured && audience == Audience::OAuth => TokenError::NoApplication,
            _ if !self.configured => TokenError::NoAccount(audience),
            _ if self.next_renewal.is_none() => TokenError::Expired(audience),
            Some(problem) => TokenError::Failing(audience, Arc::clone(problem)),
            None => TokenError::Pending(audience),
        }
    }
}

impl Store {
    pub(crate) fn new(clock: Clock, max_wait: Duration, closing: CancellationToken) -> Arc<Self> {
        Arc::new(Self {
            cells: Default::default(),
            clock,
            max_wait,
            closing,
        })
    }

    /// The token to send now. An expired one is never handed out.
    pub(crate) fn current(&self, audience: Audience) -> Result<AccessToken, TokenError> {
        let cell = self.cell(audience);
        let access = cell.snapshot.load().newer_than(0, audience, &self.clock);
        access.inspect_err(|_| cell.wake_keeper.notify_one())
    }

    /// Waits for a renewal that is under way, but not for one that has already failed.
    pub(crate) async fn wait(&self, audience: Audience) -> Result<AccessToken, TokenError> {
        match self.current(audience) {
            // Boxed, so that every request need not carry room for this rare wait.
            Err(TokenError::Pending(_)) => Box::pin(self.wait_for_newer(audience, 0)).await,
            settled => settled,
        }
    }

    /// Nadeo turned this token down. However many requests say so, it is renewed once. It goes
    /// on serving meanwhile, because a 401 need not mean that it is bad.
    pub(crate) fn reject(&self, audience: Audience, rejection: Rejection) {
        let cell = self.cell(audience);
        let mut newest = cell.rejection.lock();
        if *newest < Some(rejection) {
            *newest = Some(rejection);
            cell.wake_keeper.notify_one();
        }
    }

    pub(crate) async fn wait_for_newer(
        &self,
        audience: Audience,
        serial: u64,
    ) -> Result<AccessToken, TokenError> {
        let cell = self.cell(audience);
        let watch = async {
            loop {
                let changed = cell.changed.notified();
                let snapshot = cell.snapshot.load_full();
                match snapshot.newer_than(serial, audience, &self.clock) {
                    Err(TokenError::Pending(_)) => changed.await,
                    settled => return settled,
                }
            }
        };
        let outcome = self
            .closing
            .run_until_cancelled(tokio::time::timeout(self.max_wait, watch))
            .await;
        outcome
            .and_then(Result::ok)
            .unwrap_or(Err(TokenError::Pending(audience)))
    }

    /// Whether every configured audience has a usable token.
    pub(crate) fn ready(&self) -> Result<(), TokenError> {
        let mut configured = Audience::ALL
            .into_iter()
            .filter(|audience| self.snapshot(*audience).configured);
        configured.try_for_each(|audience| self.current(audience).map(drop))
    }

    /// Whose tokens these are, once one has been seen.
    pub(crate) fn account(&self) -> Option<Account> {
        Audience::ALL
            .into_iter()
            .find_map(|audience| self.snapshot(audience).account.clone())
    }

    pub(crate) fn snapshot(&self, audience: Audience) -> Arc<Snapshot> {
        self.cell(audience).snapshot.load_full()
    }

    pub(super) fn publish(&self, audience: Audience, snapshot: Snapshot) {
        let cell = self.cell(audience);
        cell.snapshot.store(Arc::new(snapshot));
        cell.changed.notify_waiters();
    }

    pub(super) fn cell(&self, audience: Audience) -> &Cell {
        &self.cells[audience as usize]
    }
}
