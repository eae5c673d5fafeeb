//! The cache in the state folder.

use std::fs;

use base64::prelude::*;
use tokio::time::sleep;

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn a_new_process_starts_warm_and_ages_go_on() {
    let mut world = World::start(&[]).await;
    let first = world.get_all([ZONES.to_owned(), map(1), map(2)]).await;
    world.proxy.close().await;
    world.suspend(secs(1800));
    world.restart(&[]).await;
    for (path, first) in [ZONES, &map(1), &map(2)].into_iter().zip(first) {
        let warm = world.get(path).await;
        assert_eq!(warm.json(), first.json());
        assert!(warm.header("cache-status").ends_with("detail=disk"));
        assert!(warm.header("age").starts_with("180"), "{warm:?}");
    }
    world.suspend(secs(1800));
    world.restart(&[]).await;
    assert!(!world.get(&map(1)).await.assert_ok().is_hit());
}

#[tokio::test(start_paused = true)]
async fn a_clock_that_is_set_back_makes_nothing_younger() {
    let mut world = World::start(&[]).await;
    world.get(&map(1)).await.assert_ok();
    world.proxy.close().await;
    sleep(secs(3700)).await;
    world.step_clock(-3600);
    world.restart(&[]).await;
    assert!(!world.get(&map(1)).await.is_hit());
}

#[tokio::test(start_paused = true)]
async fn other_urls_another_login_or_no_cache_start_cold() {
    let others: [Settings<'_>; 3] = [
        &[("core_url", "http://other.invalid/core")],
        &[("login", "other")],
        &[("cache_size", "0")],
    ];
    for other in others {
        let mut world = World::start(&[]).await;
        world.get(ZONES).await.assert_ok();
        world.restart(other).await;
        assert!(
            !world
                .get(ZONES)
                .await
                .header("cache-status")
                .contains("ttl"),
            "{other:?}"
        );
        world.restart(&[]).await;
        assert!(world.get(ZONES).await.is_hit());
    }
}

