//! The three calls that yield tokens, and what their answers mean.
//!
//! Nothing that Nadeo says here is quoted, since an answer may repeat the secret it was sent.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_LENGTH, CONTENT_TYPE, DATE, USER_AGENT};
use http::response::Parts;
use http::{HeaderValue, StatusCode};
use reqwest::RequestBuilder;
use secrecy::ExposeSecret;
use serde_json::{Value, json};
use tower::ServiceExt;

use super::chain::{ACCESS_LIFE, Chain, Receipt, until};
use super::credentials::Login;
use crate::budget::Budget;
use crate::clock::{Clock, unix_millis};
use crate::nadeo::{Api, Audience, Jwt, Urls};
use crate::wire::{self, AuthClient, Body, Buffered, WireError};

const MAX_ANSWER: usize = 64 * 1024;
/// A token that lasts less is not worth a request's trip.
const MIN_LIFE: Duration = Duration::from_secs(2);

pub(crate) struct Auth {
    pub(crate) client: AuthClient,
    pub(crate) budget: Arc<Budget>,
    pub(crate) clock: Clock,
    pub(crate) urls: Urls,
    pub(crate) user_agent: HeaderValue,
    pub(crate) timeout: Duration,
}

pub(super) enum AuthError {
    /// Nadeo said no to the credential. The hint says what is probably wrong.
    Refused { status: StatusCode, hint: String },
    /// Anything else, which may pass.
    Failed {
        why: String,
        retry_after: Option<Duration>,
    },
}

impl AuthError {
    pub(super) fn failed(why: impl ToString) -> Self {
        Self::Failed {
            why: why.to_string(),
            retry_after: None,
        }
    }
}

/// The caller holds a slot. Each call updates `chain` with whatever good came back.
impl Auth {
    pub(super) async fn login(
        &self,
        audience: Audience,
        login: &Login,
        chain: &mut Chain,
    ) -> Result<(), AuthError> {
        let secret = login.secret.expose_secret();
        let doubt = login.doubt.as_deref();
        if audience == Audience::OAuth {
            let fields = [
                ("grant_type", "client_credentials"),
                ("client_id", &login.name),
                ("client_secret", secret),
            ];
            let request = self.request(Api::OAuth, "/api/access_token").form(&fields);
            let hint = |_: &str| {
                doubt.unwrap_or("check `oauth_client_id` and `oauth_client_secret` at https://api.trackmania.com")
            };
            let (answer, receipt) = self.post(request, hint).await?;
            return take_oauth_token(&answer, receipt, chain);
        }
        let request = self
            .request(Api::Core, "/v2/authentication/token/basic")
            .basic_auth(&login.name, Some(secret))
            .json(&json!({ "audience": audience.name() }));
        let (answer, receipt) = self
            .post(request, |message| {
                doubt.unwrap_or(diagnose(&login.name, message))
            })
            .await?;
        take_pair(&answer, audience, receipt, chain)
    }

    pub(super) async fn refresh(
        &self,
        audience: Audience,
        token: &Jwt,
        chain: &mut Chain,
    ) -> Result<(), AuthError> {
        let mut authorization = HeaderValue::try_from(format!("nadeo_v1 t={}", token.expose()))
            .map_err(AuthError::failed)?;
        authorization.set_sensitive(true);
        let request = self
            .request(Api::Core, "/v2/authentication/token/refresh")
            .header(AUTHORIZATION, authorization)
            .header(CONTENT_TYPE, "application/json")
            .header(CONTENT_LENGTH, 0);
        let hint = |_: &str| "the refresh token may be used up, revoked or not yet due. Set `login` and `password`, or paste a new `token`";
        let (answer, receipt) = self.post(request, hint).await?;
        take_pair(&answer, audience, receipt, chain)
    }

