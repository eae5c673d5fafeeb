//! The signature of stand-in tokens, which makes one count as `client_key`.
//!
//! The signing key is derived from `client_key` and nothing is stored, so a token is good across
//! restarts and replicas until the key changes. With no key there is nothing to protect, and the
//! signature only tells these tokens from a player's own.

use base64::prelude::*;
use ring::hmac;

#[derive(Clone)]
pub(crate) struct Signer(hmac::Key);

impl Signer {
    pub(crate) fn new(client_key: &[u8]) -> Self {
        let label = hmac::Key::new(hmac::HMAC_SHA256, b"nadeo-proxy stand-in v1");
        let derived = hmac::sign(&label, client_key);
        Self(hmac::Key::new(hmac::HMAC_SHA256, derived.as_ref()))
    }

    /// Adds the third part to a JWT's first two.
    pub(crate) fn sign(&self, unsigned: &str) -> String {
        let signature = hmac::sign(&self.0, unsigned.as_bytes());
        format!("{unsigned}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))
    }

    /// `exp` is not looked at, because some tools never refresh.
    pub(crate) fn has_signed(&self, token: &str) -> bool {
        let Some((unsigned, signature)) = token.rsplit_once('.') else {
            return false;
        };
        let Ok(signature) = BASE64_URL_SAFE_NO_PAD.decode(signature) else {
            return false;
        };
        hmac::verify(&self.0, unsigned.as_bytes(), &signature).is_ok()
    }
}
