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
use crate::simulator::state::{FirstRequest, NadeoState};
use crate::simulator::world::ids::account_id;
use crate::simulator::world::leaderboard::{Leaderboard, PersonalBest};
use crate::simulator::world::lookup::World;
use crate::simulator::world::players;
use crate::simulator::world::players::Zone;
use crate::simulator::world::ranking::{PLACES, medal_times};
use crate::simulator::world::watchlist::PlayerGroup;

/// A leaderboard ends here.
const MOST_LISTED: u64 = 10_000;
const SECRET_SCORE: i64 = -1;
const BOARD: &str = "/api/token/leaderboard/group/{group}/map/{uid}";

pub(super) fn router() -> Router<Arc<NadeoState>> {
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

/// What a path's group and map UID name.
#[derive(Clone, Copy)]
enum BoardLookup {
    InvalidGroup,
    Empty,
    Of(u64),
}

impl BoardLookup {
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
    let end = world.season(group).and_then(|it| it.end(world.calendar()));
    end.is_some_and(|end| end <= world.now)
}

/// What every leaderboard says of a player.
pub(super) fn player_row(player: u64) -> Value {
    let zone = Zone::of(player);
    json!({ "accountId": account_id(player), "zoneId": zone.id(), "zoneName": zone.name() })
}

fn entry(player: u64, position: u64, score: Value) -> Value {
    let mut row = player_row(player);
    row["position"] = position.into();
    row["score"] = score;
    row
}

fn record_entry(world: World, map: u64, record: PersonalBest, position: u64) -> Value {
    let score = if world.style.is_secret(map, record.time) {
        SECRET_SCORE.into()
    } else {
        record.time.into()
    };
    entry(record.player, position, score)
}

/// The account's record caps the score that it may ask about, and is the default.
fn own_score(board: &Leaderboard, asked: Option<u64>) -> Option<u64> {
    let own = board.record_of(0).map(|record| record.time);
    own.into_iter().chain(asked).min()
}

pub(super) fn zones_asked(state: &NadeoState, params: &Params) -> Vec<Zone> {
    if params.is_true("onlyWorld") || state.options.server_account {
        return vec![Zone::WORLD];
    }
    match params.get("zoneId") {
        Some(id) => Zone::all().filter(|zone| zone.id() == id).collect(),
        None => Zone::of(0).with_ancestors(),
    }
}

/// The players who are in all of these zones, which go from the largest to the smallest.
pub(super) fn players_in(zones: &[Zone]) -> PlayerGroup {
    PlayerGroup::Zone(zones.last().copied().unwrap_or(Zone::WORLD))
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
        params.page(5, 100, MOST_LISTED)
    } else {
        0..5
    }
}

async fn top(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path((group, uid)): Path<(String, String)>,
    params: Params,
) -> Json<Value> {
    let map = match BoardLookup::find(world, &group, &uid) {
        BoardLookup::InvalidGroup => return Json(json!({})),
        BoardLookup::Empty => return tops(&group, &uid, &[Zone::WORLD], |_| Vec::new()),
        BoardLookup::Of(map) => map,
    };
    let page = top_page(&params);
    let zones = zones_asked(&state, &params);
    let board = state.leaderboard(map, players_in(&zones));
    tops(&group, &uid, &zones, |zone| {
        let ranked = (1..=page.end).zip(board.in_zone(zone));
        let rows = ranked.skip(page.start as usize).map(|(position, record)| {
            let mut row = record_entry(world, map, record, position);
            row["timestamp"] = record.set_at.into();
            row
        });
        rows.collect()
    })
}

async fn surround(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path((group, uid, lower, upper)): Path<(String, String, String, String)>,
    params: Params,
) -> ApiResult {
    let (lower, upper) = (count("lower", &lower)?, count("upper", &upper)?);
    let asked = params.number("score");
    let map = match (BoardLookup::find(world, &group, &uid), asked) {
        (BoardLookup::Of(map), _) if !is_closed(world, &group) => map,
        (BoardLookup::Empty, Some(score)) => {
            let rows = |_| vec![entry(0, 1, score.into())];
            return Ok(tops(&group, &uid, &[Zone::WORLD], rows));
        }
        _ => return Ok(Json(json!({}))),
    };
    let zones = zones_asked(&state, &params);
    let board = state.leaderboard(map, players_in(&zones));
    // A server has no record of its own.
    let score = if state.options.server_account {
        asked
    } else {
        own_score(&board, asked)
    };
    let Some(score) = score else {
        return Ok(Json(json!({})));
    };
    Ok(tops(&group, &uid, &zones, |zone| {
        let others = board.in_zone(zone).filter(|record| record.player != 0);
        let (better, worse): (Vec<_>, Vec<_>) = others.partition(|record| record.time < score);
        let position = better.len() as u64 + 1;
        let mut rows = Vec::new();
        if lower > 0
            && let Some(&record) = better.last()
        {
            rows.push(record_entry(world, map, record, position - 1));
        }
        rows.push(entry(0, position, score.into()));
        if upper > 0
            && let Some(&record) = worse.first()
        {
            rows.push(record_entry(world, map, record, position + 1));
        }
        rows
    }))
}

