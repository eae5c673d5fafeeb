//! The three calls that yield tokens, and what their answers mean.
//!
//! Nothing that Nadeo says here is quoted, since an answer may repeat the secret it was sent.

use std::sync::Arc;
use std::time::Duration;

use base64::prelude::*;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, DATE, USER_AGENT};
use http::response::Parts;
use http::uri::PathAndQuery;
use http::{HeaderValue, Request, StatusCode};
use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::credentials::{Login, TokenSource};
use super::pair::{ACCESS_LIFE, Receipt, TokenPair, until};
use crate::budget::{Budget, IfLate, PacedClient, Purpose, Slot};
use crate::clock::{Clock, unix_millis};
use crate::nadeo::{Api, Audience, Jwt, Origin, Urls};
use crate::wire::{self, Body, Buffered, WireError};

const LOGIN_PATH: &str = "/v2/authentication/token/basic";
const REFRESH_PATH: &str = "/v2/authentication/token/refresh";
const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";
const MAX_ANSWER: usize = 64 * 1024;
/// A token that lasts less is not worth a request's trip.
const MIN_LIFE: Duration = Duration::from_secs(2);

pub(crate) struct Auth {
    pub(crate) client: PacedClient,
    pub(crate) budget: Arc<Budget>,
    pub(crate) clock: Clock,
    pub(crate) urls: Urls,
    pub(crate) user_agent: HeaderValue,
    pub(crate) timeout: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum RenewalKind {
    Refresh,
    Login,
}

impl RenewalKind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Refresh => "refresh",
            Self::Login => "login",
        }
    }
}

/// Why a call gave no token.
pub(super) struct AuthError {
    pub(super) kind: AuthFailure,
    pub(super) why: String,
    pub(super) retry_after: Option<Duration>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum AuthFailure {
    /// Nadeo said no to the credential.
    Refused,
    /// Nothing reached Nadeo.
    Unreachable,
    #[default]
    Other,
}

impl AuthError {
    fn new(kind: AuthFailure, why: impl ToString) -> Self {
        Self {
            kind,
            why: why.to_string(),
            retry_after: None,
        }
    }
}

impl Auth {
    /// `pair` is updated with whatever good comes back.
    pub(super) async fn renew(
        &self,
        slot: Slot,
        step: RenewalKind,
        source: &TokenSource,
        pair: &mut TokenPair,
    ) -> Result<(), AuthError> {
        let audience = source.vault_key.audience;
        let login = match step {
            RenewalKind::Login => source.login.as_ref(),
            RenewalKind::Refresh => None,
        };
        let request = self.request(audience, login, pair);
        let request = request.ok_or(AuthError::new(
            AuthFailure::Other,
            "there is nothing to send",
        ))?;
        let asked = self.clock.now();
        let exchange = tokio::time::timeout(self.timeout, self.exchange(slot, request)).await;
        let (head, answer) = match exchange.unwrap_or(Err(WireError::Silent)) {
            Ok(exchanged) => exchanged,
            Err(error @ (WireError::Unreachable(_) | WireError::NoSocket(_))) => {
                return Err(AuthError::new(AuthFailure::Unreachable, error));
            }
            Err(error) => return Err(AuthError::new(AuthFailure::Other, error)),
        };
        if !head.status.is_success() {
            let retry_after = wire::retry_after(&head.headers, &self.clock);
            return Err(AuthError {
                retry_after,
                ..explain(head.status, &answer, audience, login)
            });
        }
        let date = wire::date(&head.headers, DATE).unwrap_or_else(|| self.clock.wall());
        let receipt = Receipt {
            asked,
            received: self.clock.now(),
            unix: unix_millis(date) / 1000,
        };
        match audience {
            Audience::OAuth => take_oauth_token(&answer, receipt, pair),
            Audience::Services | Audience::Live => take_pair(&answer, audience, receipt, pair),
        }
    }

    /// With no `login`, a refresh.
    fn request(
        &self,
        audience: Audience,
        login: Option<&Login>,
        pair: &TokenPair,
    ) -> Option<Request<Body>> {
        let post = |api, path, kind, body: String| {
            let path = PathAndQuery::from_static(path);
            let request = Request::post(self.urls.join(Origin::Api(api), &path).ok()?)
                .header(USER_AGENT, &self.user_agent)
                .header(ACCEPT, JSON)
                .header(CONTENT_TYPE, kind)
                .header(CONTENT_LENGTH, body.len());
            request.body(Body::from(body)).ok()
        };
        let (path, credential, body) = match login {
            Some(Login { name, secret, .. }) if audience == Audience::OAuth => {
                let form = form_urlencoded::Serializer::new(String::new())
                    .append_pair("grant_type", "client_credentials")
                    .append_pair("client_id", name)
                    .append_pair("client_secret", secret.expose_secret())
                    .finish();
                return post(Api::OAuth, "/api/access_token", FORM, form);
            }
            Some(Login { name, secret, .. }) => {
                let encoded = BASE64_STANDARD.encode(format!("{name}:{}", secret.expose_secret()));
                let body = json!({ "audience": audience.name() }).to_string();
                (LOGIN_PATH, authorization("Basic ", &encoded)?, body)
            }
            None => {
                let token = authorization("nadeo_v1 t=", pair.refresh.as_ref()?.jwt.expose())?;
                (REFRESH_PATH, token, String::new())
            }
        };
        let mut request = post(Api::Core, path, JSON, body)?;
        request.headers_mut().insert(AUTHORIZATION, credential);
        Some(request)
    }

