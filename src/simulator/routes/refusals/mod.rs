//! Requests that Nadeo refuses, and that the handlers would answer. A strict simulator refuses
//! them too. Any other answers, and may add a warning.

mod by_route;

use std::sync::Arc;

use axum::extract::{MatchedPath, RawPathParams, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::{HeaderValue, Method, StatusCode};

use super::error::ApiError;
use super::extract::{Original, Params};
use crate::simulator::message::Seen;
use crate::simulator::state::NadeoState;
use crate::simulator::world::lookup::World;

/// The routes that require `length` and `offset`.
const PAGED: [&str; 16] = [
    "/maps/favorites",
    "/api/token/map/favorite",
    "/api/token/club",
    "/api/token/club/mine",
    "/api/token/club/campaign",
    "/api/token/club/room",
    "/api/token/club/map-review",
    "/api/token/club/competition",
    "/api/token/club/bucket/{kind}/all",
    "/api/token/club/{id}/activity",
    "/api/token/club/{id}/member",
    "/api/token/club/{id}/member/request",
    "/api/token/club/{id}/map-review/{activity}/map",
    "/api/token/club/{id}/map-review/{activity}/map/mine",
    "/api/token/map-review/{kind}/submitted-map",
    "/api/token/map/map-review/{kind}/submitted-map",
];

/// The routes that take a `POST`. Those on Core take a `GET` too, and the favourites a `DELETE`.
const POSTED: [&str; 9] = [
    "/maps/favorites",
    "/maps/{id}/votes",
    "/api/token/map/favorite/{uid}/{action}",
    "/api/token/club/{id}/edit",
    "/api/token/club/{id}/room/{activity}/join",
    "/api/token/leaderboard/group/map",
    "/api/token/leaderboard/trophy/player",
    "/api/matchmaking/{kind}/heartbeat",
    "/api/matchmaking/{kind}/cancel",
];

/// They are documented as of no use to a server's account. What it gets is not known.
const FOR_PLAYERS: [&str; 20] = [
    "/maps/favorites",
    "/maps/favorites/by-map-uids",
    "/api/token/map",
    "/api/token/map/favorite",
    "/api/token/map/favorite/{uid}/{action}",
    "/api/token/map-review/{kind}/submitted-map",
    "/api/token/map/map-review/{kind}/submitted-map",
    "/api/token/club/mine",
    "/api/token/club/player/info",
    "/api/token/club/{id}/edit",
    "/api/token/club/{id}/room/{activity}/get-password",
    "/api/token/club/{id}/map-review/{activity}/map",
    "/api/token/club/{id}/map-review/{activity}/map/mine",
    "/api/token/leaderboard/group/{group}/club/{club}",
    "/api/token/leaderboard/trophy",
    "/api/token/server/player-server/account",
    "/api/me/club-competitions",
    "/api/matchmaking/{kind}/player-status",
    "/api/matchmaking/{kind}/heartbeat",
    "/api/matchmaking/{kind}/cancel",
];

struct Refusal {
    error: ApiError,
    /// What to change. It never holds the caller's text.
    advice: &'static str,
}

type Verdict = Result<(), Refusal>;

fn refuse_if(is_refused: bool, error: ApiError, advice: &'static str) -> Verdict {
    if is_refused {
        return Err(Refusal { error, advice });
    }
    Ok(())
}

fn require(is_given: bool, parameter: &str, advice: &'static str) -> Verdict {
    let error = ApiError::invalid(parameter, "It is required.");
    refuse_if(!is_given, error, advice)
}

pub(super) async fn apply(
    State(state): State<Arc<NadeoState>>,
    (world, params, seen): (World, Params, Original),
    (matched, segments): (MatchedPath, RawPathParams),
    request: Request,
    next: Next,
) -> Response {
    let options = &state.options;
    if !options.strict && options.on_warning.is_none() {
        return next.run(request).await;
    }
    let asked = Asked {
        route: &matched.as_str()["/".len() + seen.api.len()..],
        method: request.method(),
        segments: &segments,
        params: &params,
        seen: &seen,
        world,
        is_server: options.server_account,
    };
    let Err(Refusal { error, advice }) = asked.check() else {
        return next.run(request).await;
    };
    if options.strict {
        return error.into_response();
    }
    let mut response = next.run(request).await;
    if let Some(report) = options.on_warning
        && response.status().is_success()
    {
        let warning = format!("Nadeo would refuse this request: {advice}");
        report(&warning, seen.path());
        let header = HeaderValue::try_from(warning).expect("the advice is plain text");
        response.headers_mut().insert("x-proxy-warning", header);
    }
    response
}

struct Asked<'a> {
    /// As its router has it, without the API's prefix.
    route: &'a str,
    method: &'a Method,
    segments: &'a RawPathParams,
    params: &'a Params,
    seen: &'a Seen,
    world: World,
    is_server: bool,
}

impl Asked<'_> {
    fn check(&self) -> Verdict {
        // A write that is not simulated can match the route of an ID, whose handler says so.
        if self.seen.path().trim_end_matches('/').ends_with("/create") {
            return Ok(());
        }
        self.check_method()?;
        self.check_account()?;
        self.check_paging()?;
        match self.seen.api.as_str() {
            "core" => self.check_core(),
            "live" => self.check_live(),
            "meet" => self.check_meet(),
            _ => self.check_oauth(),
        }
    }

    /// Empty if the route has no such segment.
    fn segment(&self, name: &str) -> &str {
        let found = self.segments.iter().find(|(key, _)| *key == name);
        found.map_or("", |(_, value)| value)
    }

    fn has_list(&self, name: &str) -> bool {
        self.params.list(name).iter().any(|id| !id.is_empty())
    }

    fn check_method(&self) -> Verdict {
        let is_taken = match self.seen.method {
            Method::GET | Method::HEAD => !POSTED.contains(&self.route) || self.seen.api == "core",
            Method::POST => POSTED.contains(&self.route),
            Method::DELETE => self.route == "/maps/favorites",
            _ => false,
        };
        let status = StatusCode::METHOD_NOT_ALLOWED;
        let error = ApiError::new(&self.seen.api, status, "Method Not Allowed");
        let advice = "use the route's own method; `nadeo-proxy routes` shows it";
        refuse_if(!is_taken, error, advice)
    }

    fn check_account(&self) -> Verdict {
        let is_own_records = self.route == "/mapRecords" && !self.has_list("mapIdList");
        let error = match self.seen.api.as_str() {
            "core" => ApiError::unauthorised("core"),
            _ => ApiError::Other(StatusCode::FORBIDDEN, "Forbidden"),
        };
        refuse_if(
            self.is_server && (FOR_PLAYERS.contains(&self.route) || is_own_records),
            error,
            "use a service account, since this route is not for a dedicated server's",
        )
    }

    fn check_paging(&self) -> Verdict {
        if self.method != Method::GET || !PAGED.contains(&self.route) {
            return Ok(());
        }
        let length = self.params.number("length");
        match (length, self.params.number("offset")) {
            (None, None) => require(false, "length, offset", "add `length` and `offset`"),
            (None, Some(_)) => require(false, "length", "add `length`"),
            (Some(_), None) => require(false, "offset", "add `offset`"),
            (Some(length), Some(_)) => refuse_if(
                length == 0 && self.route.contains("/favorite"),
                ApiError::invalid("length", "It must be 1 or more."),
                "give a `length` of 1 or more",
            ),
        }
    }
}
