//! Live's clubs and their members.

use std::sync::{Arc, LazyLock};

use axum::extract::Path;
use axum::routing::any;
use axum::{Json, Router};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use super::error::{ApiError, ApiResult};
use super::extract::{Params, path_number};
use super::shapes::fill;
use crate::simulator::message::{NadeoResponse, answer};
use crate::simulator::state::NadeoState;
use crate::simulator::world::calendar::START;
use crate::simulator::world::ids::{OTHER, account_id, is_uuid, uuid};
use crate::simulator::world::lookup::World;
use crate::simulator::world::players;
use crate::simulator::world::players::CLUBS;
use crate::simulator::world::style::DataStyle;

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

pub(super) fn router() -> Router<Arc<NadeoState>> {
    Router::new()
        .route("/api/token/club", any(search))
        .route("/api/token/club/mine", any(mine))
        .route("/api/token/club/{id}", any(club))
        .route("/api/token/club/{id}/edit", any(club))
        .route("/api/token/club/{id}/member", any(members))
        .route("/api/token/club/{id}/member/{player}", any(member_by_id))
        .route(
            "/api/token/club/{id}/member/{player}/from-login",
            any(member_by_name),
        )
}

/// One page of `all`, in the field `list`, with their number in the field `count`.
pub(super) fn paged<T>(
    [list, count]: [&str; 2],
    params: &Params,
    all: &[T],
    describe: impl Fn(&T) -> Value,
) -> Json<Value> {
    let pages = (all.len() as u64).div_ceil(params.length(10, 250).max(1));
    let mut body = json!({ count: all.len(), "maxPage": pages });
    body[list] = params.page_of(10, 250, all).iter().map(describe).collect();
    Json(body)
}

/// The clubs for which `name` has the words that are searched for.
pub(super) fn matching(params: &Params, name: impl Fn(u64) -> String) -> Vec<u64> {
    let words = params.get("name").map(str::to_lowercase);
    let is_found = |club| {
        words
            .as_ref()
            .is_none_or(|words| name(club).to_lowercase().contains(words))
    };
    (1..=CLUBS).filter(|&club| is_found(club)).collect()
}

/// As text, which is several times cheaper than building it field by field.
fn club_text(id: u64, style: DataStyle) -> String {
    format!(
        concat!(
            r#"{{"id":{id},"name":{name},"tag":{tag},"description":"","logoUrl":"","#,
            r#""authorAccountId":"{creator}","latestEditorAccountId":"{creator}","walletUid":"{wallet}","#,
            r#""creationTimestamp":{start},"editionTimestamp":{start},"popularityLevel":0,"#,
            r#""state":"public","featured":false,"verified":true,"metadata":"",{pictures}}}"#,
        ),
        id = id,
        name = Value::from(style.club_name(id)),
        tag = Value::from(style.club_tag(id)),
        creator = account_id(players::club_creator(id)),
        wallet = uuid(OTHER + 4, id),
        start = START,
        pictures = *PICTURES,
    )
}

fn club_fields(id: u64, style: DataStyle) -> Value {
    serde_json::from_str(&club_text(id, style)).expect("a club is JSON")
}

async fn club(world: World, Path(id): Path<String>) -> Result<NadeoResponse, ApiError> {
    let id = path_number("live", &id)?;
    if !world.has_club(id) {
        return Err(ApiError::Missing("club:error-notFound"));
    }
    Ok(answer(200, &[], club_text(id, world.style)))
}

async fn search(world: World, params: Params) -> Json<Value> {
    let found = matching(&params, |id| world.style.club_name(id));
    paged(["clubList", "clubCount"], &params, &found, |&id| {
        club_fields(id, world.style)
    })
}

async fn mine(world: World, params: Params) -> Json<Value> {
    let all: Vec<u64> = (1..=CLUBS).collect();
    paged(["clubList", "clubCount"], &params, &all, |&id| {
        let mut club = club_fields(id, world.style);
        club["role"] = role(id, 0).into();
        club
    })
}

fn members_of(world: World, club: u64) -> Vec<u64> {
    if world.has_club(club) {
        players::members(club)
    } else {
        Vec::new()
    }
}

fn role(club: u64, member: u64) -> &'static str {
    if member == players::club_creator(club) {
        "Creator"
    } else {
        "Member"
    }
}

fn member(club: u64, player: u64) -> Value {
    let body = json!({
        "accountId": account_id(player), "clubId": club, "role": role(club, player),
        "creationTimestamp": START, "useTag": players::club_of(player) == club,
    });
    fill("member", body)
}

/// A player who is no member has an empty role.
fn membership(world: World, club: u64, id: &str) -> Json<Value> {
    let player = world.player(id);
    if let Some(player) = player.filter(|player| members_of(world, club).contains(player)) {
        return Json(member(club, player));
    }
    let body = json!({ "accountId": id, "clubId": club, "role": "", "creationTimestamp": world.now, "useTag": false });
    Json(fill("member", body))
}

async fn members(world: World, Path(club): Path<String>, params: Params) -> ApiResult {
    let club = path_number("live", &club)?;
    let all = members_of(world, club);
    Ok(paged(
        ["clubMemberList", "itemCount"],
        &params,
        &all,
        |&player| member(club, player),
    ))
}

async fn member_by_id(world: World, Path((club, id)): Path<(String, String)>) -> ApiResult {
    if !is_uuid(&id) {
        return Err(ApiError::unknown_route("live"));
    }
    Ok(membership(world, path_number("live", &club)?, &id))
}

async fn member_by_name(world: World, Path((club, name)): Path<(String, String)>) -> ApiResult {
    let player = world.player_named(&percent_decode_str(&name).decode_utf8_lossy());
    let player = player.ok_or(ApiError::Missing("player:error-notFound"))?;
    Ok(membership(
        world,
        path_number("live", &club)?,
        &account_id(player),
    ))
}
