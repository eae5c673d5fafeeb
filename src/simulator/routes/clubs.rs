//! Live's clubs. Each has one campaign and one room.

use std::sync::{Arc, LazyLock};

use axum::extract::Path;
use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::campaigns::in_full;
use super::error::{ApiError, ApiResult};
use super::extract::{Params, path_number};
use super::guard;
use crate::simulator::message::{Answer, answer};
use crate::simulator::state::Service;
use crate::simulator::world::calendar::START;
use crate::simulator::world::campaigns::{Campaign, Series};
use crate::simulator::world::extent::World;
use crate::simulator::world::ids::{OTHER, account_id, uuid};
use crate::simulator::world::players;
use crate::simulator::world::players::CLUBS;

/// The pictures of a club, none of which is set. Written once, since there are over fifty fields.
static PICTURES: LazyLock<String> = LazyLock::new(|| {
    let mut fields = Vec::new();
    for name in [
        "icon",
        "decal",
        "decalSponsor4x1",
        "screen16x9",
        "screen64x41",
        "screen8x1",
        "screen16x1",
        "vertical",
        "background",
    ] {
        let kind = if name == "background" { "Jpg" } else { "Png" };
        fields.extend(["Url", "UrlDds"].map(|end| format!(r#""{name}{end}":"""#)));
        fields.extend(
            ["Large", "Medium", "Small"].map(|size| format!(r#""{name}Url{kind}{size}":"""#)),
        );
        if name != "decalSponsor4x1" {
            fields.push(format!(r#""{name}Theme":"""#));
        }
    }
    fields.join(",")
});

pub(super) fn router() -> Router<Arc<Service>> {
    Router::new()
        .route("/api/token/club/{id}/room/{room}/join", any(join))
        .route_layer(from_fn(guard::write))
        .route("/api/token/club/campaign", any(campaigns))
        .route("/api/token/club/{id}", any(club))
        .route("/api/token/club/{id}/edit", any(club))
        .route("/api/token/club/{id}/member", any(members))
        .route("/api/token/club/{id}/activity", any(activities))
        .route("/api/token/club/{id}/campaign/{campaign}", any(campaign))
}

fn campaign_activity(club: u64) -> u64 {
    club * 10
}

fn room_activity(club: u64) -> u64 {
    club * 10 + 1
}

fn campaign_of(club: u64) -> Campaign {
    Series::Club.campaign(players::club_creator(club))
}

fn paged<T>(name: &str, params: &Params, all: &[T], describe: impl Fn(&T) -> Value) -> Json<Value> {
    let total = all.len() as u64;
    let pages = total.div_ceil(params.length(10, 250).max(1));
    let mut body = json!({ "itemCount": total, "maxPage": pages });
    body[name] = params
        .page(10, 250, total)
        .map(|n| describe(&all[n as usize]))
        .collect();
    Json(body)
}

async fn club(world: World, Path(id): Path<String>) -> Result<Answer, ApiError> {
    let id = path_number("live", &id)?;
    if !world.has_club(id) {
        return Err(ApiError::Missing("club:error-notFound"));
    }
    let creator = account_id(players::club_creator(id));
    let wallet = uuid(OTHER + 4, id);
    let body = format!(
        concat!(
            r#"{{"id":{id},"name":"Simulated club {id}","tag":"SIM{id}","description":"","logoUrl":"","#,
            r#""authorAccountId":"{creator}","latestEditorAccountId":"{creator}","walletUid":"{wallet}","#,
            r#""creationTimestamp":{start},"editionTimestamp":{start},"popularityLevel":0,"#,
            r#""state":"public","featured":false,"verified":true,"metadata":"",{pictures}}}"#,
        ),
        id = id,
        creator = creator,
        wallet = wallet,
        start = START,
        pictures = *PICTURES,
    );
    Ok(answer(200, &[], body))
}

async fn members(world: World, Path(id): Path<String>, params: Params) -> ApiResult {
    let id = path_number("live", &id)?;
    let all = if world.has_club(id) {
        players::members(id)
    } else {
        Vec::new()
    };
    Ok(paged("clubMemberList", &params, &all, |&player| {
        let role = if player == players::club_creator(id) {
            "Creator"
        } else {
            "Member"
        };
        json!({
            "accountId": account_id(player), "clubId": id, "role": role, "creationTimestamp": START,
            "vip": false, "moderator": false, "hasFeatured": false, "pin": false, "useTag": true,
        })
    }))
}

/// Adds what every activity has.
fn activity(club: u64, id: u64, mut body: Value) -> Value {
    let creator = account_id(players::club_creator(club));
    body["id"] = id.into();
    body["activityId"] = id.into();
    body["clubId"] = club.into();
    body["creatorAccountId"] = creator.as_str().into();
    body["latestEditorAccountId"] = creator.into();
    for end in [
        "Url",
        "UrlPngLarge",
        "UrlPngMedium",
        "UrlPngSmall",
        "UrlDds",
        "Theme",
    ] {
        body[format!("media{end}")] = "".into();
    }
    body
}

async fn activities(world: World, Path(club): Path<String>, params: Params) -> ApiResult {
    let club = path_number("live", &club)?;
    let mut all = vec![campaign_activity(club), room_activity(club)];
    if !world.has_club(club)
        || params.get("active") == Some("false")
        || params.number("folderId") > Some(0)
    {
        all.clear();
    }
    Ok(paged("activityList", &params, &all, |&id| {
        let mut body = json!({
            "name": "Simulated room", "activityType": "room", "targetActivityId": id, "campaignId": 0, "position": id % 10,
            "public": true, "active": true, "externalId": 0, "featured": false, "password": false, "itemsCount": 0,
            "editionTimestamp": START,
        });
        if id == campaign_activity(club) {
            body["name"] = campaign_of(club).name().into();
            body["activityType"] = "campaign".into();
            body["campaignId"] = campaign_of(club).id().into();
        }
        activity(club, id, body)
    }))
}

fn club_campaign(club: u64, now: u64) -> Value {
    let campaign = campaign_of(club);
    let mut body = json!({
        "clubDecalUrl": "", "clubName": format!("Simulated club {club}"), "campaignId": campaign.id(), "name": campaign.name(),
        "mapsCount": campaign.maps().count(), "popularityLevel": 0, "publicationTimestamp": START, "creationTimestamp": START,
    });
    body["campaign"] = in_full(campaign, now);
    body["campaign"]["clubId"] = club.into();
    activity(club, campaign_activity(club), body)
}

async fn campaigns(world: World, params: Params) -> Json<Value> {
    let words = params.get("name").unwrap_or_default().to_lowercase();
    let all: Vec<u64> = (1..=CLUBS)
        .filter(|&club| campaign_of(club).name().to_lowercase().contains(&words))
        .collect();
    paged("clubCampaignList", &params, &all, |&club| {
        club_campaign(club, world.now)
    })
}

async fn campaign(world: World, Path((club, id)): Path<(String, String)>) -> ApiResult {
    let club = path_number("live", &club)?;
    if path_number("live", &id)? != campaign_of(club).id() || !world.has_club(club) {
        return Err(ApiError::Missing("activity:error-notFound"));
    }
    Ok(Json(club_campaign(club, world.now)))
}

async fn join(world: World, Path((club, room)): Path<(String, String)>) -> ApiResult {
    let club = path_number("live", &club)?;
    let room = path_number("live", &room)?;
    if world.finite && (!world.has_club(club) || room != room_activity(club)) {
        return Err(ApiError::Missing("activity:error-notFound"));
    }
    Ok(Json(
        json!({ "starting": false, "joinLink": format!("#qjoin=simulated{room}") }),
    ))
}
