//! Ubisoft's look-up of names, which old tools make after Core's web identities.

use serde_json::{Value, json};

use crate::support::*;

const AT_UBISOFT: Settings<'_> = &[("host", "public-ubiservices.ubi.com")];
const UNKNOWN: &str = "00000000-1111-2222-3333-444444444444";

async fn profile_ids(
    proxy: &Process,
    path: &str,
    players: impl Iterator<Item = u64>,
) -> Vec<String> {
    let accounts: Vec<_> = players.map(account_id).collect();
    let line = format!("{path}?accountIdList={}", accounts.join(","));
    let rows: Vec<Value> =
        serde_json::from_value(proxy.get(&line).await.assert_ok().json()).unwrap();
    let uplay = rows.iter().filter(|row| row["provider"] == "uplay");
    uplay
        .map(|row| row["uid"].as_str().unwrap().into())
        .collect()
}

async fn profiles(proxy: &Process, ids: &str) -> Reply {
    let line = format!("/v3/profiles?profileId={ids}");
    proxy.send(&line, AT_UBISOFT, "").await
}

fn profile(id: &str, name: &str) -> Value {
    json!({ "profileId": id, "userId": id, "platformType": "uplay", "idOnPlatform": id, "nameOnPlatform": name })
}

#[tokio::test]
async fn a_later_run_gets_the_names_in_the_order_asked_and_none_for_unknown_profiles() {
    let Rig { mut proxy, nadeo } = Rig::start(&[("cache_size", "0")]).await;
    let old = profile_ids(&proxy, "/webidentities/", 1..2).await.remove(0);
    let new = profile_ids(&proxy, "/webidentities/by-account/", 2..3)
        .await
        .remove(0);
    proxy.kill().await;

    let proxy = nadeo.proxy(&[]).await;
    nadeo.take_seen();
    let none = profiles(&proxy, &format!("{UNKNOWN},junk")).await;
    assert_eq!(none.assert_ok().json(), json!({ "profiles": [] }));
    let ids = format!("{new},{UNKNOWN}%2C{},{new}", old.to_uppercase());
    let expected =
        json!({ "profiles": [profile(&new, "SimPlayer2"), profile(&old, "SimPlayer1")] });
    for _ in 0..2 {
        assert_eq!(profiles(&proxy, &ids).await.assert_ok().json(), expected);
    }
    assert_eq!(nadeo.calls().len(), 1);
}

#[tokio::test]
async fn a_long_list_gets_its_names_with_no_state_folder_or_a_damaged_file() {
    let nadeo = Nadeo::start().await;
    nadeo.write("state/profiles.sqlite", "damaged ".repeat(100));
    for state_dir in ["", "state/profiles.sqlite/no folder", "state"] {
        let mut proxy = nadeo.proxy(&[("state_dir", state_dir)]).await;
        let ids = profile_ids(&proxy, "/webidentities/", 1..61).await;
        if state_dir == "state" {
            proxy.kill().await;
            proxy = nadeo.proxy(&[]).await;
        }
        let answer = profiles(&proxy, &ids.join(",")).await.assert_ok().json();
        assert_eq!(answer["profiles"][59], profile(&ids[59], "SimPlayer60"));
    }
}

#[tokio::test]
async fn the_first_format_of_the_file_opens_and_a_later_one_is_left_alone() {
    for (version, names) in [(1, 1), (2, 0)] {
        let rig = Rig::start(&[]).await;
        let path = rig.nadeo.path("state/profiles.sqlite");
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        let hex = |id: &str| id.replace('-', "");
        let contents = format!(
            "PRAGMA user_version = {version};
             CREATE TABLE profiles (profile BLOB NOT NULL UNIQUE, account BLOB NOT NULL);
             INSERT INTO profiles VALUES (x'{}', x'{}')",
            hex(UNKNOWN),
            hex(&account_id(1))
        );
        rusqlite::Connection::open(&path)
            .unwrap()
            .execute_batch(&contents)
            .unwrap();
        let before = std::fs::read(&path).unwrap();
        let answer = profiles(&rig, UNKNOWN).await.assert_ok().json();
        assert_eq!(answer["profiles"].as_array().unwrap().len(), names);
        assert_eq!(std::fs::read(&path).unwrap(), before);
    }
}

#[tokio::test]
async fn a_failure_is_never_passed_off_as_no_names() {
    let rig = Rig::start(&[]).await;
    let id = profile_ids(&rig, "/webidentities/", 1..2).await.remove(0);
    rig.nadeo
        .script(|seen| (!seen.is_auth()).then(|| status(404)));
    assert_eq!(profiles(&rig, &id).await.status, 404);

    let reply = profiles(&Rig::start(&NO_OAUTH).await.proxy, UNKNOWN).await;
    reply.problem(503, "`oauth_client_id`");
    let reply = profiles(&Rig::start(&[("client_key", "k3y")]).await.proxy, UNKNOWN).await;
    reply.problem(401, "`client_key`");
}
