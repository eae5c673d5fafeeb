//! The logins that tools make before anything else, answered here at no cost to the budget.
//!
//! The handler has checked the key before a request gets here.

pub(crate) mod login;
pub(crate) mod profiles;
mod signer;
mod tokens;

use std::sync::Arc;

use axum::extract::State;
use axum::routing::{any, post};
use axum::{Json, Router};
use bytes::Bytes;
use http::header::{AUTHORIZATION, CACHE_CONTROL};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue};
use serde_json::{Value, json};
use tower_http::set_header::SetResponseHeaderLayer;

use login::{Login, field};
pub(crate) use signer::Signer;
use tokens::{ACCESS_SECONDS, Kind, ubisoft_id, uuid};

use crate::clock::{Clock, rfc3339};
use crate::error::Error;
use crate::nadeo::{Audience, Jwt};
use crate::proxy::{ClientKey, credential};
use crate::telemetry::Activity;
use crate::tokens::{Account, Store, TokenError};
use crate::upstream::UpstreamError;

const WARNING: HeaderName = HeaderName::from_static("x-proxy-warning");

pub(crate) struct StandIn {
    pub(crate) key: Arc<ClientKey>,
    pub(crate) tokens: Arc<Store>,
    pub(crate) clock: Clock,
    pub(crate) activity: Arc<Activity>,
}

impl StandIn {
    pub(crate) fn into_router(self) -> Router {
        let no_store = HeaderValue::from_static("no-store");
        Router::new()
            .route(Login::Pair.path(), post(pair).fallback(Error::MintsTokens))
            .route(Login::Grant.path(), any(client_credentials))
            .route(Login::Ubisoft.path(), any(ubisoft_session))
            .layer(SetResponseHeaderLayer::overriding(CACHE_CONTROL, no_store))
            .with_state(Arc::new(self))
    }

    /// Tools read their own account ID from the token, so it has to be the real one.
    async fn account(&self) -> Result<Account, UpstreamError> {
        let mut why_not = TokenError::NoAccount(Audience::Services);
        for audience in [Audience::Services, Audience::Live] {
            if self.tokens.account().is_none()
                && self.tokens.snapshot(audience).configured
                && let Err(error) = self.tokens.wait(audience).await
            {
                why_not = error;
            }
        }
        self.tokens.account().ok_or(UpstreamError::Token(why_not))
    }

    fn token(&self, account: &Account, audience: Audience, kind: Kind) -> String {
        tokens::issue(
            &self.key.signer,
            account,
            audience,
            kind,
            self.clock.unix_seconds(),
        )
    }
}

async fn pair(
    State(stand_in): State<Arc<StandIn>>,
    head: Parts,
    body: Bytes,
) -> Result<Json<Value>, Error> {
    let audience = match field(&head, &body, "audience") {
        Some(name) => Audience::from_name(&name).ok_or(Error::UnknownAudience)?,
        None => refreshed_audience(&head).unwrap_or(Audience::Services),
    };
    let account = stand_in.account().await?;
    Ok(Json(json!({
        "accessToken": stand_in.token(&account, audience, Kind::Access),
        "refreshToken": stand_in.token(&account, audience, Kind::Refresh),
    })))
}

fn refreshed_audience(head: &Parts) -> Option<Audience> {
    let (_, token) = credential(head.headers.get(AUTHORIZATION)?);
    let token = Jwt::decode(token).filter(|token| token.claims.is_refresh())?;
    token.claims.audience()
}

/// It succeeds even with no application behind it, since many tools log in and never ask for a name.
async fn client_credentials(State(stand_in): State<Arc<StandIn>>) -> (HeaderMap, Json<Value>) {
    let mut headers = HeaderMap::new();
    if !stand_in.tokens.snapshot(Audience::OAuth).configured {
        let warning = format!(
            "a tool has logged in to the OAuth API, and will get no display names: {}",
            TokenError::NoApplication
        );
        headers.extend(HeaderValue::try_from(&warning).map(|value| (WARNING, value)));
        stand_in.activity.oauth_warning.get_or_init(|| {
            tracing::warn!("{warning}");
            warning
        });
    }
    let application = Account {
        id: uuid(),
        name: "application".into(),
        usage: "Client".into(),
        ubisoft_id: String::new(),
    };
    let grant = json!({
        "token_type": "Bearer",
        "expires_in": ACCESS_SECONDS,
        "access_token": stand_in.token(&application, Audience::OAuth, Kind::Access),
    });
    (headers, Json(grant))
}

async fn ubisoft_session(State(stand_in): State<Arc<StandIn>>) -> Result<Json<Value>, Error> {
    let account = stand_in.account().await?;
    let now = stand_in.clock.unix_seconds();
    Ok(Json(json!({
        "platformType": "uplay",
        "ticket": stand_in.token(&account, Audience::Services, Kind::Access),
        "twoFactorAuthenticationTicket": null,
        "profileId": ubisoft_id(&account),
        "userId": ubisoft_id(&account),
        "nameOnPlatform": account.name,
        "environment": "Prod",
        "expiration": rfc3339(now + 3 * ACCESS_SECONDS),
        "serverTime": rfc3339(now),
        "sessionId": uuid(),
        "rememberMeTicket": null,
    })))
}
