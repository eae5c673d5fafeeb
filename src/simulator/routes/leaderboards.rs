//! Live's leaderboards of maps and of trophies.

use std::ops::Range;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::{Original, Params, json_body, path_number};
use super::guard;
use crate::simulator::state::Service;
use crate::simulator::world::campaigns::Campaign;
use crate::simulator::world::ids::account_id;
use crate::simulator::world::lookup::World;
use crate::simulator::world::players;
use crate::simulator::world::players::Zone;
use crate::simulator::world::ranking::{
    PLACES, medal_times, place_of, places_in, player_at, released, time_at,
};

const BOARD: &str = "/api/token/leaderboard/group/{group}/map/{uid}";

pub(super) fn router() -> Router<Arc<Service>> {
    Router::new()
        .route("/api/token/leaderboard/group/map", any(positions))
        .route("/api/token/leaderboard/trophy/player", any(trophy_rankings))
        .route_layer(from_fn(guard::write))
        .route("/api/token/leaderboard/trophy", any(own_trophy_ranking))
        .route(&format!("{BOARD}/medals"), any(medals))
        .route(&format!("{BOARD}/club/{{club}}"), any(own_club_record))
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
        let map = map.filter(|map| season.is_none_or(|season| season.has_map(*map)));
        map.map_or(Self::Empty, Self::Of)
    }
}

fn is_closed(world: World, group: &str) -> bool {
    let end = world.season(group).and_then(Campaign::end);
    end.is_some_and(|end| end <= world.now)
}

/// What every leaderboard says of a player.
pub(super) fn player_row(player: u64) -> Value {
    let zone = Zone::of(player);
    json!({ "accountId": account_id(player), "zoneId": zone.id(), "zoneName": zone.name() })
}

fn entry(player: u64, position: u64, score: u64) -> Value {
    let mut row = player_row(player);
    row["position"] = position.into();
    row["score"] = score.into();
    row
}

fn entry_at(map: u64, place: u64, position: u64) -> Value {
    entry(player_at(map, place), position, time_at(map, place))
}

/// The account's record caps the score that it may ask about, and stands in for a missing one.
fn own_score(map: u64, asked: Option<u64>) -> u64 {
    time_at(map, place_of(map, 0)).min(asked.unwrap_or(u64::MAX))
}

pub(super) fn zones_asked(service: &Service, params: &Params) -> Vec<Zone> {
    if params.is_true("onlyWorld") || service.options.server_account {
        return vec![Zone::WORLD];
    }
    match params.get("zoneId") {
        Some(id) => Zone::all().filter(|zone| zone.id() == id).collect(),
        None => Zone::of(0).lineage(),
    }
}

pub(super) fn zone_tops(zones: &[Zone], rows: impl Fn(Zone) -> Vec<Value>) -> Value {
    let list = zones.iter().map(|&zone| {
        let mut top = json!({ "zoneId": zone.id(), "zoneName": zone.name() });
        top["top"] = rows(zone).into();
        top
    });
    list.collect()
}

fn tops(group: &str, uid: &str, zones: &[Zone], rows: impl Fn(Zone) -> Vec<Value>) -> Json<Value> {
    let mut body = json!({ "groupUid": group, "mapUid": uid });
    body["tops"] = zone_tops(zones, rows);
    Json(body)
}

/// Only the world's leaderboard has pages.
pub(super) fn top_page(params: &Params) -> Range<u64> {
    if params.is_true("onlyWorld") {
        params.page(5, 100, PLACES)
    } else {
        0..5
    }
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
    let page = top_page(&params);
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

/// The slowest record that still wins each medal.
async fn medals(world: World, Path((group, uid)): Path<(String, String)>) -> Json<Value> {
    let mut body = json!({ "groupUid": group, "mapUid": uid, "medals": [] });
    let map = match Board::find(world, &group, &uid) {
        Board::InvalidGroup => return Json(json!({})),
        Board::Empty => return Json(body),
        Board::Of(map) => map,
    };
    let medals = ["Author", "Gold", "Silver", "Bronze"]
        .into_iter()
        .zip(medal_times(map));
    let rows = medals.filter_map(|(medal, most)| {
        let place = (0..PLACES).rfind(|&place| time_at(map, place) <= most)?;
        let mut row = player_row(player_at(map, place));
        row["medal"] = medal.into();
        row["score"] = time_at(map, place).into();
        Some(row)
    });
    body["medals"] = rows.collect();
    Json(body)
}

/// The places that a club's members hold, best first.
fn club_places(map: u64, club: u64) -> Vec<u64> {
    let members = players::members(club).into_iter();
    let mut places: Vec<u64> = members.map(|player| place_of(map, player)).collect();
    places.sort_unstable();
    places
}

async fn own_club_record(
    world: World,
    Path((group, uid, club)): Path<(String, String, String)>,
) -> ApiResult {
    let club = path_number("live", &club)?;
    let Board::Of(map) = Board::find(world, &group, &uid) else {
        return Ok(Json(json!({})));
    };
    if !world.has_club(club) {
        return Err(ApiError::Missing("clubMemberRole:error-notMember"));
    }
    let own = place_of(map, 0);
    let ahead = club_places(map, club).partition_point(|&place| place < own);
    Ok(Json(
        json!({ "groupUid": group, "mapUid": uid, "clubId": club, "score": time_at(map, own), "position": ahead + 1 }),
    ))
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
    let places = club_places(map, club);
    let page = params.page(5, 100, places.len() as u64);
    body["length"] = places.len().into();
    body["top"] = page
        .map(|n| entry_at(map, places[n as usize], n + 1))
        .collect();
    Ok(Json(body))
}

/// A player's position in each of their zones, given how many in a zone are ahead.
pub(super) fn zone_rankings(player: u64, ahead: impl Fn(Zone) -> usize) -> Vec<Value> {
    let in_zone = |zone: Zone| {
        let ranking = json!({ "position": ahead(zone) + 1, "length": 0 });
        json!({ "zoneId": zone.id(), "zoneName": zone.name(), "ranking": ranking })
    };
    Zone::of(player)
        .lineage()
        .into_iter()
        .map(in_zone)
        .collect()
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

fn trophy_ranking(id: &str, player: u64) -> Value {
    let ahead = players::standing(player).min(PLACES);
    let zones = zone_rankings(player, |zone| {
        (1..=ahead).filter(|&other| zone.holds(other)).count()
    });
    let points = players::points(player);
    json!({ "accountId": id, "countPoint": points, "echelon": points / 2000, "zones": zones })
}

async fn trophy_rankings(world: World, seen: Original) -> Json<Value> {
    let body = json_body(&seen);
    let asked = body["listPlayer"].as_array().into_iter().flatten();
    let rows = asked.filter_map(|item| {
        let id = item["accountId"].as_str()?;
        Some(trophy_ranking(id, world.player(id)?))
    });
    Json(json!({ "rankings": rows.collect::<Value>(), "length": 0 }))
}

/// Here each zone's `ranking` holds the whole zone once more.
async fn own_trophy_ranking() -> Json<Value> {
    let mut body = trophy_ranking(&account_id(0), 0);
    for zone in body["zones"].as_array_mut().into_iter().flatten() {
        zone["ranking"] = zone.clone();
    }
    Json(body)
}
