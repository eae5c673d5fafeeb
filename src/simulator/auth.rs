//! The simulator's logins and tokens.

use std::collections::HashMap;

use base64::prelude::*;
use http::{HeaderMap, Method};
use serde_json::{Value, json};

use super::routes::core_error;
use super::{
    Answer, CLIENT_ID, CLIENT_SECRET, LOGIN, Options, PLAYER_TOKEN, Seen, account_id, answer,
};

/// The tokens that still work. Expired ones are swept out at each issue.
#[derive(Default)]
pub(super) struct Tokens(HashMap<String, Issued>);

struct Issued {
    audience: String,
    expires: u64,
    /// Set for a refresh token: the `rat` of its access token.
    refreshes_from: Option<u64>,
}

fn credential<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    headers
        .get("authorization")?
        .to_str()
        .ok()?
        .strip_prefix(scheme)
}

impl Tokens {
    pub(super) fn admits(&self, api: &str, headers: &HeaderMap, now: u64) -> bool {
        let (scheme, audience) = match api {
            "core" => ("nadeo_v1 t=", "NadeoServices"),
            "oauth" => ("Bearer ", "OAuth"),
            _ => ("nadeo_v1 t=", "NadeoLiveServices"),
        };
        let issued = credential(headers, scheme).and_then(|token| self.0.get(token));
        issued.is_some_and(|token| {
            token.audience == audience && now < token.expires && token.refreshes_from.is_none()
        })
    }

    /// `None` if the request is not for a token.
    pub(super) fn answer(&mut self, seen: &Seen, options: &Options, now: u64) -> Option<Answer> {
        let audience = match (seen.api.as_str(), seen.target.as_str()) {
            _ if seen.method != Method::POST => return None,
            ("core", "/v2/authentication/token/basic") => login(seen, options),
            ("core", "/v2/authentication/token/refresh") => self.refresh(seen, now),
            ("oauth", "/api/access_token") => return Some(self.grant(seen, options, now)),
            _ => return None,
        };
        Some(audience.map_or_else(
            |(status, message)| core_error(status, message),
            |audience| {
                let (access, refresh) = self.issue(&audience, options, now);
                answer(
                    200,
                    &[],
                    json!({ "accessToken": access, "refreshToken": refresh }).to_string(),
                )
            },
        ))
    }

    fn refresh(&mut self, seen: &Seen, now: u64) -> Result<String, (u16, &'static str)> {
        let token = credential(&seen.headers, "nadeo_v1 t=").unwrap_or_default();
        let issued = self.0.get(token).filter(|issued| now < issued.expires);
        match issued.and_then(|issued| issued.refreshes_from) {
            None => Err((401, "Invalid refresh token.")),
            Some(from) if now < from => Err((401, "The token may not be refreshed yet.")),
            Some(_) => Ok(self
                .0
                .remove(token)
                .map(|issued| issued.audience)
                .unwrap_or_default()),
        }
    }

    fn grant(&mut self, seen: &Seen, options: &Options, now: u64) -> Answer {
        let form: HashMap<_, _> = form_urlencoded::parse(&seen.body).collect();
        let field = |name: &str| form.get(name).map_or("", |value| value);
        let life = options.token_life.as_secs();
        let token = match (
            field("client_id"),
            field("client_secret"),
            field("grant_type"),
        ) {
            (CLIENT_ID, CLIENT_SECRET, "client_credentials") => {
                self.mint("OAuth", &json!({ "aud": CLIENT_ID }), now, life, None)
            }
            (CLIENT_ID, CLIENT_SECRET, "authorization_code" | "refresh_token") => {
                PLAYER_TOKEN.to_owned()
            }
            _ => {
                return answer(
                    401,
                    &[],
                    r#"{"error":"invalid_client","message":"Client authentication failed"}"#,
                );
            }
        };
        answer(
            200,
            &[],
            json!({ "token_type": "Bearer", "expires_in": life, "access_token": token })
                .to_string(),
        )
    }

    pub(super) fn issue(
        &mut self,
        audience: &str,
        options: &Options,
        now: u64,
    ) -> (String, String) {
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
        let access = self.mint(audience, &claims, now, life, None);
        claims["rat"] = (now + 12 * life).into();
        claims["aud"] = "NadeoServices".into();
        claims["rtk"] = true.into();
        claims["refresh_aud"] = audience.into();
        claims["limit_type"] = "none".into();
        (
            access,
            self.mint(audience, &claims, now, 24 * life, Some(now + life / 2)),
        )
    }

    fn mint(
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
        self.0.retain(|_, issued| now < issued.expires);
        self.0.insert(
            token.clone(),
            Issued {
                audience: audience.into(),
                expires: now + life,
                refreshes_from,
            },
        );
        token
    }

    pub(super) fn revoke_all(&mut self) {
        self.0.clear();
    }
}

/// The audience that was asked for, if the credentials are right.
fn login(seen: &Seen, options: &Options) -> Result<String, (u16, &'static str)> {
    let pair = credential(&seen.headers, "Basic ")
        .and_then(|pair| BASE64_STANDARD.decode(pair).ok())
        .unwrap_or_default();
    match pair.strip_prefix(format!("{LOGIN}:").as_bytes()) {
        None => return Err((401, "Username could not be found.")),
        Some(password) if password != options.password.as_bytes() => {
            return Err((401, "Invalid credentials."));
        }
        Some(_) => {}
    }
    let body: Value = serde_json::from_slice(&seen.body).unwrap_or_default();
    match body["audience"].as_str().unwrap_or("NadeoServices") {
        audience @ ("NadeoServices" | "NadeoLiveServices") => Ok(audience.into()),
        _ => Err((400, "Unknown audience.")),
    }
}
