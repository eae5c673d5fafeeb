//! What clubs offer on Live: campaigns, rooms, news, map reviews, competitions and uploads.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::middleware::from_fn;
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::campaigns::in_full;
use super::clubs::{matching, paged};
use super::error::{ApiError, ApiResult};
use super::extract::{Params, path_number};
use super::guard;
use super::shapes::fill;
use crate::simulator::state::{FirstRequest, NadeoState};
use crate::simulator::world::calendar::START;
use crate::simulator::world::campaigns::Campaign;
use crate::simulator::world::clubs::{ActivityKind, ClubActivity, Oddity};
use crate::simulator::world::cups::CupPart;
use crate::simulator::world::ids::{OTHER, SKIN, account_id, map_uid, uuid};
use crate::simulator::world::lookup::World;
use crate::simulator::world::players;

/// A club's ID and an activity's.
pub(super) type Ids = Path<(String, String)>;
type Describe = fn(ClubActivity, World) -> Value;

pub(super) fn router() -> Router<Arc<NadeoState>> {
    let all = |kind: ActivityKind, list: &'static str, describe: Describe| {
        any(move |world: World, params: Params| async move {
            search(kind, list, describe, world, &params)
        })
    };
    let one = |kind: ActivityKind, describe: Describe| {
        any(move |world: World, ids: Ids| async move {
            find(world, &ids, &[kind]).map(|activity| Json(describe(activity, world)))
        })
    };
    Router::new()
        .route("/api/token/club/{id}/room/{activity}/join", any(join_link))
        .route_layer(from_fn(guard::write))
        .route(
            "/api/token/club/campaign",
            all(ActivityKind::Campaign, "clubCampaignList", own_campaign),
        )
        .route(
            "/api/token/club/room",
            all(ActivityKind::Room, "clubRoomList", room),
        )
        .route(
            "/api/token/club/map-review",
            all(ActivityKind::MapReview, "clubMapReviewList", map_review),
        )
        .route(
            "/api/token/club/competition",
            all(
                ActivityKind::Competition,
                "clubCompetitionList",
                competition,
            ),
        )
        .route("/api/token/club/bucket/{kind}/all", any(buckets))
        .route("/api/token/club/{id}/activity", any(activities))
        .route(
            "/api/token/club/{id}/campaign/{campaign}",
            any(one_campaign),
        )
        .route("/api/token/club/{id}/room/{activity}", any(one_room))
        // No room has a password, and Live answers 404 for such a room.
        .route(
            "/api/token/club/{id}/room/{activity}/get-password",
            any(async || ApiError::no_activity()),
        )
        .route(
            "/api/token/club/{id}/news/{activity}",
            one(ActivityKind::News, news),
        )
        .route(
            "/api/token/club/{id}/map-review/{activity}",
            one(ActivityKind::MapReview, map_review),
        )
        .route("/api/token/club/{id}/bucket/{activity}", any(one_bucket))
}

pub(super) fn find(
    world: World,
    Path((club, id)): &Ids,
    kinds: &[ActivityKind],
) -> Result<ClubActivity, ApiError> {
    let found = world.activity(path_number("live", club)?, path_number("live", id)?, kinds);
    found.ok_or(ApiError::no_activity())
}

fn search(
    kind: ActivityKind,
    list: &str,
    describe: Describe,
    world: World,
    params: &Params,
) -> Json<Value> {
    let found = matching(params, |club| kind.of(club).name(world.style));
    paged([list, "itemCount"], params, &found, |&club| {
        describe(kind.of(club), world)
    })
}

/// Adds what every answer about an activity has.
fn with_name(activity: ClubActivity, world: World, mut body: Value) -> Value {
    let creator = account_id(players::club_creator(activity.club));
    body["id"] = activity.id.into();
    body["name"] = activity.name(world.style).into();
    body["clubId"] = activity.club.into();
    body["creatorAccountId"] = creator.as_str().into();
    body["latestEditorAccountId"] = creator.into();
    body
}

/// Adds what every activity's details have.
fn with_details(activity: ClubActivity, world: World, mut body: Value) -> Value {
    body["clubName"] = world.style.club_name(activity.club).into();
    body["creationTimestamp"] = START.into();
    with_name(activity, world, body)
}

async fn activities(world: World, Path(club): Path<String>, params: Params) -> ApiResult {
    let club = path_number("live", &club)?;
    let has_any = world.has_club(club)
        && params.get("active") != Some("false")
        && params.number("folderId").unwrap_or(0) == 0;
    let kinds: &[ActivityKind] = if has_any { &ActivityKind::ALL } else { &[] };
    Ok(paged(
        ["activityList", "itemCount"],
        &params,
        kinds,
        |&kind| {
            let activity = kind.of(club);
            let mut body = json!({
                "activityType": kind.name(), "activityId": activity.id, "targetActivityId": activity.id,
                "position": kind as u64, "editionTimestamp": START,
            });
            if kind == ActivityKind::Campaign {
                body["campaignId"] = activity.campaign().id().into();
                body["externalId"] = activity.campaign().id().into();
                body["itemsCount"] = activity.campaign().maps().count().into();
            }
            if kind == ActivityKind::Competition {
                body["externalId"] = activity
                    .cup(world.calendar())
                    .id(CupPart::Competition)
                    .into();
            }
            with_name(activity, world, fill("media", fill("activity", body)))
        },
    ))
}

