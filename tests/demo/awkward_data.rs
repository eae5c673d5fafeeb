//! `--messy` and `--server-account`.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::client::{Demo, Names, RECORDS, board};
use crate::support::sim::map_id;
use crate::support::*;

async fn top_five(demo: &Demo, map: u64) -> Vec<Value> {
    let top: Value = demo.get(top(map)).await;
    top["tops"][0]["top"].as_array().unwrap().clone()
}

#[tokio::test]
async fn messy_names_have_codes_and_other_scripts_and_agree_between_routes() {
    let demo = Demo::with(&["--messy"]).await;
    let mut all = String::new();
    for n in 1..=6 {
        let name = demo.get::<Value>(live_map(n)).await["name"].clone();
        assert_eq!(demo.get::<Value>(map(n)).await[0]["name"], name);
        let club: Value = demo.get(club(n)).await;
        let campaign: Value = demo.get(format!("/api/token/club/{n}/campaign/{n}")).await;
        assert_eq!(campaign["clubName"], club["name"]);
        assert_eq!(campaign["name"], campaign["campaign"]["name"]);
        let tags = format!("/accounts/clubTags/?accountIdList={}", account_id(n - 1));
        assert_eq!(demo.get::<Value>(tags).await[0]["clubTag"], club["tag"]);
        for name in [&name, &club["name"], &campaign["name"]] {
            let name = name.as_str().unwrap();
            assert_eq!(name.contains('$') && !name.is_ascii(), n != 6, "{name}");
            all.push_str(name);
        }
    }
    assert!(
        ["$$", "\"", "\\", "<b>", "🏁"]
            .iter()
            .all(|odd| all.contains(odd))
    );
}

#[tokio::test]
async fn in_a_messy_top_five_one_has_no_name_and_the_others_are_found_by_theirs() {
    let demo = Demo::with(&["--messy"]).await;
    let mut names = Names::new();
    for row in top_five(&demo, 2).await {
        let id = row["accountId"].as_str().unwrap();
        let found: Value = demo
            .get(format!("/api/display-names?accountId[]={id}"))
            .await;
        names.extend(found[id].as_str().map(|name| (id.into(), name.into())));
    }
    assert_eq!(names.len(), 4);
    assert!(names.values().any(|name| !name.is_ascii()));
    for (id, name) in names {
        let encoded = utf8_percent_encode(&name, NON_ALPHANUMERIC);
        let ids: Names = demo
            .get(format!(
                "/api/display-names/account-ids?displayName[]={encoded}"
            ))
            .await;
        let member: Value = demo
            .get(format!("/api/token/club/1/member/{encoded}/from-login"))
            .await;
        assert_eq!((&ids[&name], &member["accountId"]), (&id, &json!(id)));
    }
}

#[tokio::test]
async fn every_second_messy_map_keeps_its_best_times_secret_on_every_route() {
    let demo = Demo::with(&["--messy"]).await;
    let secrets = |rows: &[Value]| rows.iter().filter(|row| row["score"] == -1).count();
    assert_eq!(secrets(&top_five(&demo, 1).await), 3);
    assert_eq!(secrets(&top_five(&demo, 2).await), 0);

    let player = account_id(40);
    demo.post::<Value>(
        RECORDS,
        json!({ "mapUid": map_uid(1), "accountId": player }),
    )
    .await;
    assert_eq!(secrets(&top_five(&demo, 1).await), 4);
    let board = board(&map_uid(1));
    let club: Value = demo.get(format!("{board}/club/1/top")).await;
    let around: Value = demo.get(format!("{board}/surround/1/1?score=1")).await;
    for row in [&club["top"][0], &around["tops"][0]["top"][1]] {
        assert_eq!(
            (&row["accountId"], &row["score"]),
            (&json!(player), &json!(-1))
        );
    }
    let records: Value = demo
        .get(format!(
            "/v2/mapRecords/?mapId={}&accountIdList={player}",
            map_id(1)
        ))
        .await;
    assert_eq!(records[0]["recordScore"]["time"], u32::MAX);
    let id = records[0]["mapRecordId"].as_str().unwrap();
    assert_eq!(demo.status(format!("/mapRecords/{id}/replay")).await, 403);
}

#[tokio::test]
async fn a_servers_account_has_no_zone_and_no_record_and_is_refused_where_the_real_one_is() {
    let (server, user) = (Demo::with(&["--server-account"]).await, Demo::start().await);
    let (board, own) = (board(&map_uid(1)), account_id(0));
    for (target, status) in [
        (format!("/accounts/clubTags/?accountIdList={own}"), 401),
        (format!("/v2/accounts/{own}/mapRecords"), 401),
        (format!("/maps/{}/votes", map_uid(1)), 401),
        ("/maps/by-author".into(), 401),
        (format!("{board}/club/1"), 403),
        ("/api/token/map-review/totd/connect".into(), 403),
        (map(1), 200),
    ] {
        let statuses = (server.status(&target).await, user.status(&target).await);
        assert_eq!(statuses, (status, 200), "{target}");
    }
    let top: Value = server.get(format!("{board}/top")).await;
    assert_eq!(top["tops"].as_array().unwrap().len(), 1);
    let around = async |query| {
        server
            .get::<Value>(format!("{board}/surround/0/0{query}"))
            .await
    };
    assert_eq!(around("").await, json!({}));
    assert_eq!(
        around("?score=900000").await["tops"][0]["top"][0]["score"],
        900_000
    );
}
