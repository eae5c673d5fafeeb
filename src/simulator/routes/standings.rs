//! Live's rankings of whole campaigns.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::{Params, path_number};
use super::leaderboards::{
    player_row, players_in, top_page, zone_rankings, zone_tops, zones_asked,
};
use crate::simulator::state::NadeoState;
use crate::simulator::world::leaderboard::CampaignPoints;
use crate::simulator::world::lookup::World;
use crate::simulator::world::players;
use crate::simulator::world::watchlist::PlayerGroup;

const GROUP: &str = "/api/token/leaderboard/group/{group}";

pub(super) fn router() -> Router<Arc<NadeoState>> {
    Router::new()
        .route(GROUP, any(of_player))
        .route(&format!("{GROUP}/top"), any(top))
        .route(&format!("{GROUP}/club/{{club}}"), any(own_in_club))
        .route(&format!("{GROUP}/club/{{club}}/top"), any(club_top))
}

/// Points are written as text.
fn entry((position, &(player, points)): (u64, &(u64, u64))) -> Value {
    let mut row = player_row(player);
    row["position"] = position.into();
    row["sp"] = points.to_string().into();
    row
}

fn club_ranking(world: World, points: &CampaignPoints, club: u64) -> Vec<(u64, u64)> {
    if !world.has_club(club) {
        return Vec::new();
    }
    points.ranking_of(players::members(club).into_iter())
}

async fn top(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path(group): Path<String>,
    params: Params,
) -> Json<Value> {
    let Some(campaign) = world.season(&group) else {
        return Json(json!({}));
    };
    let zones = zones_asked(&state, &params);
    let ranking = state.points(campaign, players_in(&zones)).ranking();
    let page = top_page(&params);
    let tops = zone_tops(&zones, |zone| {
        let in_zone = ranking.iter().filter(|(player, _)| zone.contains(*player));
        let ranked = (1..=page.end).zip(in_zone);
        ranked.skip(page.start as usize).map(entry).collect()
    });
    Json(json!({ "groupUid": group, "tops": tops }))
}

async fn of_player(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path(group): Path<String>,
    params: Params,
) -> Json<Value> {
    let player = params
        .get("accountId")
        .map_or(Some(0), |id| world.player(id));
    let (Some(campaign), Some(player)) = (world.season(&group), player) else {
        return Json(json!({}));
    };
    let points = state.points(campaign, PlayerGroup::Player(player));
    let ranking = points.ranking();
    let zones = zone_rankings(player, |zone| {
        let ahead = ranking.iter().take_while(|(other, _)| *other != player);
        ahead.filter(|(other, _)| zone.contains(*other)).count()
    });
    let points = points.of(player).to_string();
    Json(json!({ "groupUid": group, "sp": points, "zones": zones }))
}

async fn club_top(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path((group, club)): Path<(String, String)>,
    params: Params,
) -> ApiResult {
    let club = path_number("live", &club)?;
    let Some(campaign) = world.season(&group) else {
        if world.strict {
            return Err(ApiError::no_body());
        }
        return Ok(Json(json!({})));
    };
    let points = state.points(campaign, PlayerGroup::Club(club));
    let ranking = club_ranking(world, &points, club);
    let page = params.page(5, 100, ranking.len() as u64);
    let rows: Value = page.map(|n| entry((n + 1, &ranking[n as usize]))).collect();
    Ok(Json(
        json!({ "groupUid": group, "clubId": club, "length": ranking.len(), "top": rows }),
    ))
}

async fn own_in_club(
    State(state): State<Arc<NadeoState>>,
    world: World,
    Path((group, club)): Path<(String, String)>,
) -> ApiResult {
    let club = path_number("live", &club)?;
    let Some(campaign) = world.season(&group) else {
        return Ok(Json(json!({})));
    };
    let points = state.points(campaign, PlayerGroup::Club(club));
    let ranking = club_ranking(world, &points, club);
    let ahead = ranking
        .iter()
        .take_while(|(player, _)| *player != 0)
        .count();
    let points = points.of(0).to_string();
    Ok(Json(
        json!({ "groupUid": group, "clubId": club, "position": ahead + 1, "sp": points }),
    ))
}
