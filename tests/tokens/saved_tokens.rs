//! `tokens.json`.

use std::fs;
use std::time::Duration;

use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::*;

#[tokio::test]
async fn a_restart_after_kill_9_costs_no_login() {
    let Rig { mut proxy, nadeo } = Rig::start(&[]).await;
    proxy.kill().await;
    let proxy = nadeo.proxy(&[]).await;
    for path in [CORE, LIVE, &name_of(1)] {
        proxy.get(path).await.assert_ok();
    }
    assert_eq!(nadeo.seen().iter().filter(|seen| seen.is_auth()).count(), 3);
    #[cfg(unix)]
    assert_eq!(
        std::os::unix::fs::MetadataExt::mode(
            &fs::metadata(nadeo.path("state/tokens.json")).unwrap()
        ) & 0o777,
        0o600
    );
}

#[tokio::test]
async fn the_file_opens_whole_after_each_of_100_kills_around_its_writes() {
    let (nadeo, mut random) = (Nadeo::start().await, fastrand::Rng::with_seed(9));
    nadeo.proxy(&[]).await.kill().await;
    let (sender, mut logins) = tokio::sync::mpsc::unbounded_channel();
    nadeo.script(move |seen| {
        seen.target.ends_with("/basic").then(|| sender.send(()));
        None
    });
    for _ in 0..100 {
        let mut proxy = nadeo.proxy(&[]).await;
        assert!(!proxy.log().contains("damaged"));
        while logins.try_recv().is_ok() {}
        nadeo.revoke_all();
        let callers = [CORE, LIVE]
            .map(|path| tokio::spawn(raw(proxy.address, format!("GET {path} HTTP/1.0\r\n\r\n"))));
        // The write follows the login's answer, so the kill falls before, in or after it.
        logins.recv().await;
        sleep(Duration::from_millis(random.u64(..8))).await;
        callers.iter().for_each(tokio::task::JoinHandle::abort);
        proxy.kill().await;

        let saved: Value =
            serde_json::from_slice(&fs::read(nadeo.path("state/tokens.json")).unwrap()).unwrap();
        assert_eq!(saved["chains"].as_object().unwrap().len(), 3);
    }
}

