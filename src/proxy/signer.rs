//! Stand-in tokens: shaped like Nadeo's to the letter, and worthless there.
//!
//! The signing key is derived from `client_key` and nothing is stored, so a token is good across
//! restarts and replicas until the key changes. With no key there is nothing to protect, and the
//! signature only tells these tokens from a player's own.

use base64::prelude::*;
use ring::hmac;
use serde::Serialize;

use crate::nadeo::Audience;
use crate::tokens::Account;

const HEADER: &str = r#"{"typ":"JWT","alg":"HS256","env":"trackmania-prod","ver":"1"}"#;
pub(super) const ACCESS_SECONDS: i64 = 3600;

pub(super) struct Signer(hmac::Key);

/// In Nadeo's order. One client serialises these again before it sends a token back, and the
/// signature holds only if it gets the same bytes.
#[derive(Serialize)]
struct Claims<'a> {
    jti: String,
    iss: &'a str,
    iat: i64,
    rat: i64,
    exp: i64,
    aud: &'a str,
    usg: String,
    sid: String,
    sat: i64,
    sub: String,
    aun: String,
    rtk: bool,
    pce: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_aud: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    limit_type: Option<&'a str>,
}

impl Signer {
    pub(super) fn new(client_key: &[u8]) -> Self {
        let derived = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA256, b"nadeo-proxy stand-in v1"),
            client_key,
        );
        Self(hmac::Key::new(hmac::HMAC_SHA256, derived.as_ref()))
    }

    pub(super) fn token(
        &self,
        account: &Account,
        audience: Audience,
        refresh: bool,
        now: i64,
    ) -> String {
        let life = if refresh {
            24 * ACCESS_SECONDS
        } else {
            ACCESS_SECONDS
        };
        let claims = Claims {
            jti: uuid(),
            iss: Audience::Services.name(),
            iat: now,
            rat: now + life / 2,
            exp: now + life,
            aud: if refresh {
                Audience::Services
            } else {
                audience
            }
            .name(),
            usg: plain(&account.usage),
            sid: uuid(),
            sat: now,
            sub: plain(&account.id),
            aun: plain(&account.name),
            rtk: refresh,
            pce: false,
            refresh_aud: refresh.then(|| audience.name()),
            limit_type: refresh.then_some("none"),
        };
        let payload = serde_json::to_vec(&claims).expect("plain fields serialise");
        let signed = format!(
            "{}.{}",
            BASE64_URL_SAFE_NO_PAD.encode(HEADER),
            BASE64_URL_SAFE_NO_PAD.encode(payload)
        );
        format!(
            "{signed}.{}",
            BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&self.0, signed.as_bytes()))
        )
    }

    /// `exp` is not looked at, because some tools never refresh.
    pub(super) fn has_signed(&self, token: &str) -> bool {
        token.rsplit_once('.').is_some_and(|(signed, signature)| {
            BASE64_URL_SAFE_NO_PAD
                .decode(signature)
                .is_ok_and(|tag| hmac::verify(&self.0, signed.as_bytes(), &tag).is_ok())
        })
    }
}

/// The two base64 alphabets differ only in digits 62 and 63, and these characters yield neither.
fn plain(text: &str) -> String {
    text.replace(
        |c: char| !c.is_ascii_alphanumeric() && !"-_. ".contains(c),
        "_",
    )
}

pub(super) fn uuid() -> String {
    let hex = format!("{:032x}", fastrand::u128(..));
    format!(
        "{}-{}-4{}-a{}-{}",
        &hex[..8],
        &hex[8..12],
        &hex[13..16],
        &hex[17..20],
        &hex[20..]
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_alphabets_read_the_payload_alike_whatever_the_name() {
        let signer = Signer::new(b"key");
        for shift in 0..3 {
            let name = format!("{}???>>>~~~ÿÿÿ\"", "x".repeat(shift));
            let account = Account {
                id: uuid(),
                name,
                usage: "Client".into(),
            };
            let token = signer.token(&account, Audience::Live, true, 1_800_000_000);
            assert!(
                token
                    .split('.')
                    .nth(1)
                    .unwrap()
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric())
            );
            assert!(signer.has_signed(&token) && !Signer::new(b"other").has_signed(&token));
        }
    }
}
