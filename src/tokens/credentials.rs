//! What the user gave us to get tokens with.

use std::sync::Arc;

use base64::prelude::*;
use ring::digest::{SHA256, digest};
use secrecy::{ExposeSecret, SecretString};

use crate::nadeo::{Api, Audience, Jwt, Urls};

#[derive(Clone, Debug, Default)]
pub(crate) struct Credentials {
    pub(crate) account: Option<Login>,
    pub(crate) pasted: Vec<Jwt>,
    pub(crate) oauth: Option<Login>,
}

/// A login and its password, or an OAuth client ID and its secret.
#[derive(Clone, Debug)]
pub(crate) struct Login {
    pub(crate) name: String,
    pub(crate) secret: SecretString,
    /// What looks wrong in how either was given.
    pub(crate) doubt: Option<String>,
}

/// The part of the credentials that serves one audience.
#[derive(Clone, Debug)]
pub(super) struct TokenSource {
    pub(super) login: Option<Login>,
    pub(super) access: Option<Jwt>,
    pub(super) refresh: Option<Jwt>,
    pub(super) vault_key: VaultKey,
    /// A digest of whose these are, which a new password or token of the same account leaves as it is.
    pub(super) identity: Arc<str>,
}

/// Whose pair a vault is asked for.
#[derive(Clone, Debug)]
pub(crate) struct VaultKey {
    pub(crate) audience: Audience,
    /// A digest of the server, the login and the pasted token. So a saved pair outlives the
    /// token that it grew from, and is left behind as soon as another is pasted.
    pub(crate) id: String,
    /// The credential that every process with this `id` holds.
    pub(crate) secret: SecretString,
}

impl Credentials {
    pub(crate) fn is_empty(&self) -> bool {
        self.account.is_none() && self.pasted.is_empty() && self.oauth.is_none()
    }

    pub(crate) fn secrets(&self) -> impl Iterator<Item = &str> {
        let logins = self
            .account
            .iter()
            .chain(&self.oauth)
            .map(|login| login.secret.expose_secret());
        logins.chain(self.pasted.iter().map(Jwt::expose))
    }

    /// A digest of the account that serves this audience.
    pub(crate) fn identity(&self, audience: Audience, urls: &Urls) -> Arc<str> {
        self.source(audience, urls)
            .map(|source| source.identity)
            .unwrap_or_default()
    }

    pub(super) fn source(&self, audience: Audience, urls: &Urls) -> Option<TokenSource> {
        let (login, api) = match audience {
            Audience::OAuth => (self.oauth.clone(), Api::OAuth),
            Audience::Services | Audience::Live => (self.account.clone(), Api::Core),
        };
        let newest = |refresh: bool| {
            let fits = |token: &&Jwt| {
                token.claims.audience() == Some(audience) && token.claims.is_refresh() == refresh
            };
            self.pasted
                .iter()
                .filter(fits)
                .max_by_key(|token| token.claims.time("iat"))
                .cloned()
        };
        let access = newest(false);
        let refresh = newest(true);

        let pasted = refresh.as_ref().or(access.as_ref()).map(Jwt::expose);
        let secret = login
            .as_ref()
            .map(|login| login.secret.expose_secret())
            .or(pasted)?
            .into();
        let name = login.as_ref().map_or("", |login| &login.name);
        let identity = [
            &urls.base(api),
            audience.name(),
            name,
            pasted.unwrap_or_default(),
        ]
        .join("\n");
        let id =
            BASE64_URL_SAFE_NO_PAD.encode(&digest(&SHA256, identity.as_bytes()).as_ref()[..18]);
        let token = refresh.as_ref().or(access.as_ref());
        let subject = token.map(|token| token.claims.text("sub").unwrap_or(token.expose()));
        let account = crate::crypto::digest(&[name, subject.unwrap_or_default()].join("\n"));
        Some(TokenSource {
            identity: format!("{account:016x}").into(),
            login,
            access,
            refresh,
            vault_key: VaultKey {
                audience,
                id,
                secret,
            },
        })
    }
}
