//! The simulator's routes: those that read, and a few writes, with their documented limits and quirks.

mod accounts;
mod activities;
mod campaigns;
mod clubs;
mod core;
mod cups;
mod error;
mod extract;
mod favorites;
mod files;
mod guard;
mod leaderboards;
mod logins;
mod map_review;
mod maps;
mod matches;
mod matchmaking;
mod oauth;
mod records;
mod refusals;
mod shapes;
mod standings;
mod votes;

use std::io;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::middleware::{from_fn, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use http::header::CONTENT_LENGTH;
use http::{Method, Request, StatusCode};
use http_body_util::BodyExt;
use tower::ServiceExt;

use super::message::{NadeoResponse, Seen, answer};
use super::state::NadeoState;
use error::ApiError;
use extract::ArrivalTime;

const MAX_URI: usize = 8220;
/// The scheme and the longest host, which count towards that limit.
const HOST_LEN: usize = "https://live-services.trackmania.nadeo.live".len();

pub(super) struct NadeoRouter(Router);

impl NadeoRouter {
    pub(super) fn new(state: &Arc<NadeoState>) -> Self {
        let refusals = from_fn_with_state(Arc::clone(state), refusals::apply);
        let core = core::router()
            .merge(accounts::router(state))
            .merge(maps::core(state))
            .merge(favorites::core())
            .merge(records::router(state))
            .merge(votes::router(state))
            .route_layer(refusals.clone())
            .route_layer(from_fn(guard::token))
            .merge(core::public())
            .merge(records::public())
            .merge(files::links());
        let live = campaigns::router()
            .merge(clubs::router())
            .merge(maps::live())
            .merge(favorites::live())
            .merge(leaderboards::router())
            .merge(standings::router())
            .merge(activities::router())
            .merge(map_review::router())
            .merge(shapes::fixed("live"))
            .route_layer(refusals.clone())
            .route_layer(from_fn(guard::token));
        let meet = cups::router()
            .merge(matches::router())
            .merge(matchmaking::router())
            .merge(shapes::fixed("meet"))
            .route_layer(refusals.clone())
            .route_layer(from_fn(guard::token));
        let oauth = oauth::for_applications()
            .route_layer(refusals)
            .route_layer(from_fn(guard::token))
            .merge(oauth::for_players());
        let router = Router::new()
            .nest("/core", core.merge(logins::core()))
            .nest("/live", live.merge(files::store()))
            .nest("/meet", meet)
            .nest("/oauth", oauth.merge(logins::oauth()))
            .fallback(guard::fallback)
            .with_state(Arc::clone(state));
        Self(router)
    }

    /// Never waits, so a request takes effect in the instant that it arrives.
    pub(super) async fn answer(&self, seen: Seen, now: u64) -> io::Result<NadeoResponse> {
        if HOST_LEN + seen.target.len() >= MAX_URI {
            let page = "<h1>414 Request-URI Too Large</h1>";
            return Ok(answer(414, &[("content-type", "text/html")], page));
        }
        let request = Request::builder()
            .method(routed_method(&seen.method))
            .uri(routed_uri(&seen))
            .extension(ArrivalTime(now))
            .extension(Arc::new(seen))
            .body(Body::empty())
            .map_err(io::Error::other)?;
        let Ok(mut response) = self.0.clone().oneshot(request).await;
        // Framing is left to the connection, as it is for a scripted answer.
        response.headers_mut().remove(CONTENT_LENGTH);
        Ok(boxed(response))
    }
}

/// What `api` says when it fails with this status. Live's 5xx is a web page, as the real one's is.
#[must_use]
pub fn failure(api: &str, status: StatusCode) -> NadeoResponse {
    let reason = status.canonical_reason().unwrap_or("Error");
    if api == "live" && status.is_server_error() {
        let page = format!(
            "<html><body><h1>{} {reason}</h1></body></html>",
            status.as_u16()
        );
        return answer(status.as_u16(), &[("content-type", "text/html")], page);
    }
    boxed(ApiError::new(api, status, reason).into_response())
}

fn boxed(response: Response) -> NadeoResponse {
    response.map(|body| body.map_err(io::Error::other).boxed_unsync())
}

/// Whatever is not a write is answered as a `GET`.
fn routed_method(method: &Method) -> Method {
    match *method {
        Method::POST | Method::DELETE => method.clone(),
        _ => Method::GET,
    }
}

/// A last slash is optional, and the query is left to [`extract::Params`].
fn routed_uri(seen: &Seen) -> String {
    let path = seen.path();
    let path = path.strip_suffix('/').unwrap_or(path);
    // `Path` decodes once, and handlers are to get each segment as it was sent.
    format!("/{}{}", seen.api, path.replace('%', "%25"))
}
