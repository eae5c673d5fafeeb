//! What Core knows about players.

use std::sync::Arc;

use axum::extract::Path;
use axum::middleware::from_fn_with_state;
use axum::routing::any;
use axum::{Json, Router};
use http::StatusCode;
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::Params;
use super::files::LINKS;
use super::guard;
use crate::simulator::state::NadeoState;
use crate::simulator::world::calendar::START_TEXT;
use crate::simulator::world::cups::{Cup, CupPart};
use crate::simulator::world::ids::{OTHER, SKIN, account_id, is_uuid, uuid};
use crate::simulator::world::lookup::World;
use crate::simulator::world::players::Zone;
use crate::simulator::world::ranking::place_of;
use crate::simulator::world::{calendar, players};

pub(super) fn router(state: &Arc<NadeoState>) -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/accounts/clubTags", any(club_tags))
        .route("/accounts/zones", any(zones))
        .route("/accounts/skins", any(skins))
        .route("/accounts/{id}/skins/favorites", any(favorite_skins))
        .route("/skins/{id}", any(skin))
        .route("/accounts/{id}/trophies", any(trophies))
        .route("/accounts/{id}/trophies/lastYearSummary", any(summary))
        .route_layer(from_fn_with_state(Arc::clone(state), guard::user_account))
        // Only the routes above are closed to a server's account.
        .route("/accounts/displayNames", any(removed))
        .route("/webidentities", any(web_identities))
        .route("/webidentities/by-account", any(web_identities))
}

/// For a route that only the account itself may call. Unless the world is finite, any player may,
/// since a tool's settings hold the ID of its real account.
pub(super) fn own_account(world: World, id: &str) -> Result<u64, ApiError> {
    if !is_uuid(id) {
        return Err(ApiError::not_uuid("accountId"));
    }
    let own = world.player(id).filter(|&n| n == 0 || !world.finite);
    own.ok_or(ApiError::forbidden())
}

/// Leaves out the players who have chosen nothing.
fn each_chosen(world: World, params: &Params, row: impl Fn(&str, u64) -> Value) -> ApiResult {
    let mut known = params.players("accountIdList", world)?;
    known.retain(|&(_, n)| world.has_skin_and_tag(n));
    Ok(Json(known.iter().map(|(id, n)| row(id, *n)).collect()))
}

async fn club_tags(world: World, params: Params) -> ApiResult {
    each_chosen(world, &params, |id, n| {
        let tag = world.style.club_tag(players::club_of(n));
        json!({ "accountId": id, "clubTag": tag, "timestamp": START_TEXT })
    })
}

async fn zones(world: World, params: Params) -> ApiResult {
    let known = params.players("accountIdList", world)?.into_iter();
    let row =
        |(id, n)| json!({ "accountId": id, "timestamp": START_TEXT, "zoneId": Zone::of(n).id() });
    Ok(Json(known.map(row).collect()))
}

async fn skins(world: World, params: Params) -> ApiResult {
    each_chosen(
        world,
        &params,
        |id, n| json!({ "accountId": id, "skinId": uuid(SKIN, n), "skinType": "Models/CarSport", "timestamp": START_TEXT }),
    )
}

async fn favorite_skins(world: World, Path(id): Path<String>) -> ApiResult {
    let skin = uuid(SKIN, own_account(world, &id)?);
    Ok(Json(
        json!([{ "accountId": id, "skinId": skin, "timestamp": START_TEXT }]),
    ))
}

