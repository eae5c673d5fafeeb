//! Campaigns, maps, leaderboards and records. The other subjects use the player that is found here.

use serde_json::{Value, json};

use super::check::Check;
use super::{NO_PAGING, list};
use crate::support::openapi::DOCUMENT;

const MONTH: &str = "/api/token/campaign/month?length=13";
const BOARD: &str = "/api/token/leaderboard/group/Personal_Best/map/{mapUid}";
const SEASON: &str = "/api/token/leaderboard/group/{seasonUid}";
const BY_ACCOUNT: &str = "/v2/mapRecords/by-account/?accountIdList={accountId}&mapId={mapId}";
const POSITIONS: &str = "/api/token/leaderboard/group/map";

pub(super) async fn check(check: &mut Check) {
    campaigns(check).await;
    maps(check).await;
    leaderboards(check).await;
    records(check).await;
}

async fn campaigns(check: &mut Check) {
    let season = &check.read("/api/campaign/official").await["campaignList"][0];
    check.learn("seasonUid", &season["seasonUid"]);
    check.learn("mapUid", &season["playlist"][0]["mapUid"]);
    let others = [
        "/zones/",
        "/api/routes",
        "/api/token/campaign/official",
        "/api/campaign/weekly-shorts",
        "/api/campaign/weekly-grands",
        "/api/campaign/cup-of-the-week",
        "/api/campaign/map/{mapUid}",
        "/api/token/advertising/display/active",
    ];
    check.read_each(&others).await;

    let year = check.read(MONTH).await;
    for (number, name, hour) in [(1, "January", 18), (7, "July", 17)] {
        let subject = format!("a track's start in {name}");
        let month = list(&year["monthList"]).find(|month| month["month"] == number);
        match month.and_then(|month| month["days"][14]["startTimestamp"].as_u64()) {
            Some(start) => {
                let (holds, expected) = (start % 86_400 == hour * 3600, format!("{hour}:00 UTC"));
                check.judge(MONTH, &subject, &expected, holds, "another time");
            }
            None => check.skip(&subject, "that month was not found"),
        }
    }
}

async fn maps(check: &mut Check) {
    let map = &check.read("/maps/by-uid/?mapUidList={mapUid}").await[0];
    check.learn("mapId", &map["mapId"]);
    let link = map["fileUrl"].as_str().unwrap_or_default();
    check.learn(
        "storageObjectId",
        &json!(link.split("/storageObjects/").nth(1)),
    );
    check.refuses("/maps/by-uid/", "with no list").await;
    let by_id = [
        "/maps/by-id/?mapIdList={mapId}",
        "/maps/by-author",
        "/maps/{mapId}",
        "/maps/by-submitter",
        "/maps/?mapUidList={mapUid}",
    ];
    check.read_each(&by_id).await;
    check.gives("/maps/{mapUid}", "with a map's UID", 400).await;
    let others = [
        "/maps/{mapId}/file",
        "/maps/{mapUid}/votes",
        "/maps/{mapId}/thumbnail.jpg",
        "/storageObjects/{storageObjectId}",
        "/maps/favorites/by-map-uids?mapUidList={mapUid}",
        "/api/token/map/{mapUid}",
        "/api/token/map?length=5&offset=0",
        "/api/token/map/get-multiple?mapUidList={mapUid}",
    ];
    check.read_each(&others).await;
    check
        .refuses("/api/token/map/get-multiple", "with no list")
        .await;
    check.skip_route("/maps/by-account/", "its parameters are not known");
    for favorites in ["/maps/favorites", "/api/token/map/favorite"] {
        check.read(&format!("{favorites}?length=5&offset=0")).await;
        check.refuses(favorites, NO_PAGING).await;
    }
    check
        .refuses("/maps/favorites?length=0&offset=0", "with a length of 0")
        .await;
    let unknown = "/api/token/map/Unknown_0000000000000000001";
    check.gives(unknown, "with an unknown map", 500).await;
}

async fn leaderboards(check: &mut Check) {
    let top = check
        .read(&format!("{BOARD}/top?onlyWorld=true&length=100"))
        .await;
    // Far from the top, a record is less likely to change during the test, or to be secret.
    let entry = list(&top["tops"][0]["top"]).last().unwrap_or(&Value::Null);
    check.learn("accountId", &entry["accountId"]);
    check
        .read(&format!("{BOARD}/surround/1/1?score=30000"))
        .await;
    check.read(&format!("{BOARD}/medals")).await;
    check.read(&format!("{SEASON}/top")).await;
    check
        .read(&format!("{SEASON}?accountId={{accountId}}"))
        .await;
    check.refuses(SEASON, "with no accountId").await;

    let maps = json!({ "maps": [{ "mapUid": check.id("mapUid"), "groupUid": "Personal_Best" }] });
    let scores = format!("{POSITIONS}?scores[{{mapUid}}]=30000");
    check.post(&scores, &maps).await;
    check
        .refuses_with(POSITIONS, Some(&json!({})), "with no maps")
        .await;
    let stray = format!("{POSITIONS}?scores[Unknown_0000000000000000001]=30000");
    check
        .refuses_with(
            &stray,
            Some(&maps),
            "with a score for a map that is not in the body",
        )
        .await;
}

async fn records(check: &mut Check) {
    let record = check.read(BY_ACCOUNT).await[0].clone();
    check.learn("mapRecordId", &record["mapRecordId"]);
    let stunt = format!("{BY_ACCOUNT}&gameMode=Stunt");
    check
        .refuses(&stunt, "with another gameMode than the map's")
        .await;
    for target in [
        "/v2/mapRecords/by-id/?mapRecordIdList={mapRecordId}",
        "/mapRecords/{mapRecordId}",
    ] {
        let answer = check.read(target).await;
        compare_records(check, target, &record, answer.get(0).unwrap_or(&answer));
    }
    check
        .gives("/mapRecords/123", "with an ID that is no UUID", 400)
        .await;
    check
        .read_if_there("/mapRecords/{mapRecordId}/replay", "the record is secret")
        .await;
    let others = [
        "/v2/mapRecords/?accountIdList={accountId}&mapId={mapId}",
        "/v2/accounts/{ownId}/mapRecords?mapIdList={mapId}",
        "/mapRecords/?accountIdList={accountId}&mapIdList={mapId}",
    ];
    check.read_each(&others).await;
    check
        .refuses("/v2/accounts/{ownId}/mapRecords", "with no list")
        .await;
    let unknown =
        "/mapRecords/?accountIdList={accountId}&mapIdList=00000000-0000-4000-8000-000000000001";
    check.refuses(unknown, "with an unknown map").await;
}

fn compare_records(check: &mut Check, target: &str, by_account: &Value, by_id: &Value) {
    let subject = "the record by its ID";
    if by_account.is_null() || by_id.is_null() {
        return check.skip(subject, "one of the two records did not come");
    }
    let fields = DOCUMENT["components"]["schemas"]["MapRecord"]["properties"].as_object();
    let names = fields.unwrap().keys().map(String::as_str);
    let differing: Vec<&str> = names
        .filter(|name| by_account.get(name) != by_id.get(name))
        .collect();
    let came = format!("another {}", differing.join(", "));
    check.judge(
        target,
        subject,
        "the record by account",
        differing.is_empty(),
        &came,
    );
}
