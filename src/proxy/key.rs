//! `client_key`, and the places where a caller may show it.

use base64::prelude::*;
use http::header::{AUTHORIZATION, HeaderName, PROXY_AUTHORIZATION};
use http::request::Parts;
use http::{HeaderMap, HeaderValue};
use ring::digest::{Digest, SHA256, digest};
use secrecy::{ExposeSecret, SecretString};
use subtle::ConstantTimeEq;

use crate::error::Error;
use crate::server::Peer;
use crate::stand_in::Signer;

pub(crate) const KEY_HEADER: HeaderName = HeaderName::from_static("x-proxy-key");

pub(crate) struct ClientKey {
    /// Comparing digests hides the key's length too.
    digest: Option<Digest>,
    pub(crate) signer: Signer,
}

impl ClientKey {
    pub(crate) fn new(key: Option<&SecretString>) -> Self {
        let key = key.map(|key| key.expose_secret().as_bytes());
        Self {
            digest: key.map(|key| digest(&SHA256, key)),
            signer: Signer::new(key.unwrap_or_default()),
        }
    }

    pub(crate) fn check(&self, head: &Parts, peer: &Peer) -> Result<(), Error> {
        let shown = || {
            head.headers
                .get(KEY_HEADER)
                .is_some_and(|key| self.is_key(key.as_bytes()))
                || [AUTHORIZATION, PROXY_AUTHORIZATION]
                    .iter()
                    .filter_map(|name| head.headers.get(name))
                    .any(|value| self.is_ours(value))
        };
        // A tunnel's `CONNECT` has shown the key for all that is inside.
        if self.digest.is_none() || peer.tunnel.is_some() || shown() {
            Ok(())
        } else if head.uri.authority().is_some() {
            Err(Error::NoProxyKey)
        } else {
            Err(Error::NoKey)
        }
    }

    /// The caller's `Authorization`, unless it is the key or a stand-in token, which stay here.
    pub(super) fn foreign_credentials(&self, headers: &HeaderMap) -> Option<HeaderValue> {
        headers
            .get(AUTHORIZATION)
            .filter(|value| !self.is_ours(value))
            .cloned()
    }

    /// Takes the key out of a request that is for another host.
    pub(crate) fn withhold(&self, headers: &mut HeaderMap) {
        headers.remove(KEY_HEADER);
        if self.foreign_credentials(headers).is_none() {
            headers.remove(AUTHORIZATION);
        }
    }

    pub(crate) fn is_key(&self, shown: &[u8]) -> bool {
        self.digest
            .is_some_and(|key| digest(&SHA256, shown).as_ref().ct_eq(key.as_ref()).into())
    }

    /// Whether credentials hold the key or a stand-in token.
    fn is_ours(&self, value: &HeaderValue) -> bool {
        let (scheme, credential) = credential(value);
        if !scheme.eq_ignore_ascii_case("basic") {
            return self.is_key(credential.as_bytes()) || self.signer.has_signed(credential);
        }
        // A proxy URL may hold the key as the user or as the password.
        let pair = String::from_utf8(BASE64_STANDARD.decode(credential).unwrap_or_default())
            .unwrap_or_default();
        pair.split_once(':').is_some_and(|(user, password)| {
            self.is_key(user.as_bytes()) | self.is_key(password.as_bytes())
        })
    }
}

/// The scheme and what follows it, less the `t=` of `nadeo_v1` and `ubi_v1`.
pub(crate) fn credential(value: &HeaderValue) -> (&str, &str) {
    let (scheme, rest) = str::from_utf8(value.as_bytes())
        .ok()
        .and_then(|text| text.split_once(' '))
        .unwrap_or_default();
    let rest = rest.trim();
    (
        scheme,
        rest.strip_prefix("t=")
            .filter(|_| scheme.contains('_'))
            .unwrap_or(rest),
    )
}
