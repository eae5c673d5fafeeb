//! Live's campaigns and tracks of the day.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::routing::any;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::extract::Params;
use crate::simulator::state::NadeoState;
use crate::simulator::world::calendar::{first_day, month_of, relative, week_of, year_of};
use crate::simulator::world::campaigns::{Campaign, CampaignKind};
use crate::simulator::world::ids::map_uid;
use crate::simulator::world::lookup::World;

pub(super) fn router() -> Router<Arc<NadeoState>> {
    let list_of = |kind: CampaignKind, describe: fn(Campaign, World) -> Value| {
        any(move |world: World, params: Params| async move { list(kind, describe, world, &params) })
    };
    Router::new()
        .route(
            "/api/token/campaign/official",
            list_of(CampaignKind::Season, in_full),
        )
        .route(
            "/api/campaign/official",
            list_of(CampaignKind::Season, in_brief),
        )
        .route(
            "/api/campaign/weekly-shorts",
            list_of(CampaignKind::Shorts, in_brief),
        )
        .route(
            "/api/campaign/weekly-grands",
            list_of(CampaignKind::Grands, in_brief),
        )
        .route(
            "/api/campaign/cup-of-the-week",
            list_of(CampaignKind::WeeklyCup, in_brief),
        )
        .route("/api/token/campaign/month", any(months))
        .route("/api/campaign/map/{uid}", any(of_map))
}

fn list(
    kind: CampaignKind,
    describe: fn(Campaign, World) -> Value,
    world: World,
    params: &Params,
) -> Json<Value> {
    let now = world.now;
    let count = kind.count(world.calendar(), now);
    let page = params.page(1, count, count);
    let mut body = countdown(kind.next_start(world.calendar(), now), count, now);
    body["campaignList"] = page
        .map(|age| describe(kind.campaign(count - 1 - age), world))
        .collect();
    Json(body)
}

fn countdown(next: u64, count: u64, now: u64) -> Value {
    json!({ "itemCount": count, "nextRequestTimestamp": next, "relativeNextRequest": relative(next, now) })
}

fn in_brief(campaign: Campaign, world: World) -> Value {
    let use_case = match campaign.kind {
        CampaignKind::Season | CampaignKind::Foreign => 0,
        CampaignKind::Daily => 1,
        CampaignKind::Club => 2,
        CampaignKind::Royal => 4,
        CampaignKind::Shorts => 5,
        CampaignKind::Grands => 6,
        CampaignKind::WeeklyCup => 7,
    };
    let (start, end) = (
        campaign.start(world.calendar()),
        campaign.end(world.calendar()),
    );
    let mut body = json!({
        "id": campaign.id(), "seasonUid": campaign.season_uid(), "name": world.style.campaign_name(campaign), "useCase": use_case, "clubId": 0,
        "startTimestamp": start, "endTimestamp": end.unwrap_or(0), "editionTimestamp": start,
        "rankingSentTimestamp": end.filter(|&end| end <= world.now),
        "year": -1, "week": -1, "day": -1, "monthYear": -1, "month": -1, "monthDay": -1,
    });
    let item = |(position, map)| json!({ "id": map, "position": position, "mapUid": map_uid(map) });
    body["playlist"] = campaign.maps().enumerate().map(item).collect();
    if matches!(
        campaign.kind,
        CampaignKind::Shorts | CampaignKind::Grands | CampaignKind::WeeklyCup
    ) {
        body["year"] = year_of(campaign.first_day()).into();
        body["week"] = week_of(campaign.first_day()).into();
    }
    if matches!(
        campaign.kind,
        CampaignKind::Grands | CampaignKind::WeeklyCup
    ) {
        body["mediaUrl"] = "".into();
        body["video"] = false.into();
    }
    body
}