    /// The body is null unless it is JSON.
    async fn exchange(
        &self,
        slot: Slot,
        request: Request<Body>,
    ) -> Result<(Parts, Value), WireError> {
        let response = self
            .client
            .send(slot, Purpose::Login, request, IfLate::Wait)
            .await?;
        let (head, body) = response.into_parts();
        match wire::buffer(body, MAX_ANSWER).await? {
            Buffered::Whole(bytes) => {
                Ok((head, serde_json::from_slice(&bytes).unwrap_or_default()))
            }
            Buffered::TooLarge(_) => Ok((head, Value::Null)),
        }
    }
}

pub(super) fn authorization(scheme: &str, secret: &str) -> Option<HeaderValue> {
    let mut value = HeaderValue::try_from([scheme, secret].concat()).ok()?;
    value.set_sensitive(true);
    Some(value)
}

fn take_pair(
    answer: &Value,
    audience: Audience,
    receipt: Receipt,
    pair: &mut TokenPair,
) -> Result<(), AuthError> {
    let token = |name: &str| Jwt::decode(answer[name].as_str()?);
    let ours = |jwt: &Jwt| jwt.claims.audience().is_none_or(|named| named == audience);
    // The old refresh token may be spent, so the new one is kept even if the rest is unusable.
    if let Some(refresh) =
        token("refreshToken").filter(|jwt| ours(jwt) || jwt.claims.text("refresh_aud").is_none())
    {
        pair.set_refresh(refresh, receipt);
    }
    let access = token("accessToken")
        .filter(|jwt| ours(jwt) && !pair.has_access(jwt) && !jwt.claims.is_refresh());
    let life = access
        .as_ref()
        .and_then(|jwt| until(jwt, "exp", receipt.unix));
    take_access(access, life, receipt, pair)
}

fn take_oauth_token(
    answer: &Value,
    receipt: Receipt,
    pair: &mut TokenPair,
) -> Result<(), AuthError> {
    let seconds = answer["expires_in"]
        .as_f64()
        .or_else(|| answer["expires_in"].as_str()?.parse().ok());
    let life = seconds.map(|seconds: f64| Duration::from_secs(u64::from(seconds as u32)));
    let token = answer["access_token"].as_str().and_then(Jwt::opaque);
    take_access(token, life, receipt, pair)
}

fn take_access(
    token: Option<Jwt>,
    life: Option<Duration>,
    receipt: Receipt,
    pair: &mut TokenPair,
) -> Result<(), AuthError> {
    let life = life.unwrap_or(ACCESS_LIFE);
    // A token that is spent on arrival would be renewed in a loop. But a trip of over a minute
    // means that the machine slept, and then renewing at once is right.
    let trip = receipt
        .received
        .since(receipt.asked)
        .min(Duration::from_mins(1));
    let token = match token {
        Some(token) if life >= MIN_LIFE && trip < life * 2 / 3 => token,
        _ => {
            return Err(AuthError::new(
                AuthFailure::Other,
                "Nadeo's answer held no usable new token",
            ));
        }
    };
    pair.set_access(token, life, receipt);
    Ok(())
}

fn explain(
    status: StatusCode,
    answer: &Value,
    audience: Audience,
    login: Option<&Login>,
) -> AuthError {
    let (kind, hint) = match status.as_u16() {
        // A 400 or 403 that is not JSON comes from a gateway, and says nothing of the credential.
        400 | 401 | 403 if status == StatusCode::UNAUTHORIZED || !answer.is_null() => {
            (AuthFailure::Refused, diagnose(answer, audience, login))
        }
        500 if login.is_some() && answer["code"] == "C-AA-00-01" => {
            (AuthFailure::Other, "a wrong `password` is a likely cause")
        }
        _ => return AuthError::new(AuthFailure::Other, format!("Nadeo answered {status}")),
    };
    AuthError::new(kind, format!("Nadeo answered {status}; {hint}"))
}

/// The likeliest reason for a refusal.
fn diagnose<'a>(answer: &Value, audience: Audience, login: Option<&'a Login>) -> &'a str {
    let Some(Login { doubt, .. }) = login else {
        return "the refresh token may be used up, revoked or not yet due. Set `login` and `password`, or paste a new `token`";
    };
    let message = answer["message"].to_string().to_ascii_lowercase();
    let says = |word: &str| message.contains(word);
    if let Some(doubt) = doubt {
        doubt
    } else if audience == Audience::OAuth {
        "check `oauth_client_id` and `oauth_client_secret` at https://api.trackmania.com"
    } else if says("found") || says("unknown") || says("exist") {
        "it does not know this `login`. Check it at https://www.trackmania.com/player/service-account"
    } else {
        "the `password` is probably wrong. A new one can be made where the account was made"
    }
}
