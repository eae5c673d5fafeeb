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
mod shapes;
mod standings;
mod votes;

use std::io;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::middleware::from_fn;
use http::header::CONTENT_LENGTH;
use http::{Method, Request};
use http_body_util::BodyExt;
use tower::ServiceExt;

use super::message::{Answer, Seen, answer};
use super::state::Service;
use extract::Now;

const MAX_URI: usize = 8220;
/// The scheme and the longest host, which count towards that limit.
const HOST_LEN: usize = "https://live-services.trackmania.nadeo.live".len();

pub(super) struct Routes(Router);

impl Routes {
    pub(super) fn new(service: &Arc<Service>) -> Self {
        let core = core::router()
            .merge(accounts::router(service))
            .merge(maps::core())
            .merge(favorites::core())
            .merge(records::router())
            .merge(votes::router())
            .merge(files::links())
            .route_layer(from_fn(guard::token));
        let live = campaigns::router()
            .merge(clubs::router())
            .merge(maps::live())
            .merge(favorites::live())
            .merge(leaderboards::router())
            .merge(standings::router())
            .merge(activities::router())
            .merge(map_review::router())
            .merge(shapes::fixed("live"))
            .route_layer(from_fn(guard::token));
        let meet = cups::router()
            .merge(matches::router())
            .merge(matchmaking::router())
            .merge(shapes::fixed("meet"))
            .route_layer(from_fn(guard::token));
        let router = Router::new()
            .nest("/core", core.merge(logins::core()))
            .nest("/live", live.merge(files::store()))
            .nest("/meet", meet)
            .nest("/oauth", oauth::router().merge(logins::oauth()))
            .fallback(guard::fallback)
            .with_state(Arc::clone(service));
        Self(router)
    }

    /// Never waits, so a request takes effect in the instant that it arrives.
    pub(super) async fn answer(&self, seen: Seen, now: u64) -> io::Result<Answer> {
        if HOST_LEN + seen.target.len() >= MAX_URI {
            let page = "<h1>414 Request-URI Too Large</h1>";
            return Ok(answer(414, &[("content-type", "text/html")], page));
        }
        let request = Request::builder()
            .method(routed_method(&seen.method))
            .uri(routed_uri(&seen))
            .extension(Now(now))
            .extension(Arc::new(seen))
            .body(Body::empty())
            .map_err(io::Error::other)?;
        let Ok(mut response) = self.0.clone().oneshot(request).await;
        // Framing is left to the connection, as it is for a scripted answer.
        response.headers_mut().remove(CONTENT_LENGTH);
        Ok(response.map(|body| body.map_err(io::Error::other).boxed_unsync()))
    }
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
