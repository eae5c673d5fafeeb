//! Live's leaderboards.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::error::ApiResult;
use super::extract::{Original, Params, json_body, path_number};
use super::guard;
use crate::simulator::state::Service;
use crate::simulator::world::campaigns::Campaign;
use crate::simulator::world::extent::World;
use crate::simulator::world::ids::account_id;
use crate::simulator::world::players;
use crate::simulator::world::players::Zone;
use crate::simulator::world::ranking::{PLACES, place_of, places_in, player_at, released, time_at};

const BOARD: &str = "/api/token/leaderboard/group/{group}/map/{uid}";

pub(super) fn router() -> Router<Arc<Service>> {
    Router::new()
        .route("/api/token/leaderboard/group/map", any(positions))
        .route("/api/token/leaderboard/trophy/player", any(trophy_rankings))
        .route_layer(from_fn(guard::write))
        .route(&format!("{BOARD}/top"), any(top))
        .route(
            &format!("{BOARD}/surround/{{lower}}/{{upper}}"),
            any(surround),
        )
        .route(&format!("{BOARD}/club/{{club}}/top"), any(club_top))
}

#[derive(Clone, Copy)]
enum Board {
    InvalidGroup,
    Empty,
    Of(u64),
}

impl Board {
    fn find(world: World, group: &str, uid: &str) -> Self {
        let season = world.season(group);
        if season.is_none() && group != "Personal_Best" {
            return Self::InvalidGroup;
        }
        let map = world.map_by_uid(uid);
        let map = map.filter(|map| season.is_none_or(|season| season.maps().contains(map)));
        map.map_or(Self::Empty, Self::Of)
    }
}

fn is_closed(world: World, group: &str) -> bool {
    let end = world.season(group).and_then(Campaign::end);
    end.is_some_and(|end| end <= world.now)
}

fn entry(player: u64, position: u64, score: u64) -> Value {
    let zone = Zone::of(player);
    json!({ "accountId": account_id(player), "zoneId": zone.id(), "zoneName": zone.name(), "position": position, "score": score })
}

fn entry_at(map: u64, place: u64, position: u64) -> Value {
    entry(player_at(map, place), position, time_at(map, place))
}

/// The account's record caps the score that it may ask about, and stands in for a missing one.
fn own_score(map: u64, asked: Option<u64>) -> u64 {
    time_at(map, place_of(map, 0)).min(asked.unwrap_or(u64::MAX))
}

fn zones_asked(service: &Service, params: &Params) -> Vec<Zone> {
    if params.is_true("onlyWorld") || service.options.server_account {
        return vec![Zone::WORLD];
    }
    match params.get("zoneId") {
        Some(id) => Zone::all().filter(|zone| zone.id() == id).collect(),
        None => vec![Zone::WORLD, Zone::of(0)],
    }
}

fn tops(group: &str, uid: &str, zones: &[Zone], rows: impl Fn(Zone) -> Vec<Value>) -> Json<Value> {
    let mut body = json!({ "groupUid": group, "mapUid": uid });
    let list = zones.iter().map(|&zone| {
        let mut top = json!({ "zoneId": zone.id(), "zoneName": zone.name() });
        top["top"] = rows(zone).into();
        top
    });
    body["tops"] = list.collect();
    Json(body)
}

async fn top(
    State(service): State<Arc<Service>>,
    world: World,
    Path((group, uid)): Path<(String, String)>,
    params: Params,
) -> Json<Value> {
    let map = match Board::find(world, &group, &uid) {
        Board::InvalidGroup => return Json(json!({})),
        Board::Empty => return tops(&group, &uid, &[Zone::WORLD], |_| Vec::new()),
        Board::Of(map) => map,
    };
    let page = if params.is_true("onlyWorld") {
        params.page(5, 100, PLACES)
    } else {
        0..5
    };
    tops(&group, &uid, &zones_asked(&service, &params), |zone| {
        let ranked = (1..=page.end).zip(places_in(map, zone));
        let rows = ranked.skip(page.start as usize).map(|(position, place)| {
            let mut row = entry_at(map, place, position);
            row["timestamp"] = released(map).into();
            row
        });
        rows.collect()
    })
}

