//! Stand-in tokens: shaped like Nadeo's to the letter, and worthless there.

use base64::prelude::*;

use ring::digest::{SHA256, digest};
use serde::Serialize;

use super::signer::Signer;
use crate::nadeo::Audience;
use crate::tokens::Account;

const HEADER: &str = r#"{"typ":"JWT","alg":"HS256","env":"trackmania-prod","ver":"1"}"#;
pub(super) const ACCESS_SECONDS: i64 = 3600;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum TokenKind {
    Access,
    Refresh,
}

/// In Nadeo's order. One client serialises these again before it sends a token back, and the
/// signature holds only if it gets the same bytes.
#[derive(Serialize)]
struct StandInClaims<'a> {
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
    ubiservices_uid: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_aud: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    limit_type: Option<&'a str>,
}

pub(super) fn issue(
    signer: &Signer,
    account: &Account,
    audience: Audience,
    kind: TokenKind,
    now: i64,
) -> String {
    let refresh = kind == TokenKind::Refresh;
    let life = if refresh {
        24 * ACCESS_SECONDS
    } else {
        ACCESS_SECONDS
    };
    let claims = StandInClaims {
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
        ubiservices_uid: (account.usage != "Server").then(|| ubisoft_id(account)),
        refresh_aud: refresh.then(|| audience.name()),
        limit_type: refresh.then_some("none"),
    };
    let payload = serde_json::to_vec(&claims).expect("plain fields serialise");
    let header = BASE64_URL_SAFE_NO_PAD.encode(HEADER);
    let payload = BASE64_URL_SAFE_NO_PAD.encode(payload);
    signer.sign(&format!("{header}.{payload}"))
}

/// The two base64 alphabets differ only in digits 62 and 63, and these characters yield neither.
fn plain(text: &str) -> String {
    text.replace(
        |c: char| !c.is_ascii_alphanumeric() && !"-_. ".contains(c),
        "_",
    )
}

/// The real one, or else one that is made up and stays the same.
pub(super) fn ubisoft_id(account: &Account) -> String {
    if !account.ubisoft_id.is_empty() {
        return plain(&account.ubisoft_id);
    }
    let digest = digest(&SHA256, account.id.as_bytes());
    let bits = digest.as_ref().first_chunk().copied().unwrap_or_default();
    format_uuid(u128::from_be_bytes(bits))
}

pub(super) fn uuid() -> String {
    format_uuid(fastrand::u128(..))
}

fn format_uuid(bits: u128) -> String {
    let hex = format!("{:032x}", bits);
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
                ubisoft_id: String::new(),
            };
            let token = issue(
                &signer,
                &account,
                Audience::Live,
                TokenKind::Refresh,
                1_800_000_000,
            );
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