    async fn post<'a>(
        &self,
        request: RequestBuilder,
        hint: impl Fn(&str) -> &'a str,
    ) -> Result<(Value, Receipt), AuthError> {
        let asked = self.clock.now();
        let exchange = tokio::time::timeout(self.timeout, self.exchange(request)).await;
        let (
            Parts {
                status, headers, ..
            },
            body,
        ) = exchange
            .unwrap_or(Err(WireError::Silent))
            .map_err(AuthError::failed)?;
        let answer = serde_json::from_slice(&body).unwrap_or(Value::Null);
        let unix =
            unix_millis(wire::date(&headers, DATE).unwrap_or_else(|| self.clock.wall())) / 1000;
        match status.as_u16() {
            200..=299 => Ok((
                answer,
                Receipt {
                    asked,
                    received: self.clock.now(),
                    unix,
                },
            )),
            // A 400 or 403 that is not JSON comes from a gateway, and says nothing of the credential.
            400 | 401 | 403 if status == StatusCode::UNAUTHORIZED || !answer.is_null() => {
                let hint = hint(answer["message"].as_str().unwrap_or_default());
                Err(AuthError::Refused {
                    status,
                    hint: hint.to_owned(),
                })
            }
            _ => Err(AuthError::Failed {
                why: format!("Nadeo answered {status}"),
                // That of a 429 has already paused the budget.
                retry_after: wire::retry_after(&headers, &self.clock)
                    .filter(|_| status == StatusCode::SERVICE_UNAVAILABLE),
            }),
        }
    }

    fn request(&self, api: Api, path: &str) -> RequestBuilder {
        self.client
            .builder
            .post(self.urls.base(api) + path)
            .header(USER_AGENT, &self.user_agent)
            .header(ACCEPT, "application/json")
    }

    async fn exchange(&self, request: RequestBuilder) -> Result<(Parts, Bytes), WireError> {
        let response = self
            .client
            .service
            .clone()
            .oneshot(request.build()?)
            .await?;
        let (head, body) = http::Response::from(response).into_parts();
        match head.status {
            StatusCode::TOO_MANY_REQUESTS => self
                .budget
                .throttled(wire::retry_after(&head.headers, &self.clock)),
            _ => self.budget.accepted(),
        }
        match wire::buffer(Body::stream(body), MAX_ANSWER).await? {
            Buffered::Whole(bytes) => Ok((head, bytes)),
            Buffered::TooLarge(_) => Ok((head, Bytes::new())),
        }
    }
}

fn take_pair(
    answer: &Value,
    audience: Audience,
    receipt: Receipt,
    chain: &mut Chain,
) -> Result<(), AuthError> {
    let token = |name: &str| Jwt::decode(answer[name].as_str()?);
    let ours = |jwt: &Jwt| jwt.claims.audience().is_none_or(|named| named == audience);
    // The old refresh token may be spent, so the new one is kept even if the rest is senseless.
    if let Some(refresh) =
        token("refreshToken").filter(|jwt| ours(jwt) || jwt.claims.text("refresh_aud").is_none())
    {
        chain.set_refresh(refresh, receipt);
    }
    let access = token("accessToken")
        .filter(|jwt| ours(jwt) && !chain.has_access(jwt) && !jwt.claims.is_refresh());
    let life = access
        .as_ref()
        .and_then(|jwt| until(jwt, "exp", receipt.unix));
    take_access(access, life, receipt, chain)
}

fn take_oauth_token(answer: &Value, receipt: Receipt, chain: &mut Chain) -> Result<(), AuthError> {
    let seconds = answer["expires_in"]
        .as_f64()
        .or_else(|| answer["expires_in"].as_str()?.parse().ok());
    let life = seconds.map(|seconds: f64| Duration::from_secs(u64::from(seconds as u32)));
    take_access(
        answer["access_token"].as_str().and_then(Jwt::opaque),
        life,
        receipt,
        chain,
    )
}

fn take_access(
    token: Option<Jwt>,
    life: Option<Duration>,
    receipt: Receipt,
    chain: &mut Chain,
) -> Result<(), AuthError> {
    let life = life.unwrap_or(ACCESS_LIFE);
    // A token that is spent on arrival would be renewed in a loop. But a trip of over a minute
    // means that the machine slept, and then renewing at once is right.
    let trip = receipt
        .received
        .since(receipt.asked)
        .min(Duration::from_mins(1));
    let usable = token.filter(|_| life >= MIN_LIFE && trip < life * 2 / 3);
    let token =
        usable.ok_or_else(|| AuthError::failed("Nadeo's answer held no usable new token"))?;
    chain.set_access(token, life, receipt);
    Ok(())
}

/// The likeliest reason for a refused login.
fn diagnose(login: &str, message: &str) -> &'static str {
    let message = message.to_ascii_lowercase();
    if login.contains('@') {
        "`login` looks like a Ubisoft e-mail address, which no longer works. Use a service account: https://www.trackmania.com/player/service-account"
    } else if login.len() == 36 && login.matches('-').count() == 4 {
        "`login` looks like an account ID. Use the login shown beside it at https://www.trackmania.com/player/dedicated-servers"
    } else if ["found", "unknown", "exist"]
        .iter()
        .any(|word| message.contains(word))
    {
        "it does not know this `login`. Check it at https://www.trackmania.com/player/service-account"
    } else {
        "the `password` is probably wrong. A new one can be made where the account was made"
    }
}
