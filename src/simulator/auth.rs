//! The simulator's tokens.

use std::collections::HashMap;

use base64::prelude::*;
use http::HeaderMap;
use serde_json::{Value, json};

use super::options::{CLIENT_ID, Options};
use super::world::ids::account_id;

pub(super) struct TokenPair {
    pub(super) access: String,
    pub(super) refresh: String,
}

pub(super) enum RefreshError {
    Invalid,
    TooEarly,
}

#[derive(Default)]
pub(super) struct TokenIssuer {
    /// The valid tokens. Expired ones are removed whenever a new one is issued.
    issued: HashMap<String, IssuedToken>,
    pub(super) changed_password: Option<String>,
}

struct IssuedToken {
    audience: String,
    expires: u64,
    /// Set for a refresh token: the `rat` of its access token.
    refreshes_from: Option<u64>,
}

pub(super) fn credential<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    headers
        .get("authorization")?
        .to_str()
        .ok()?
        .strip_prefix(scheme)
}

impl TokenIssuer {
    pub(super) fn authorises(&self, api: &str, headers: &HeaderMap, now: u64) -> bool {
        let scheme = match api {
            "oauth" => "Bearer ",
            _ => "nadeo_v1 t=",
        };
        let audience = match api {
            "core" => "NadeoServices",
            "oauth" => "OAuth",
            _ => "NadeoLiveServices",
        };
        let issued = credential(headers, scheme).and_then(|token| self.issued.get(token));
        issued.is_some_and(|token| {
            token.audience == audience && now < token.expires && token.refreshes_from.is_none()
        })
    }

    /// Uses up the refresh token.
    pub(super) fn refresh(
        &mut self,
        token: &str,
        options: &Options,
        now: u64,
    ) -> Result<TokenPair, RefreshError> {
        let Some(issued) = self.issued.get(token).filter(|issued| now < issued.expires) else {
            return Err(RefreshError::Invalid);
        };
        let Some(from) = issued.refreshes_from else {
            return Err(RefreshError::Invalid);
        };
        if now < from {
            return Err(RefreshError::TooEarly);
        }
        let audience = issued.audience.clone();
        self.issued.remove(token);
        Ok(self.issue(&audience, options, now))
    }

    pub(super) fn issue_oauth(&mut self, now: u64, life: u64) -> String {
        self.new_token("OAuth", &json!({ "aud": CLIENT_ID }), now, life, None)
    }

    pub(super) fn issue(&mut self, audience: &str, options: &Options, now: u64) -> TokenPair {
        let life = options.token_life.as_secs();
        let usage = if options.server_account {
            "Server"
        } else {
            "Client"
        };
        let mut claims = json!({
            "iss": "NadeoServices", "rat": now + life / 2, "aud": audience, "usg": usage, "sid": account_id(0),
            "sat": now, "sub": account_id(0), "aun": "DemoAccount", "rtk": false, "pce": false,
        });
        let access = self.new_token(audience, &claims, now, life, None);
        claims["rat"] = (now + 12 * life).into();
        claims["aud"] = "NadeoServices".into();
        claims["rtk"] = true.into();
        claims["refresh_aud"] = audience.into();
        claims["limit_type"] = "none".into();
        let refresh = self.new_token(audience, &claims, now, 24 * life, Some(now + life / 2));
        TokenPair { access, refresh }
    }

    fn new_token(
        &mut self,
        audience: &str,
        claims: &Value,
        now: u64,
        life: u64,
        refreshes_from: Option<u64>,
    ) -> String {
        let mut claims = claims.clone();
        claims["jti"] = format!("{:032x}", fastrand::u128(..)).into();
        claims["iat"] = now.into();
        claims["exp"] = (now + life).into();
        let header = r#"{"typ":"JWT","alg":"HS256","env":"simulated","ver":"1"}"#.to_owned();
        let signature = format!("{:032x}", fastrand::u128(..));
        let token = [header, claims.to_string(), signature]
            .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part))
            .join(".");
        self.issued.retain(|_, issued| now < issued.expires);
        self.issued.insert(
            token.clone(),
            IssuedToken {
                audience: audience.into(),
                expires: now + life,
                refreshes_from,
            },
        );
        token
    }

    pub(super) fn revoke_all(&mut self) {
        self.issued.clear();
    }
}
