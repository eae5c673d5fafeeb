//! All the clients, as one value that is swapped whole, and which of them sent a request.

use std::pin::Pin;
use std::sync::Arc;

use arc_swap::ArcSwap;
use http::header::{AUTHORIZATION, PROXY_AUTHORIZATION};
use http::request::Parts;
use http::{HeaderMap, HeaderValue};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::client::{Access, Client, ClientSettings, Role};
use super::key::{ClientKey, KEY_HEADER};
use crate::budget::Quota;
use crate::error::Error;
use crate::problem::Problem;
use crate::server::Peer;

pub(crate) struct Clients {
    roster: ArcSwap<Roster>,
    /// Why the last change to the file was not taken up.
    pub(crate) problem: Mutex<Problem>,
}

/// The owner comes first.
pub(crate) struct Roster(Vec<Arc<Client>>);

impl Clients {
    pub(crate) fn new(owners_key: ClientKey, named: Vec<ClientSettings>) -> Self {
        let clients = Self {
            roster: ArcSwap::from_pointee(Roster::of_owner(owners_key)),
            problem: Mutex::default(),
        };
        clients.replace(named);
        clients
    }

    pub(crate) fn current(&self) -> Arc<Roster> {
        self.roster.load_full()
    }

    /// A client that stays keeps its quota, and so its turn and what it has spent.
    pub(crate) fn replace(&self, named: Vec<ClientSettings>) {
        let old = self.current();
        let mut all = vec![Arc::clone(old.owner())];
        for settings in named {
            let kept = old.named().find(|client| *client.name() == settings.name);
            let quota = kept.and_then(|client| client.quota.clone());
            let quota = quota.unwrap_or_else(|| Arc::new(Quota::new(Arc::clone(&settings.name))));
            quota.set_rate(settings.rate);
            all.push(Arc::new(Client {
                settings,
                quota: Some(quota),
                replaced: CancellationToken::new(),
            }));
        }
        self.roster.store(Arc::new(Roster(all)));
        for client in old.named() {
            client.replaced.cancel();
        }
    }

    /// Runs `work`, unless a change to the file first takes away the client's key or this access.
    pub(crate) async fn while_allowed<T>(
        &self,
        mut client: Arc<Client>,
        access: &Access,
        mut work: Pin<&mut impl Future<Output = T>>,
    ) -> Result<T, Error> {
        loop {
            if let Some(done) = client.replaced.run_until_cancelled(&mut work).await {
                return Ok(done);
            }
            let roster = self.current();
            let same_key = roster
                .named()
                .find(|new| new.settings.key == client.settings.key);
            client = Arc::clone(same_key.ok_or(Error::NoKey)?);
            client.check_access(access)?;
        }
    }
}

impl Roster {
    pub(crate) fn of_owner(key: ClientKey) -> Self {
        Self(vec![Arc::new(Client::owner(key))])
    }

    pub(crate) fn named(&self) -> impl Iterator<Item = &Arc<Client>> {
        self.0.iter().skip(1)
    }

    /// The first known key decides. `secret` is a login's `client_secret`.
    pub(crate) fn identify(
        &self,
        head: &Parts,
        peer: &Peer,
        secret: Option<&str>,
    ) -> Result<Arc<Client>, Error> {
        let client = match peer.opened_with {
            _ if self.owner().settings.key.digest.is_none() => Some(self.owner()),
            // A tunnel has the rights of the key that its `CONNECT` showed, for as long as that lasts.
            Some(digest) => self.with_key(|key| key.digest == Some(digest)),
            None => self.shown_in(&head.headers, secret),
        };
        client.cloned().ok_or(match head.uri.authority() {
            Some(_) => Error::NoProxyKey,
            None => Error::NoKey,
        })
    }

    fn shown_in(&self, headers: &HeaderMap, secret: Option<&str>) -> Option<&Arc<Client>> {
        let plain = headers.get(KEY_HEADER).map(HeaderValue::as_bytes);
        let credentials = [PROXY_AUTHORIZATION, AUTHORIZATION].map(|name| headers.get(name));
        let secret = secret.map(str::as_bytes);
        if plain.or(secret).is_none() && credentials == [None, None] {
            return self
                .named()
                .find(|client| client.settings.role == Role::Public);
        }
        let by_key = |shown: &[u8]| self.with_key(|key| key.is(shown));
        let by_credentials = |value: &HeaderValue| self.with_key(|key| key.is_in(value));
        plain
            .and_then(by_key)
            .or_else(|| credentials.into_iter().flatten().find_map(by_credentials))
            .or_else(|| secret.and_then(by_key))
    }

    pub(crate) fn knows_key(&self, shown: &str) -> bool {
        self.with_key(|key| key.is(shown.as_bytes())).is_some()
    }

    /// The caller's `Authorization`, unless it is a key or a stand-in token, which stay here.
    pub(crate) fn foreign_credentials(&self, headers: &HeaderMap) -> Option<HeaderValue> {
        let value = headers.get(AUTHORIZATION)?;
        self.with_key(|key| key.is_in(value))
            .is_none()
            .then(|| value.clone())
    }

    /// Takes the keys out of a request that is for another host.
    pub(crate) fn withhold_keys(&self, headers: &mut HeaderMap) {
        headers.remove(KEY_HEADER);
        if self.foreign_credentials(headers).is_none() {
            headers.remove(AUTHORIZATION);
        }
    }

    fn owner(&self) -> &Arc<Client> {
        &self.0[0]
    }

    /// Never the public client, whose signer anyone could copy.
    fn with_key(&self, is_it: impl Fn(&ClientKey) -> bool) -> Option<&Arc<Client>> {
        let mut all = self
            .0
            .iter()
            .filter(|client| client.settings.role != Role::Public);
        all.find(|client| is_it(&client.settings.key))
    }
}