#[tokio::test]
async fn a_damaged_newer_or_unwritable_state_gives_a_warning_and_the_proxy_works_on() {
    let later_release = r#"{"version":2}"#;
    for (file, contents, warning) in [
        ("state/tokens.json", r#"{"version":1,"cha"#, "is damaged"),
        ("state/tokens.json", later_release, "later release"),
        (
            "state",
            "a file where the folder should be",
            "cannot keep tokens",
        ),
    ] {
        let nadeo = Nadeo::start().await;
        nadeo.write(file, contents);
        let proxy = nadeo.proxy(&[]).await;
        proxy.get(LIVE).await.assert_ok();
        proxy.logs(warning).await;
        let kept = [file, "state/tokens.json.damaged"]
            .map(|name| fs::read_to_string(nadeo.path(name)).unwrap_or_default());
        assert!(
            kept.contains(&contents.to_owned()),
            "the old contents were lost"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn saved_tokens_are_not_used_for_another_account_or_server() {
    for (other, logins) in [
        (("login", "someone-else"), 2),
        (("core_url", "http://staging.invalid/core"), 2),
        (("rate", "1"), 0),
    ] {
        let mut world = World::start(&[]).await;
        world.restart(&[other]).await;
        sleep(secs(10)).await;
        assert_eq!(world.nadeo.logins(), logins, "{other:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_saved_chain_beats_the_token_it_came_from_and_a_new_paste_beats_the_chain() {
    let nadeo = Simulator::new(Options::default());
    let (older, _) = nadeo.issue("NadeoServices");
    let (access, refresh) = nadeo.issue("NadeoServices");
    let first = format!("{access},{refresh}");
    let settings = [NO_LOGIN[0], NO_LOGIN[1], ("token", &first)];
    let mut world = World::cold(nadeo, &settings);
    sleep(secs(2000)).await;
    world.restart(&settings).await;
    world.get(CORE).await.assert_ok();
    assert_eq!(
        world.nadeo.refreshes(),
        1,
        "the spent token was tried again"
    );

    world
        .restart(&[NO_LOGIN[0], NO_LOGIN[1], ("token", &older)])
        .await;
    world.get(CORE).await.assert_ok();
    assert_eq!(
        world.nadeo.calls()[1].headers["authorization"],
        format!("nadeo_v1 t={older}")
    );
}

#[tokio::test(start_paused = true)]
async fn two_processes_on_one_folder_never_race_for_a_refresh() {
    let world = World::cold(
        Simulator::new(Options {
            latency: secs(20),
            ..Options::default()
        }),
        &[],
    );
    let second = world.another(&[]);
    for _ in 0..100 {
        world.get(CORE).await.assert_ok();
        Reply::from(second.send(request(LIVE, &[], "")).await.unwrap()).assert_ok();
        sleep(secs(600)).await;
    }
    assert_eq!(world.nadeo.logins(), 2);
    assert!(world.nadeo.refreshes() > 60);
}

/// Spelled out here, so that a change to the format cannot change the test with it.
#[tokio::test(start_paused = true)]
async fn a_file_in_format_1_opens() {
    let mut world = World::start(&NO_OAUTH).await;
    world.proxy.close().await;
    let (access, refresh) = world.nadeo.issue("NadeoServices");
    let now = world.nadeo.unix_time().as_secs() * 1000;
    let chain = json!({
        "stamp": now, "born_ms": now, "renew_at_ms": now + 1_805_000,
        "access": { "token": access, "expires_ms": now + 3_590_000 },
        "refresh": { "token": refresh, "expires_ms": now + 86_390_000 },
    });
    let file = json!({ "version": 1, "chains": { "S6IZYxJfV4G2d1pdijNmYWsq": chain } });
    fs::write(world.folder.path().join("tokens.json"), file.to_string()).unwrap();

    world.restart(&NO_OAUTH).await;
    world.get(CORE).await.assert_ok();
    assert_eq!(
        world.nadeo.calls()[0].headers["authorization"],
        format!("nadeo_v1 t={access}")
    );
    sleep(secs(1900)).await;
    assert!(
        world
            .nadeo
            .seen()
            .iter()
            .any(|seen| seen.headers["authorization"] == format!("nadeo_v1 t={refresh}"))
    );
}

#[tokio::test(start_paused = true)]
async fn a_save_that_failed_is_tried_again() {
    let mut world = World::cold(Simulator::new(Options::default()), &[]);
    let obstacle = world.folder.path().join("tokens.json.tmp");
    fs::create_dir(&obstacle).unwrap();
    sleep(secs(10)).await;
    assert!(
        world.status().await["problems"]
            .to_string()
            .contains("cannot keep tokens")
    );
    fs::remove_dir(&obstacle).unwrap();
    sleep(secs(10)).await;
    assert_eq!(world.status().await["problems"], json!([]));

    world.proxy = world.another(&[]);
    sleep(secs(10)).await;
    assert_eq!(world.nadeo.logins(), 2);
}

#[tokio::test(start_paused = true)]
async fn sharing_a_chain_does_not_shorten_the_backoff() {
    let world = World::start(&NO_OAUTH).await;
    let (_second, issuer) = (world.another(&NO_OAUTH), world.nadeo.clone());
    world.nadeo.script(move |_| {
        Some(Fault::Answer(answer(
            200,
            &[],
            json!({ "refreshToken": issuer.issue("NadeoServices").1 }).to_string(),
        )))
    });
    sleep(secs(3500)).await;
    assert!(
        world.nadeo.refreshes() < 2 * 2 * 20,
        "{}",
        world.nadeo.refreshes()
    );
}
