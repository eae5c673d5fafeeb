//! Reading `clients_file`: at the start, when it is saved, and in `check`.

use std::fs;
use std::time::Duration;

use tokio::time::sleep;

use super::*;

#[tokio::test(start_paused = true)]
async fn saving_the_file_adds_and_revokes_within_two_seconds_and_loses_no_request() {
    let (world, file) = world_with(CLIENTS).await;
    let queued: Vec<_> = (0..20)
        .map(|n| tokio::spawn(world.send(&club(n), FRIEND, "")))
        .collect();
    let key_file = rules("new-key\r\n");
    let newcomer = format!(
        "[newcomer]\nkey_file = '{}'\nallow = ['*']\n",
        key_file.display()
    );
    let new_key = [("x-proxy-key", "new-key")];

    // An editor empties the file first, just as it is read.
    sleep(Duration::from_millis(950)).await;
    fs::write(&file, "").unwrap();
    sleep(Duration::from_millis(100)).await;
    fs::write(&file, format!("{CLIENTS}{newcomer}")).unwrap();
    sleep(secs(2)).await;
    world.send(CORE, &new_key, "").await.assert_ok();
    for reply in queued {
        reply.await.unwrap().assert_ok();
    }

    let login = "POST /v2/authentication/token/basic";
    let pair = world.send(login, &new_key, "").await.assert_ok().json();
    let token = format!("nadeo_v1 t={}", pair["accessToken"].as_str().unwrap());
    let stand_in_token = [("authorization", &*token)];
    world.send(CORE, &stand_in_token, "").await.assert_ok();

    fs::write(&key_file, "newer-key").unwrap();
    sleep(secs(2)).await;
    for shown in [new_key, stand_in_token] {
        assert_eq!(world.send(CORE, &shown, "").await.status, 401);
    }
    fs::write(&file, newcomer).unwrap();
    sleep(secs(2)).await;
    for who in [FRIEND, PUBLIC] {
        assert_eq!(world.send(&club(1), who, "").await.status, 401);
    }
}

#[tokio::test(start_paused = true)]
async fn a_bad_file_changes_nothing_and_the_status_says_so() {
    let (world, file) = world_with(CLIENTS).await;
    let problems =
        async || world.send("/_proxy/status", OWNER, "").await.json()["problems"].to_string();
    fs::write(&file, "[friend]\nkey = 'a-secret\n").unwrap();
    sleep(secs(2)).await;
    world.send(&club(1), FRIEND, "").await.assert_ok();
    let said = problems().await;
    assert!(
        said.contains("line 2") && said.contains("from before stay") && !said.contains("a-secret"),
        "{said}"
    );
    fs::write(&file, CLIENTS).unwrap();
    sleep(secs(2)).await;
    assert_eq!(problems().await, "[]");
}

#[tokio::test]
async fn a_bad_file_stops_a_start_and_names_the_fix() {
    let nadeo = Nadeo::start().await;
    let keyed = "key = 'a-secret'\nallow = []\n";
    let public = "public = true\nallow = []\n";
    for (text, words) in [
        ("[a]\nallow = []".to_owned(), "needs a `key`"),
        ("[a]\nkey = 'a-secret'".into(), "needs `allow`"),
        ("[a]\nkey = ''\nallow = []".into(), "empty key"),
        (
            "[a]\nkey_file = 'missing'\nallow = []".into(),
            "cannot be read",
        ),
        (
            "[a]\nkey = 'owners-key'\nallow = []".into(),
            "same key as `client_key`",
        ),
        (
            "[a]\nkey = 'a-secret'\nallow = ['https://x/y']".into(),
            "path 1 of `allow`",
        ),
        ("[a]\npublic = true\nallow = ['*']".into(), "private data"),
        ("[a]\npublic = true\nallow = ['/*']".into(), "private data"),
        (format!("[a]\n{public}writes = true"), "remove `writes`"),
        (format!("[a]\n{public}key = 'a-secret'"), "remove one"),
        (
            format!("[a]\n{public}[b]\n{public}"),
            "line 4: the client `b` is public, and so is `a`",
        ),
        (format!("[a]\n{keyed}[b]\n{keyed}"), "same key as `a`"),
        (format!("[a]\n{keyed}rate = 0"), "requests a second"),
        (format!("[a]\n{keyed}write = true"), "writes"),
        (format!("[owner]\n{keyed}"), "choose another"),
        (format!("['<b>']\n{keyed}"), "letters, digits"),
    ] {
        nadeo.write("clients.toml", &text);
        let mut start = nadeo.command(&[
            ("client_key", "owners-key"),
            ("clients_file", "clients.toml"),
        ]);
        let output = run(&mut start, "").await;
        assert!(
            !output
                .failed(2, &["clients.toml", words])
                .err
                .contains("a-secret"),
            "{output:?}"
        );
    }
    nadeo.write("clients.toml", CLIENTS);
    let mut keyless = nadeo.command(&[("clients_file", "clients.toml")]);
    run(&mut keyless, "")
        .await
        .failed(2, &["needs `client_key`"]);
}

#[tokio::test]
async fn check_lists_the_documented_routes_that_each_client_may_use() {
    let nadeo = Nadeo::start().await;
    nadeo.write(
        "clients.toml",
        CLIENTS.replace("/api/display-names", "/api/displaynames"),
    );
    let mut check = nadeo.command(&[
        ("client_key", "owners-key"),
        ("clients_file", "clients.toml"),
    ]);
    let output = run(check.arg("check"), "").await;
    let (site, friend) = output.assert_ok().split_once("Client `friend`").unwrap();
    assert!(
        site.contains("/map/{mapUid}/top") && !site.contains("/club/"),
        "{site}"
    );
    for open in [
        "/api/token/club/{clubId} ",
        "/api/token/club/1/room/{activityId} ",
        "/group/map ",
    ] {
        assert!(friend.contains(open), "{open} is not in {friend}");
    }
    assert!(
        !friend.contains("club/mine") && !friend.contains("edit") && !friend.contains("s-key"),
        "{friend}"
    );
    assert!(
        output
            .err
            .contains("path 2 in the `allow` of `site` opens no documented route")
    );
}