/// The older form, which clubs use too.
pub(super) fn in_full(campaign: Campaign, world: World) -> Value {
    let now = world.now;
    let name = world.style.campaign_name(campaign);
    let (start, end) = (
        campaign.start(world.calendar()),
        campaign.end(world.calendar()),
    );
    let mut body = in_brief(campaign, world);
    body["color"] = "".into();
    body["leaderboardGroupUid"] = campaign.season_uid().into();
    body["publicationTimestamp"] = start.into();
    body["published"] = true.into();
    body["media"] = media();
    body["categories"] =
        json!([{ "position": 0, "length": campaign.maps().count(), "name": name }]);
    body["latestSeasons"] = json!([{
        "uid": campaign.season_uid(), "name": name, "campaignId": campaign.id(),
        "startTimestamp": start, "relativeStart": relative(start, now),
        "endTimestamp": end.unwrap_or(0), "relativeEnd": end.map_or(0, |end| relative(end, now)),
        "active": end.is_none_or(|end| now < end),
    }]);
    body
}

fn media() -> Value {
    json!({
        "buttonBackgroundUrl": "", "buttonForegroundUrl": "", "decalUrl": "", "popUpBackgroundUrl": "",
        "popUpImageUrl": "", "liveButtonBackgroundUrl": "", "liveButtonForegroundUrl": "",
    })
}

async fn months(State(state): State<Arc<NadeoState>>, world: World, params: Params) -> Json<Value> {
    let kind = if params.is_true("royal") {
        CampaignKind::Royal
    } else {
        CampaignKind::Daily
    };
    let calendar = world.calendar();
    let today = calendar.today(world.now.saturating_sub(state.options.month_lag.as_secs()));
    let count = month_of(today) + 1;
    let page = params.page(1, count, count);
    let mut body = countdown(kind.campaign(today + 1).start(calendar), count, world.now);
    body["monthList"] = page
        .map(|age| month(kind, count - 1 - age, today, world))
        .collect();
    Json(body)
}

/// The days after `today` are listed too, with no track.
fn month(kind: CampaignKind, month: u64, today: u64, world: World) -> Value {
    let (calendar, now) = (world.calendar(), world.now);
    let first = first_day(month);
    let next = first_day(month + 1);
    let days = (first..next).map(|day| {
        let track = kind.campaign(day);
        let (start, end) = (track.start(calendar), kind.campaign(day + 1).start(calendar));
        let (id, uid, season) = if day <= today {
            (track.id(), map_uid(track.maps().start), track.season_uid())
        } else {
            Default::default()
        };
        json!({
            "campaignId": id, "mapUid": uid, "day": day % 7, "monthDay": day - first + 1,
            "seasonUid": season, "leaderboardGroup": null, "startTimestamp": start, "endTimestamp": end,
            "relativeStart": relative(start, now), "relativeEnd": relative(end, now),
        })
    });
    let mut body = json!({ "year": year_of(first), "month": month % 12 + 1, "lastDay": next - first, "media": media() });
    body["days"] = days.collect();
    body
}

async fn of_map(world: World, Path(uid): Path<String>) -> Json<Value> {
    let mut body = json!({ "officialYear": -1, "season": -1, "officialMaps": [], "totdYear": -1, "week": -1, "totdMaps": [] });
    let Some(campaign) = world.map_by_uid(&uid).and_then(Campaign::of_map) else {
        return Json(body);
    };
    let day = campaign.first_day();
    if campaign.kind == CampaignKind::Season {
        body["officialYear"] = year_of(day).into();
        body["season"] = (campaign.index % 4 + 1).into();
        body["officialMaps"] = campaign.maps().map(map_uid).collect();
    }
    if campaign.kind == CampaignKind::Daily {
        let monday = day - day % 7;
        let week = (monday..monday + 7).map(|day| CampaignKind::Daily.campaign(day));
        body["totdYear"] = year_of(monday).into();
        body["week"] = week_of(day).into();
        body["totdMaps"] = week
            .filter(|&track| world.is_out(track))
            .flat_map(Campaign::maps)
            .map(map_uid)
            .collect();
    }
    Json(body)
}