fn count(parameter: &str, segment: &str) -> Result<u64, ApiError> {
    let invalid = |_| ApiError::invalid(parameter, "It must be a whole number.");
    segment.parse().map_err(invalid)
}

/// The slowest record that still wins each medal.
async fn medals(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path((group, uid)): Path<(String, String)>,
) -> Json<Value> {
    let mut body = json!({ "groupUid": group, "mapUid": uid, "medals": [] });
    let map = match BoardLookup::find(world, &group, &uid) {
        BoardLookup::InvalidGroup => return Json(json!({})),
        BoardLookup::Empty => return Json(body),
        BoardLookup::Of(map) => map,
    };
    let board = state.leaderboard(map, PlayerGroup::EVERYONE);
    let medals = ["Author", "Gold", "Silver", "Bronze"]
        .into_iter()
        .zip(medal_times(map));
    let rows = medals.filter_map(|(medal, most)| {
        let record = board
            .records()
            .take_while(|record| record.time <= most)
            .last()?;
        let mut row = player_row(record.player);
        row["medal"] = medal.into();
        row["score"] = record.time.into();
        Some(row)
    });
    body["medals"] = rows.collect();
    Json(body)
}

async fn own_club_record(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path((group, uid, club)): Path<(String, String, String)>,
) -> ApiResult {
    let club = path_number("live", &club)?;
    if state.options.server_account {
        return Err(ApiError::NotAllowed("club_Join:error-notAllowed"));
    }
    let BoardLookup::Of(map) = BoardLookup::find(world, &group, &uid) else {
        return Ok(Json(json!({})));
    };
    if !world.has_club(club) {
        return Err(ApiError::Missing("clubMemberRole:error-notMember"));
    }
    let board = state.leaderboard(map, PlayerGroup::Club(club));
    let Some(own) = board.record_of(0) else {
        return Ok(Json(json!({})));
    };
    let ahead = board
        .in_club(club)
        .take_while(|record| record.player != 0)
        .count();
    let is_first = state.gets_first_answer(FirstRequest::OwnPlace { map, club });
    let position = if is_first { 1 } else { ahead + 1 };
    Ok(Json(
        json!({ "groupUid": group, "mapUid": uid, "clubId": club, "score": own.time, "position": position }),
    ))
}

async fn club_top(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path((group, uid, club)): Path<(String, String, String)>,
    params: Params,
) -> ApiResult {
    let club = path_number("live", &club)?;
    let mut body =
        json!({ "groupUid": group, "mapUid": uid, "clubId": club, "length": 0, "top": [] });
    let map = match BoardLookup::find(world, &group, &uid) {
        BoardLookup::InvalidGroup => return Ok(Json(json!({}))),
        BoardLookup::Of(map) if world.has_club(club) => map,
        _ => return Ok(Json(body)),
    };
    let board = state.leaderboard(map, PlayerGroup::Club(club));
    let records: Vec<PersonalBest> = board.in_club(club).collect();
    let page = params.page(5, 100, records.len() as u64);
    body["length"] = records.len().into();
    body["top"] = page
        .map(|n| record_entry(world, map, records[n as usize], n + 1))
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
        .with_ancestors()
        .into_iter()
        .map(in_zone)
        .collect()
}

/// Maps after the 50th are dropped in silence.
async fn positions(
    State(state): State<Arc<NadeoState>>,
    world: World,
    params: Params,
    seen: Original,
) -> Json<Value> {
    let body = json_body(&seen);
    let asked = body["maps"].as_array().into_iter().flatten().take(50);
    let rows = asked.filter_map(|item| {
        let group = item["groupUid"]
            .as_str()
            .filter(|group| !is_closed(world, group))?;
        let uid = item["mapUid"].as_str()?;
        let BoardLookup::Of(map) = BoardLookup::find(world, group, uid) else {
            return None;
        };
        let board = state.leaderboard(map, PlayerGroup::Zone(Zone::of(0)));
        let asked = params.number(&format!("scores[{uid}]"));
        let has_no_record = world.strict && state.options.server_account;
        let score = if has_no_record {
            asked
        } else {
            own_score(&board, asked)
        }?;
        let zones = zone_rankings(0, |zone| {
            let faster = board.in_zone(zone).take_while(|record| record.time < score);
            faster.count()
        });
        Some(json!({ "groupUid": group, "mapUid": uid, "score": score, "zones": zones }))
    });
    Json(rows.collect())
}

fn trophy_ranking(id: &str, player: u64) -> Value {
    let ahead = players::standing(player).min(PLACES);
    let zones = zone_rankings(player, |zone| {
        (1..=ahead).filter(|&other| zone.contains(other)).count()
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
