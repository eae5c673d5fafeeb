//! Encrypts token pairs for Redis, under a key derived from the credential that replicas share.

use base64::prelude::*;
use ring::aead::{Aad, CHACHA20_POLY1305, LessSafeKey, NONCE_LEN, Nonce};
use ring::hkdf::{HKDF_SHA256, Salt};
use ring::hmac;
use secrecy::ExposeSecret;

use crate::tokens::VaultKey;

pub(super) struct Seal {
    key: LessSafeKey,
    /// Names the pair in Redis. It depends on the credential too, so while a password is being
    /// changed, replicas that cannot read each other's pairs do not fight over one key.
    pub(super) name: String,
}

impl Seal {
    pub(super) fn new(vault_key: &VaultKey) -> Self {
        let root = Salt::new(HKDF_SHA256, vault_key.id.as_bytes())
            .extract(vault_key.secret.expose_secret().as_bytes());
        let key = root
            .expand(&[b"nadeo-proxy v1 key"], &CHACHA20_POLY1305)
            .expect("a key is short enough");
        let naming: hmac::Key = root
            .expand(&[b"nadeo-proxy v1 name"], hmac::HMAC_SHA256)
            .expect("a key is short enough")
            .into();
        let tag = BASE64_URL_SAFE_NO_PAD.encode(&hmac::sign(&naming, b"").as_ref()[..12]);
        Self {
            key: LessSafeKey::new(key.into()),
            name: format!("{}:{tag}", vault_key.audience.name()),
        }
    }

    /// A random nonce, then the ciphertext.
    pub(super) fn close(&self, mut text: Vec<u8>) -> Option<Vec<u8>> {
        let nonce = crate::crypto::random::<NONCE_LEN>();
        self.key
            .seal_in_place_append_tag(
                Nonce::assume_unique_for_key(nonce),
                Aad::from(&self.name),
                &mut text,
            )
            .ok()?;
        Some([&nonce[..], &text].concat())
    }

    pub(super) fn open<'a>(&self, sealed: &'a mut [u8]) -> Option<&'a [u8]> {
        let (nonce, text) = sealed.split_first_chunk_mut()?;
        Some(
            self.key
                .open_in_place(
                    Nonce::assume_unique_for_key(*nonce),
                    Aad::from(&self.name),
                    text,
                )
                .ok()?,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nadeo::Audience;

    fn seal(secret: &str) -> Seal {
        Seal::new(&VaultKey {
            audience: Audience::Live,
            id: "id".into(),
            secret: secret.into(),
        })
    }

    #[test]
    fn only_the_same_credential_opens_an_untouched_seal() {
        let sealed = seal("right").close(b"chain".to_vec()).unwrap();
        assert_eq!(seal("right").open(&mut sealed.clone()), Some(&b"chain"[..]));
        assert_eq!(seal("wrong").open(&mut sealed.clone()), None);
        assert_eq!(seal("right").open(&mut sealed[1..].to_vec()), None);
    }

    #[test]
    fn what_format_1_sealed_still_opens() {
        let mut sealed = BASE64_STANDARD
            .decode("AAECAwQFBgcICQoLMIK3YKRMLK7JqUslS5zvsTvcQDNm")
            .unwrap();
        assert_eq!(seal("right").open(&mut sealed), Some(&b"chain"[..]));
        assert_eq!(seal("right").name, "NadeoLiveServices:n5VqHgL3XvucLod0");
    }
}