fn campaign(activity: ClubActivity, campaign: Campaign, world: World) -> Value {
    let mut body = json!({
        "activityId": activity.id, "campaignId": campaign.id(), "mapsCount": campaign.maps().count(),
        "clubDecalUrl": "", "popularityLevel": 0, "publicationTimestamp": START,
    });
    body["campaign"] = in_full(campaign, world);
    body["campaign"]["clubId"] = activity.club.into();
    body = with_details(activity, world, fill("media", body));
    body["name"] = world.style.campaign_name(campaign).into();
    body
}

fn own_campaign(activity: ClubActivity, world: World) -> Value {
    campaign(activity, activity.campaign(), world)
}

/// Unlike the others, this route takes the campaign's ID and not the activity's.
async fn one_campaign(world: World, Path((club, id)): Ids) -> ApiResult {
    let (club, id) = (path_number("live", &club)?, path_number("live", &id)?);
    if id == 0 || !world.has_club(club) || !world.has(|| id == club) {
        return Err(ApiError::no_activity());
    }
    if world.oddity(club) == Some(Oddity::EmptyCampaign) {
        return Err(ApiError::no_body());
    }
    Ok(Json(campaign(
        ActivityKind::Campaign.of(club),
        Campaign::of_club(id),
        world,
    )))
}

fn room(activity: ClubActivity, world: World) -> Value {
    let maps: Vec<String> = activity.campaign().maps().map(map_uid).collect();
    let settings = json!({ "id": activity.id, "name": activity.name(world.style), "maps": maps });
    let mut body = json!({ "activityId": activity.id, "roomId": activity.id, "room": fill("room settings", settings) });
    match world.oddity(activity.club) {
        Some(Oddity::DedicatedRoom) => {
            body["nadeo"] = false.into();
            body["playerServerLogin"] = "simulated-room-server".into();
            body["room"]["maps"] = json!([]);
            body["room"]["scriptSettings"] = json!([]);
        }
        Some(Oddity::MapsAsObject) => {
            let by_position = maps.into_iter().enumerate();
            body["room"]["maps"] = by_position.map(|(n, uid)| (n.to_string(), uid)).collect();
        }
        _ => {}
    }
    with_details(activity, world, fill("media", fill("room", body)))
}

fn find_room(world: World, ids: &Ids) -> Result<ClubActivity, ApiError> {
    let activity = find(world, ids, &[ActivityKind::Room])?;
    if world.oddity(activity.club) == Some(Oddity::BrokenRoom) {
        return Err(ApiError::Missing("room:error-notFound"));
    }
    Ok(activity)
}

async fn one_room(world: World, ids: Ids) -> ApiResult {
    Ok(Json(room(find_room(world, &ids)?, world)))
}

/// At Nadeo the first request starts the room's server, and gets no link yet.
async fn join_link(State(state): State<Arc<NadeoState>>, world: World, ids: Ids) -> ApiResult {
    let id = find_room(world, &ids)?.id;
    if state.gets_first_answer(FirstRequest::Join { room: id }) {
        return Ok(Json(json!({ "starting": true, "joinLink": "" })));
    }
    Ok(Json(
        json!({ "starting": false, "joinLink": format!("#qjoin=simulated{id:013}") }),
    ))
}

fn news(activity: ClubActivity, world: World) -> Value {
    with_details(activity, world, fill("news", json!({})))
}

fn map_review(activity: ClubActivity, world: World) -> Value {
    let body = json!({
        "activityId": activity.id, "mapReviewUid": format!("club_{}_{}", activity.club, activity.id),
        "submittedMapCount": activity.campaign().maps().count(),
    });
    with_details(activity, world, fill("media", fill("map review", body)))
}

fn competition(activity: ClubActivity, world: World) -> Value {
    let body = json!({ "competitionId": activity.cup(world.calendar()).id(CupPart::Competition) });
    with_details(activity, world, fill("club competition", body))
}

fn uploads(activity: ClubActivity) -> Vec<String> {
    match activity.kind {
        ActivityKind::Maps => activity.campaign().maps().map(map_uid).collect(),
        ActivityKind::Skins => vec![uuid(SKIN, players::club_creator(activity.club))],
        _ => vec![uuid(OTHER + 8, activity.club)],
    }
}

/// Without its items, as it is in a list.
fn bucket(activity: ClubActivity, world: World) -> Value {
    let body = json!({ "type": activity.kind.name(), "bucketItemCount": uploads(activity).len() });
    with_details(activity, world, fill("media", fill("bucket", body)))
}

async fn buckets(world: World, Path(name): Path<String>, params: Params) -> ApiResult {
    let kind = ActivityKind::UPLOADS
        .into_iter()
        .find(|kind| kind.name() == name);
    let kind = kind.ok_or(ApiError::Rejected("type:error-inArray"))?;
    Ok(search(kind, "clubBucketList", bucket, world, &params))
}

async fn one_bucket(world: World, ids: Ids, params: Params) -> ApiResult {
    let activity = find(world, &ids, &ActivityKind::UPLOADS)?;
    let items = uploads(activity);
    let item = |n| {
        fill(
            "bucket item",
            json!({ "itemId": items[n as usize], "position": n }),
        )
    };
    let mut body = bucket(activity, world);
    body["bucketItemList"] = params.page(10, 250, items.len() as u64).map(item).collect();
    Ok(Json(body))
}
