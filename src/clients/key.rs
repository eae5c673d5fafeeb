//! A key, and the stand-in tokens that count as it.

use base64::prelude::*;
use http::HeaderValue;
use http::header::HeaderName;
use ring::digest::{SHA256, digest};
use secrecy::{ExposeSecret, SecretString};
use subtle::ConstantTimeEq;

use crate::server::KeyDigest;
use crate::stand_in::Signer;
use crate::wire::credential;

pub(crate) const KEY_HEADER: HeaderName = HeaderName::from_static("x-proxy-key");

#[derive(Clone)]
pub(crate) struct ClientKey {
    /// Comparing digests hides the key's length too. `None` if there is no key.
    pub(crate) digest: Option<KeyDigest>,
    pub(crate) signer: Signer,
}

impl ClientKey {
    pub(crate) fn new(key: Option<&SecretString>) -> Self {
        let key = key.map(|key| key.expose_secret().as_bytes());
        Self {
            digest: key.map(digest_of),
            signer: Signer::new(key.unwrap_or_default()),
        }
    }

    pub(super) fn is(&self, shown: &[u8]) -> bool {
        self.digest
            .is_some_and(|key| digest_of(shown).ct_eq(&key).into())
    }

    /// Whether credentials hold the key, or a stand-in token that was made for it.
    pub(super) fn is_in(&self, value: &HeaderValue) -> bool {
        let (scheme, credential) = credential(value);
        if !scheme.eq_ignore_ascii_case("basic") {
            return self.is(credential.as_bytes()) || self.signer.has_signed(credential);
        }
        // A proxy URL may hold the key as the user or as the password.
        let pair = String::from_utf8(BASE64_STANDARD.decode(credential).unwrap_or_default())
            .unwrap_or_default();
        pair.split_once(':')
            .is_some_and(|(user, password)| self.is(user.as_bytes()) | self.is(password.as_bytes()))
    }
}

impl PartialEq for ClientKey {
    fn eq(&self, other: &Self) -> bool {
        self.digest == other.digest
    }
}

fn digest_of(key: &[u8]) -> KeyDigest {
    let digest = digest(&SHA256, key);
    digest.as_ref().first_chunk().copied().unwrap_or_default()
}