/// Each player uses a skin that they made.
async fn skin(world: World, Path(id): Path<String>) -> ApiResult {
    if !is_uuid(&id) {
        return Err(ApiError::not_uuid("skinId"));
    }
    let found = world
        .uuid_number(&id, SKIN)
        .filter(|&n| world.has_player(n));
    let n = found.ok_or(ApiError::not_found("core"))?;
    let (name, link) = (format!("SimSkin{n}"), format!("{LINKS}/skins/{id}/file"));
    Ok(Json(json!({
        "skinId": id, "creatorId": account_id(n), "checksum": format!("{n:064X}"), "skinType": "Models/CarSport",
        "skinDisplayName": name, "filename": format!("{name}.zip"), "skinName": format!(r"Skins\Models\CarSport\{name}.zip"),
        "fileUrl": link, "fileOptimizedUrl": link, "thumbnailUrl": link, "timestamp": START_TEXT,
    })))
}

async fn web_identities(world: World, params: Params) -> ApiResult {
    let mut rows = Vec::new();
    for (id, n) in params.players("accountIdList", world)? {
        for provider in ["ubiServices", "uplay"] {
            rows.push(json!({ "accountId": id, "provider": provider, "uid": uuid(OTHER, n), "timestamp": START_TEXT }));
        }
    }
    Ok(Json(rows.into()))
}

async fn removed() -> ApiError {
    ApiError::Core(StatusCode::UNAUTHORIZED, "This route was removed.")
}

/// Each trophy is of the second tier, which is worth ten points.
fn trophy_count(world: World, id: &str) -> Result<u64, ApiError> {
    if world.finite && !is_uuid(id) {
        return Err(ApiError::not_uuid("accountId"));
    }
    Ok(world.player(id).map_or(0, |n| players::points(n) / 10))
}

fn tiers(id: &str, count: u64, time: u64) -> Value {
    json!({
        "accountId": id, "timestamp": calendar::text(time), "t1Count": 0, "t2Count": count, "t3Count": 0,
        "t4Count": 0, "t5Count": 0, "t6Count": 0, "t7Count": 0, "t8Count": 0, "t9Count": 0,
    })
}

async fn summary(world: World, Path(id): Path<String>) -> ApiResult {
    let count = trophy_count(world, &id)?;
    let mut summary = tiers(&id, count, world.now);
    summary["points"] = (count * 10).into();
    Ok(Json(summary))
}

async fn trophies(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let mut total = trophy_count(world, &id)?;
    if params.number("trophyType").is_some_and(|tier| tier != 2) {
        total = 0;
    }
    let player = world.player(&id).unwrap_or_default();
    let offset = params.number("offset").unwrap_or(0);
    let count = params.number("count").unwrap_or(100).min(1000);
    let page = (offset..total).take(count as usize);
    let data: Vec<Value> = page
        .map(|age| trophy(world, &id, player, total - age))
        .collect();
    Ok(Json(
        json!({ "count": data.len(), "data": data, "offset": offset, "totalCount": total }),
    ))
}

/// Trophies for medals and for cups alternate, so that a tool meets both shapes.
fn trophy(world: World, id: &str, player: u64, n: u64) -> Value {
    let cup = Cup::nth(n.div_ceil(2), world.calendar());
    let mut trophy = tiers(id, 1, cup.end());
    if n.is_multiple_of(2) {
        trophy["trophyGainDetails"] = json!({ "level": 2, "previousLevel": 1 });
        trophy["trophyAchievementInfo"] = json!({
            "trophyAchievementId": uuid(OTHER + 2, n), "trophyAchievementType": "SoloMedal",
            "trophySoloMedalAchievementType": "WeeklyShorts",
        });
        return trophy;
    }
    let place = place_of(cup.map(), player);
    trophy["trophyGainDetails"] = json!({ "rank": place + 1 });
    trophy["trophyAchievementInfo"] = json!({
        "trophyAchievementId": uuid(OTHER + 2, n), "trophyAchievementType": "CompetitionMatch",
        "competitionId": uuid(OTHER + 7, cup.id(CupPart::Competition)), "competitionName": cup.name(), "competitionMatchInfo": "",
        "competitionStage": "", "competitionStageStep": "", "competitionType": "DailyCup", "serverId": uuid(OTHER + 3, n),
    });
    trophy
}