async fn surround(
    State(service): State<Arc<Service>>,
    world: World,
    Path((group, uid, lower, upper)): Path<(String, String, u64, u64)>,
    params: Params,
) -> Json<Value> {
    let asked = params.number("score");
    let (map, score) = match (Board::find(world, &group, &uid), asked) {
        (Board::Of(map), _) if !is_closed(world, &group) => (map, own_score(map, asked)),
        (Board::Empty, Some(score)) => {
            return tops(&group, &uid, &[Zone::WORLD], |_| vec![entry(0, 1, score)]);
        }
        _ => return Json(json!({})),
    };
    tops(&group, &uid, &zones_asked(&service, &params), |zone| {
        let others = places_in(map, zone).filter(|&place| player_at(map, place) != 0);
        let (better, worse): (Vec<u64>, Vec<u64>) =
            others.partition(|&place| time_at(map, place) < score);
        let position = better.len() as u64 + 1;
        let mut rows = Vec::new();
        if let Some(&place) = better.last().filter(|_| lower > 0) {
            rows.push(entry_at(map, place, position - 1));
        }
        rows.push(entry(0, position, score));
        if let Some(&place) = worse.first().filter(|_| upper > 0) {
            rows.push(entry_at(map, place, position + 1));
        }
        rows
    })
}

async fn club_top(
    world: World,
    Path((group, uid, club)): Path<(String, String, String)>,
    params: Params,
) -> ApiResult {
    let club = path_number("live", &club)?;
    let mut body =
        json!({ "groupUid": group, "mapUid": uid, "clubId": club, "length": 0, "top": [] });
    let map = match Board::find(world, &group, &uid) {
        Board::InvalidGroup => return Ok(Json(json!({}))),
        Board::Of(map) if world.has_club(club) => map,
        _ => return Ok(Json(body)),
    };
    let mut places: Vec<u64> = players::members(club)
        .into_iter()
        .map(|player| place_of(map, player))
        .collect();
    places.sort_unstable();
    let page = params.page(5, 100, places.len() as u64);
    body["length"] = places.len().into();
    body["top"] = page
        .map(|n| entry_at(map, places[n as usize], n + 1))
        .collect();
    Ok(Json(body))
}

/// A player's position in the world and at home, given how many in a zone are ahead.
fn zone_rankings(player: u64, ahead: impl Fn(Zone) -> usize) -> [Value; 2] {
    [Zone::WORLD, Zone::of(player)].map(|zone| {
        let ranking = json!({ "position": ahead(zone) + 1, "length": 0 });
        json!({ "zoneId": zone.id(), "zoneName": zone.name(), "ranking": ranking })
    })
}

/// Maps after the 50th are dropped in silence.
async fn positions(world: World, params: Params, seen: Original) -> Json<Value> {
    let body = json_body(&seen);
    let asked = body["maps"].as_array().into_iter().flatten().take(50);
    let rows = asked.filter_map(|item| {
        let group = item["groupUid"]
            .as_str()
            .filter(|group| !is_closed(world, group))?;
        let uid = item["mapUid"].as_str()?;
        let Board::Of(map) = Board::find(world, group, uid) else {
            return None;
        };
        let score = own_score(map, params.number(&format!("scores[{uid}]")));
        let zones = zone_rankings(0, |zone| {
            places_in(map, zone)
                .take_while(|&place| time_at(map, place) < score)
                .count()
        });
        Some(json!({ "groupUid": group, "mapUid": uid, "score": score, "zones": zones }))
    });
    Json(rows.collect())
}

async fn trophy_rankings(world: World, seen: Original) -> Json<Value> {
    let body = json_body(&seen);
    let asked = body["listPlayer"].as_array().into_iter().flatten();
    let rows = asked.filter_map(|item| {
        let id = item["accountId"].as_str()?;
        let player = world.player(id)?;
        let ahead = players::standing(player).min(PLACES);
        let zones = zone_rankings(player, |zone| (1..=ahead).filter(|&other| zone.holds(other)).count());
        let points = players::points(player);
        Some(json!({ "accountId": id, "countPoint": points, "echelon": points / 2000, "zones": zones }))
    });
    Json(json!({ "rankings": rows.collect::<Value>(), "length": 0 }))
}