#[tokio::test(start_paused = true)]
async fn when_token_file_changes_to_another_account_the_first_ones_answers_are_not_served() {
    let nadeo = Simulator::new(Options::default());
    let first = nadeo.issue("NadeoServices").0;
    let second = with_subject(&first, &account_id(7));
    let theirs = second.clone();
    nadeo.script(move |seen| {
        let is_second = seen.headers["authorization"]
            .to_str()
            .unwrap()
            .ends_with(&theirs);
        is_second.then(|| Fault::Answer(answer(200, &[], r#"["theirs"]"#)))
    });
    let file = rules(&first);
    let token_file = [("token_file", file.to_str().unwrap())];
    let world = World::cold(nadeo, &[&NO_LOGIN[..], &NO_OAUTH, &token_file].concat());
    world.get(ZONES).await.assert_ok();
    assert!(world.get(ZONES).await.is_hit());
    fs::write(&file, second).unwrap();
    sleep(secs(30)).await;
    assert_eq!(world.get(ZONES).await.text(), r#"["theirs"]"#);
}

#[tokio::test(start_paused = true)]
async fn what_waited_while_the_account_changed_is_not_kept_for_the_first_account() {
    for path in [ZONES.to_owned(), map(1)] {
        let nadeo = Simulator::new(Options::default());
        let first = nadeo.issue("NadeoServices").0;
        let file = rules(&first);
        let token_file = [("token_file", file.to_str().unwrap()), ("rate", "0.02")];
        let world = World::cold(nadeo, &[&NO_LOGIN[..], &NO_OAUTH, &token_file].concat());
        world.get(CORE).await.assert_ok();
        let waiting = tokio::spawn(world.get(&path));
        sleep(secs(1)).await;
        fs::write(&file, with_subject(&first, &account_id(7))).unwrap();
        let theirs = format!(r#"[{{"mapUid":"{}"}}]"#, map_uid(1));
        world
            .nadeo
            .script(move |_| Some(Fault::Answer(answer(200, &[], theirs.clone()))));
        waiting.await.unwrap().assert_ok();

        fs::write(&file, &first).unwrap();
        sleep(secs(30)).await;
        assert!(!world.get(&path).await.assert_ok().is_hit(), "{path}");
    }
}

fn with_subject(token: &str, subject: &str) -> String {
    let mut parts: Vec<String> = token.split('.').map(Into::into).collect();
    let mut claims: serde_json::Value =
        serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(&parts[1]).unwrap()).unwrap();
    claims["sub"] = subject.into();
    parts[1] = BASE64_URL_SAFE_NO_PAD.encode(claims.to_string());
    parts.join(".")
}

#[tokio::test(start_paused = true)]
async fn damage_costs_only_the_cache_and_it_then_works_again() {
    let damages: [fn(Vec<u8>) -> Vec<u8>; 3] = [
        |_| b"not a database, but long enough to be taken for one".repeat(100),
        |bytes| bytes[..bytes.len() / 2].to_vec(),
        |bytes| [&bytes[..4096], &vec![0xAA; bytes.len() - 4096]].concat(),
    ];
    for name in ["cache.sqlite", "writes.json"] {
        for damage in &damages[..if name == "writes.json" { 2 } else { 3 }] {
            let mut world = World::start(&[]).await;
            let zones = world.get(ZONES).await.json();
            world.proxy.close().await;
            world.proxy = world.another(&[("cache_size", "0")]);
            // SQLite's other files go once the first process is quite gone.
            sleep(secs(1)).await;
            let path = world.folder.path().join(name);
            fs::write(&path, damage(fs::read(&path).unwrap())).unwrap();
            world.restart(&[]).await;
            let cold = world.get(ZONES).await;
            assert!(!cold.is_hit() && cold.json() == zones);
            world.restart(&[]).await;
            assert!(world.get(ZONES).await.is_hit(), "{name}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_file_keeps_within_cache_size_and_holds_the_newest() {
    let settings = [("cache_size", "1MiB"), ("rate", "400")];
    let mut world = World::start(&settings).await;
    for round in 0..10 {
        world.get_all((0..500).map(|n| map(round * 500 + n))).await;
        sleep(secs(1)).await;
    }
    world.restart(&settings).await;
    assert!(world.get(&map(4999)).await.is_hit() && !world.get(&map(0)).await.is_hit());
    let size = fs::metadata(world.folder.path().join("cache.sqlite"))
        .unwrap()
        .len();
    assert!((1 << 19..=1 << 20).contains(&size), "{size}");
}

#[tokio::test(start_paused = true)]
async fn a_burst_that_fits_the_cache_reaches_the_disk_whole() {
    let mut world = World::start(&[("rate", "400")]).await;
    let megabyte = bytes::Bytes::from(format!("[\"{}\"]", "x".repeat(1 << 20)));
    world
        .nadeo
        .script(move |_| Some(Fault::Answer(answer(200, &[], megabyte.clone()))));
    let paths = || (0..30).map(|n| format!("{ZONES}?{n}"));
    world.get_all(paths()).await;
    world.restart(&[("rate", "400")]).await;
    assert!(world.get_all(paths()).await.iter().all(Reply::is_hit));
}

/// Spelled out here, so that a change to the format cannot change the test with it.
#[tokio::test(start_paused = true)]
async fn files_in_format_1_open_and_a_later_cache_is_left_alone() {
    let mut world = World::start(&[]).await;
    world.proxy.close().await;
    let folder = world.folder.path().to_owned();
    world.proxy = world.another(&[("cache_size", "0")]);
    let writes = r#"{"version":1,"epoch":7,"counts":{"*":2,"/api/token/map/*":1},"replicas":{}}"#;
    fs::write(folder.join("writes.json"), writes).unwrap();
    let head = format!(
        r#"{{"generation":9843141325882508798,"born_unix_ms":{},"born_uptime_ms":null,"validity":"unstated","kind":{{"answer":{{"headers":[["x-from","file"]],"varied":[]}}}}}}"#,
        world.nadeo.unix_time().as_millis() - 5000
    );
    let file = rusqlite::Connection::open(folder.join("cache.sqlite")).unwrap();
    let row = "INSERT INTO entries (key, server, name, keep_until_ms, head, body) VALUES (1, -5489402565133227200, '90988e5f68c6e875core/zones/', 99999999999999, ?, x'5b315d')";
    file.execute(row, [head]).unwrap();
    world.restart(&[]).await;
    let warm = world.get(ZONES).await;
    assert_eq!(
        (warm.text(), warm.header("x-from"), warm.header("age")),
        ("[1]", "file", "5")
    );

    file.pragma_update(None, "user_version", 2).unwrap();
    world.restart(&[]).await;
    assert!(!world.get(ZONES).await.assert_ok().is_hit());
    assert!(
        world.status().await["problems"]
            .to_string()
            .contains("later release")
    );
    let kept: Vec<u8> = file
        .query_row("SELECT body FROM entries", [], |row| row.get(0))
        .unwrap();
    assert_eq!(kept, b"[1]");
}

#[cfg(unix)]
#[tokio::test]
async fn cache_clear_empties_memory_and_disk_with_or_without_a_proxy() {
    use std::os::unix::fs::PermissionsExt;

    let nadeo = Nadeo::start().await;
    let mut first = nadeo.proxy(&[]).await;
    first.get(ZONES).await.assert_ok();
    first.stop().await;
    let mode = fs::metadata(nadeo.path("state/cache.sqlite"))
        .unwrap()
        .permissions()
        .mode();
    assert_eq!(mode & 0o777, 0o600);
    run(nadeo.command(&[]).args(["cache", "clear"]), "")
        .await
        .assert_ok();
    let file = fs::read(nadeo.path("state/cache.sqlite")).unwrap();
    assert!(!String::from_utf8_lossy(&file).contains("zoneId"));

    let second = nadeo.proxy(&[]).await;
    let listen = second.address.to_string();
    // By the folder alone, and then by the address alone.
    for settings in [
        [("listen", "127.0.0.1:0"), ("state_dir", "state")],
        [("listen", &listen), ("state_dir", "other")],
    ] {
        assert!(!second.get(ZONES).await.assert_ok().is_hit());
        assert!(second.get(ZONES).await.is_hit());
        run(nadeo.command(&settings).args(["cache", "clear"]), "")
            .await
            .assert_ok();
        assert_eq!(second.status().await["cache_bytes"], 0);
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_disk_that_is_full_from_the_start_leaves_the_cache_in_memory() {
    let nadeo = Nadeo::start().await;
    let mut limited = after_shell("trap '' XFSZ && ulimit -f 0", &nadeo.command(&[]));
    let proxy = Process::start(&mut limited).await.ready().await;
    proxy.get(ZONES).await.assert_ok();
    assert!(proxy.get(ZONES).await.is_hit());
    proxy.logs("cannot count writes in").await;
    let problems = proxy.status().await["problems"].to_string();
    assert!(problems.contains("cannot count writes in"), "{problems}");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_full_disk_costs_only_the_cache() {
    let nadeo = Nadeo::start().await;
    let mut limited = after_shell("trap '' XFSZ && ulimit -f 128", &nadeo.command(&[]));
    let proxy = Process::start(&mut limited).await.ready().await;
    for n in 0..300 {
        proxy.get(&map(n)).await.assert_ok();
    }
    proxy.logs("cannot keep the cache in").await;
    assert!(proxy.get(&map(0)).await.is_hit());
}

#[cfg(unix)]
#[tokio::test(start_paused = true)]
async fn a_state_folder_that_is_deleted_and_made_again_is_used_by_the_running_proxy() {
    let mut world = World::start(&[]).await;
    world.get(&map(1)).await.assert_ok();
    sleep(secs(1)).await;
    fs::remove_dir_all(world.folder.path()).unwrap();
    let other = world.another(&[]);
    sleep(secs(5)).await;

    world.get(ZONES).await.assert_ok();
    other.send(request(WRITE, &[], "")).await.unwrap();
    assert!(
        !world.get(ZONES).await.assert_ok().is_hit(),
        "it sees the write"
    );
    world.restart(&[]).await;
    assert!(world.get(ZONES).await.is_hit(), "it saved to the new file");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn cache_clear_frees_the_room_when_nothing_more_can_be_written() {
    let nadeo = Nadeo::start().await;
    let mut first = nadeo.proxy(&[]).await;
    let uids: Vec<String> = (0..1000).map(map_uid).collect();
    let maps = format!("/maps/by-uid/?mapUidList={}", uids.join(","));
    first.get(&maps).await.assert_ok();
    first.stop().await;
    let size = || fs::metadata(nadeo.path("state/cache.sqlite")).map_or(0, |file| file.len());
    assert!(size() > 500_000);

    let mut clear = nadeo.command(&[]);
    clear.args(["cache", "clear"]);
    run(&mut after_shell("trap '' XFSZ && ulimit -f 1", &clear), "")
        .await
        .assert_ok();
    assert!(size() < 50_000);
    assert!(!nadeo.proxy(&[]).await.get(&maps).await.assert_ok().is_hit());
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_holds_the_file_does_not_let_its_log_grow_past_cache_size() {
    let settings = [("cache_size", "2MiB"), ("rate", "400")];
    let mut world = World::start(&settings).await;
    let reader = rusqlite::Connection::open(world.folder.path().join("cache.sqlite")).unwrap();
    reader
        .execute_batch("BEGIN; SELECT count(*) FROM entries;")
        .unwrap();
    for round in 0..6 {
        world.get_all((0..400).map(|n| map(round * 400 + n))).await;
        sleep(secs(1)).await;
    }
    let log = fs::metadata(world.folder.path().join("cache.sqlite-wal")).unwrap();
    assert!(log.len() <= 2 << 20, "{}", log.len());
    let problems = world.status().await["problems"].to_string();
    assert!(
        problems.contains("another program is reading"),
        "{problems}"
    );

    drop(reader);
    world.get(ZONES).await.assert_ok();
    world.restart(&settings).await;
    assert!(world.get(ZONES).await.is_hit());
}
