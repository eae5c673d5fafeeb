//! Live's rankings of whole campaigns.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::error::ApiResult;
use super::extract::{Params, path_number};
use super::leaderboards::{player_row, top_page, zone_rankings, zone_tops, zones_asked};
use crate::simulator::state::Service;
use crate::simulator::world::campaigns::Campaign;
use crate::simulator::world::lookup::World;
use crate::simulator::world::players::{self, PLAYERS};
use crate::simulator::world::ranking::{campaign_points, campaign_ranking};

const GROUP: &str = "/api/token/leaderboard/group/{group}";

pub(super) fn router() -> Router<Arc<Service>> {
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

fn club_ranking(world: World, campaign: Campaign, club: u64) -> Vec<(u64, u64)> {
    let members = players::members(club).into_iter();
    campaign_ranking(campaign, members.filter(|_| world.has_club(club)))
}

async fn top(
    State(service): State<Arc<Service>>,
    world: World,
    Path(group): Path<String>,
    params: Params,
) -> Json<Value> {
    let Some(campaign) = world.season(&group) else {
        return Json(json!({}));
    };
    let ranking = campaign_ranking(campaign, 0..=PLAYERS);
    let page = top_page(&params);
    let tops = zone_tops(&zones_asked(&service, &params), |zone| {
        let in_zone = ranking.iter().filter(|(player, _)| zone.holds(*player));
        let ranked = (1..=page.end).zip(in_zone);
        ranked.skip(page.start as usize).map(entry).collect()
    });
    Json(json!({ "groupUid": group, "tops": tops }))
}

async fn of_player(world: World, Path(group): Path<String>, params: Params) -> Json<Value> {
    let player = params
        .get("accountId")
        .map_or(Some(0), |id| world.player(id));
    let (Some(campaign), Some(player)) = (world.season(&group), player) else {
        return Json(json!({}));
    };
    let ranking = campaign_ranking(campaign, 0..=PLAYERS);
    let zones = zone_rankings(player, |zone| {
        let ahead = ranking.iter().take_while(|(other, _)| *other != player);
        ahead.filter(|(other, _)| zone.holds(*other)).count()
    });
    let points = campaign_points(campaign, player).to_string();
    Json(json!({ "groupUid": group, "sp": points, "zones": zones }))
}

async fn club_top(
    world: World,
    Path((group, club)): Path<(String, String)>,
    params: Params,
) -> ApiResult {
    let club = path_number("live", &club)?;
    let Some(campaign) = world.season(&group) else {
        return Ok(Json(json!({})));
    };
    let ranking = club_ranking(world, campaign, club);
    let page = params.page(5, 100, ranking.len() as u64);
    let rows: Value = page.map(|n| entry((n + 1, &ranking[n as usize]))).collect();
    Ok(Json(
        json!({ "groupUid": group, "clubId": club, "length": ranking.len(), "top": rows }),
    ))
}

async fn own_in_club(world: World, Path((group, club)): Path<(String, String)>) -> ApiResult {
    let club = path_number("live", &club)?;
    let Some(campaign) = world.season(&group) else {
        return Ok(Json(json!({})));
    };
    let ranking = club_ranking(world, campaign, club);
    let ahead = ranking
        .iter()
        .take_while(|(player, _)| *player != 0)
        .count();
    let points = campaign_points(campaign, 0).to_string();
    Ok(Json(
        json!({ "groupUid": group, "clubId": club, "position": ahead + 1, "sp": points }),
    ))
}
