//! Answers a login, at no cost to the budget. The handler has checked the key, and adds the
//! [`Signer`] that belongs to it.

use std::sync::Arc;

use axum::extract::State;
use axum::routing::{any, post};
use axum::{Extension, Json, Router};
use bytes::Bytes;
use http::header::{AUTHORIZATION, CACHE_CONTROL};
use http::request::Parts;
use http::{HeaderMap, HeaderValue};
use serde_json::{Value, json};
use tower_http::set_header::SetResponseHeaderLayer;

use super::login::{LoginRoute, field};
use super::signer::Signer;
use super::tokens::{self, ACCESS_SECONDS, TokenKind, ubisoft_id, uuid};

use crate::clock::{Clock, rfc3339};
use crate::error::{Error, WARNING_HEADER};
use crate::nadeo::{Audience, Jwt};
use crate::telemetry::Activity;
use crate::tokens::{Account, TokenError, TokenStore};
use crate::upstream::UpstreamError;
use crate::wire::credential;

pub(crate) struct StandIn {
    pub(crate) tokens: Arc<TokenStore>,
    pub(crate) clock: Clock,
    pub(crate) activity: Arc<Activity>,
}

impl StandIn {
    pub(crate) fn into_router(self) -> Router {
        let no_store = HeaderValue::from_static("no-store");
        Router::new()
            .route(
                LoginRoute::Pair.path(),
                post(pair).fallback(Error::MintsTokens),
            )
            .route(LoginRoute::Grant.path(), any(client_credentials))
            .route(LoginRoute::Ubisoft.path(), any(ubisoft_session))
            .layer(SetResponseHeaderLayer::overriding(CACHE_CONTROL, no_store))
            .with_state(Arc::new(self))
    }

    /// Tools read their own account ID from the token, so it has to be the real one.
    async fn account(&self, audience: Audience) -> Result<Account, UpstreamError> {
        let mut why_not = TokenError::NoAccount(Audience::Services);
        // A pasted token may be for another audience.
        let audiences = [audience, Audience::Services, Audience::Live];
        let is_configured = |audience: &Audience| self.tokens.snapshot(*audience).configured;
        if self.tokens.account().is_none()
            && let Some(audience) = audiences.into_iter().find(is_configured)
            && let Err(error) = self.tokens.wait(audience).await
        {
            why_not = error;
        }
        self.tokens.account().ok_or(UpstreamError::Token(why_not))
    }

    fn is_real_and_unexpired(&self, signer: &Signer, token: &Jwt) -> bool {
        let expires = token.claims.time("exp");
        !signer.has_signed(token.expose())
            && expires.is_none_or(|expires| expires > self.clock.unix_seconds())
    }

    fn token(
        &self,
        signer: &Signer,
        account: &Account,
        audience: Audience,
        kind: TokenKind,
    ) -> String {
        tokens::issue(signer, account, audience, kind, self.clock.unix_seconds())
    }
}

async fn pair(
    State(stand_in): State<Arc<StandIn>>,
    Extension(signer): Extension<Signer>,
    head: Parts,
    body: Bytes,
) -> Result<Json<Value>, Error> {
    let shown = shown_refresh_token(&head);
    let audience = match field(&head, &body, "audience") {
        Some(name) => Audience::from_name(&name).ok_or(Error::UnknownAudience)?,
        None => shown
            .as_ref()
            .and_then(|token| token.claims.audience())
            .unwrap_or(Audience::Services),
    };
    let account = stand_in.account(audience).await?;
    // A tool may save the answer over its real refresh token, so it gets that one back.
    let refresh_token = match shown {
        Some(token) if stand_in.is_real_and_unexpired(&signer, &token) => token.expose().to_owned(),
        _ => stand_in.token(&signer, &account, audience, TokenKind::Refresh),
    };
    Ok(Json(json!({
        "accessToken": stand_in.token(&signer, &account, audience, TokenKind::Access),
        "refreshToken": refresh_token,
    })))
}

fn shown_refresh_token(head: &Parts) -> Option<Jwt> {
    let (_, token) = credential(head.headers.get(AUTHORIZATION)?);
    Jwt::decode(token).filter(|token| token.claims.is_refresh())
}

/// It succeeds even with no application behind it, since many tools log in and never ask for a name.
async fn client_credentials(
    State(stand_in): State<Arc<StandIn>>,
    Extension(signer): Extension<Signer>,
) -> (HeaderMap, Json<Value>) {
    let mut headers = HeaderMap::new();
    if !stand_in.tokens.snapshot(Audience::OAuth).configured {
        let warning = format!(
            "a tool has logged in to the OAuth API, and will get no display names: {}",
            TokenError::NoApplication
        );
        headers.extend(HeaderValue::try_from(&warning).map(|value| (WARNING_HEADER, value)));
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
        "access_token": stand_in.token(&signer, &application, Audience::OAuth, TokenKind::Access),
    });
    (headers, Json(grant))
}

async fn ubisoft_session(
    State(stand_in): State<Arc<StandIn>>,
    Extension(signer): Extension<Signer>,
) -> Result<Json<Value>, Error> {
    let account = stand_in.account(Audience::Services).await?;
    let now = stand_in.clock.unix_seconds();
    Ok(Json(json!({
        "platformType": "uplay",
        "ticket": stand_in.token(&signer, &account, Audience::Services, TokenKind::Access),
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
