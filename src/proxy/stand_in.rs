//! The logins that tools make before anything else, answered here at no cost to the budget.

use http::header::{AUTHORIZATION, CACHE_CONTROL, CONTENT_TYPE};
use http::request::Parts;
use http::{HeaderValue, Method, Response};
use serde_json::{Value, json};

use super::key::{ClientKey, credential};
use super::signer::{ACCESS_SECONDS, uuid};
use super::{Error, Peer};
use crate::clock::rfc3339;
use crate::nadeo::{Api, Audience, Jwt};
use crate::tokens::{Account, TokenError};
use crate::upstream::{Payload, Upstream, UpstreamError};
use crate::wire::Body;

const MAX_BODY: usize = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Login {
    /// One of Core's four ways to a pair of tokens.
    Pair,
    /// OAuth's token route, for any grant.
    Grant,
}

pub(super) enum LoginOutcome {
    Answered(Response<Body>),
    /// A player's own OAuth grant, which goes to Nadeo as it is.
    Personal(Payload),
}

pub(super) struct StandIn<'a> {
    pub(super) key: &'a ClientKey,
    pub(super) upstream: &'a Upstream,
    pub(super) peer: &'a Peer,
}

impl Login {
    /// `plain` is `path`, normalised. Odd spellings of Core's routes are left to be refused.
    pub(super) fn at(api: Api, path: &str, plain: &str) -> Option<Self> {
        match (
            api,
            path.trim_end_matches('/')
                .strip_prefix("/v2/authentication/token/"),
        ) {
            (Api::Core, Some("basic" | "refresh" | "ubiservices" | "nadeoservices")) => {
                Some(Self::Pair)
            }
            (Api::OAuth, _) if plain == "/api/access_token" => Some(Self::Grant),
            _ => None,
        }
    }
}

impl StandIn<'_> {
    pub(super) async fn receive(
        self,
        login: Login,
        head: &Parts,
        body: Body,
    ) -> Result<LoginOutcome, Error> {
        let payload = Payload::small(body, MAX_BODY)
            .await?
            .ok_or(Error::LoginTooLarge)?;
        let body = payload.bytes().cloned().unwrap_or_default();
        match login {
            Login::Pair => self.pair(head, &body).await.map(LoginOutcome::Answered),
            Login::Grant => Ok(self
                .grant(head, &body)?
                .map_or(LoginOutcome::Personal(payload), LoginOutcome::Answered)),
        }
    }

    async fn pair(&self, head: &Parts, body: &[u8]) -> Result<Response<Body>, Error> {
        self.key.check(head, self.peer)?;
        if head.method != Method::POST {
            return Err(Error::MintsTokens);
        }
        let refreshed = || {
            let token = Jwt::decode(credential(head.headers.get(AUTHORIZATION)?).1)?;
            token.claims.is_refresh().then(|| token.claims.audience())?
        };
        let audience = match field(head, body, "audience") {
            Some(name) => Audience::from_name(&name).ok_or(Error::UnknownAudience)?,
            None => refreshed().unwrap_or(Audience::Services),
        };
        let account = self.account().await?;
        let token = |refresh| self.token(&account, audience, refresh);
        Ok(answer(
            &json!({ "accessToken": token(false), "refreshToken": token(true) }),
        ))
    }

    /// `None` for any grant but `client_credentials`.
    fn grant(&self, head: &Parts, body: &[u8]) -> Result<Option<Response<Body>>, Error> {
        let secret_is_key = field(head, body, "client_secret")
            .is_some_and(|secret| self.key.is_key(secret.as_bytes()));
        if !secret_is_key {
            self.key.check(head, self.peer)?;
        }
        if field(head, body, "grant_type").as_deref() != Some("client_credentials") {
            return if secret_is_key {
                Err(Error::KeyAsClientSecret)
            } else {
                Ok(None)
            };
        }
        let application = Account {
            id: uuid(),
            name: "application".into(),
            usage: "Client".into(),
        };
        let token = self.token(&application, Audience::OAuth, false);
        Ok(Some(answer(
            &json!({ "token_type": "Bearer", "expires_in": ACCESS_SECONDS, "access_token": token }),
        )))
    }

    pub(super) async fn ubisoft_session(self, head: &Parts) -> Result<Response<Body>, Error> {
        self.key.check(head, self.peer)?;
        let (account, now) = (self.account().await?, self.upstream.clock.unix_seconds());
        Ok(answer(&json!({
            "platformType": "uplay",
            "ticket": self.token(&account, Audience::Services, false),
            "twoFactorAuthenticationTicket": null,
            "profileId": account.id,
            "userId": account.id,
            "nameOnPlatform": account.name,
            "environment": "Prod",
            "expiration": rfc3339(now + 3 * ACCESS_SECONDS),
            "serverTime": rfc3339(now),
            "sessionId": uuid(),
            "rememberMeTicket": null,
        })))
    }

    /// Tools read their own account ID from the token, so it has to be the real one.
    async fn account(&self) -> Result<Account, Error> {
        let tokens = &self.upstream.tokens;
        let mut why_not = TokenError::NoAccount(Audience::Services);
        for audience in [Audience::Services, Audience::Live] {
            if tokens.account().is_none() && tokens.snapshot(audience).configured {
                why_not = tokens.wait(audience).await.err().unwrap_or(why_not);
            }
        }
        tokens.account().ok_or(UpstreamError::Token(why_not).into())
    }

    fn token(&self, account: &Account, audience: Audience, refresh: bool) -> String {
        self.key.signer.token(
            account,
            audience,
            refresh,
            self.upstream.clock.unix_seconds(),
        )
    }
}

/// Tools send a login's fields as JSON, as a form of either kind or in the query, and often under
/// the wrong `Content-Type`.
fn field(head: &Parts, body: &[u8], name: &str) -> Option<String> {
    let in_json = || match serde_json::from_slice::<Value>(body).ok()?.get(name)? {
        Value::Null => None,
        value => Some(
            value
                .as_str()
                .map_or_else(|| value.to_string(), str::to_owned),
        ),
    };
    let in_form = |form: &[u8]| {
        form_urlencoded::parse(form)
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.into_owned())
    };
    let in_multipart = || {
        let part = str::from_utf8(body)
            .ok()?
            .split_once(&format!("name=\"{name}\""))?
            .1;
        Some(part.split_once("\r\n\r\n")?.1.lines().next()?.to_owned())
    };
    in_json()
        .or_else(|| in_form(body))
        .or_else(in_multipart)
        .or_else(|| in_form(head.uri.query()?.as_bytes()))
}

fn answer(json: &Value) -> Response<Body> {
    let mut response = Response::new(json.to_string().into());
    response
        .headers_mut()
        .insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    response
        .headers_mut()
        .insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}
