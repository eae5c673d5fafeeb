//! What one process learns to be gone does not come back from another's copy on disk.

use tokio::time::sleep;

use crate::support::*;

const NO_CACHE: [(&str, &str); 1] = [("cache-control", "no-cache")];

#[tokio::test(start_paused = true)]
async fn a_map_that_another_process_had_saved_stays_gone_after_a_restart() {
    for path in ["/maps/some-map-id".to_owned(), live_map(1), map(1)] {
        let mut world = World::start(&[]).await;
        let saved = format!(r#"{{"uid":"{0}","mapUid":"{0}"}}"#, map_uid(1));
        let saved = if path == map(1) {
            format!("[{saved}]")
        } else {
            saved
        };
        world
            .nadeo
            .script(move |_| Some(Fault::Answer(answer(200, &[], saved.clone()))));
        world.run_once(&[], &path).await.assert_ok();
        assert!(world.run_once(&[], &path).await.is_hit(), "{path}");

        world.nadeo.script(|_| Some(status(404)));
        assert_eq!(world.get(&path).await.status, 404, "{path}");
        world.restart(&[]).await;
        assert_eq!(world.get(&path).await.status, 404, "{path}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_final_answer_on_disk_is_dropped_by_a_process_that_takes_the_cup_for_live() {
    let mut world = World::start(&[]).await;
    let mut other = world.another(&[]);
    let cups = ask(&other, "/api/competitions?length=10").await.json();
    let board = format!("/api/competitions/{}/leaderboard", cups[6]["id"]);
    ask(&other, &board).await.assert_ok();
    other.close().await;
    assert!(world.run_once(&[], &board).await.is_hit());

    let corrected = r#"[{"rank":1}]"#;
    world
        .nadeo
        .script(move |_| Some(Fault::Answer(answer(200, &[], corrected))));
    assert_eq!(world.get(&board).await.text(), corrected);
    world.restart(&[]).await;
    assert_eq!(world.get(&board).await.text(), corrected);
}

#[tokio::test(start_paused = true)]
async fn a_newer_answer_that_is_too_large_to_save_still_drops_the_saved_one() {
    let settings = [("cache_size", "1MiB")];
    let mut world = World::start(&settings).await;
    world.get(ZONES).await.assert_ok();
    sleep(secs(1)).await;

    let large = bytes::Bytes::from(format!("[\"{}\"]", "x".repeat(1_500_000)));
    world
        .nadeo
        .script(move |_| Some(Fault::Answer(answer(200, &[], large.clone()))));
    world.send(ZONES, &NO_CACHE, "").await.assert_ok();
    world.restart(&settings).await;
    assert!(world.get(ZONES).await.assert_ok().body.len() > 1_500_000);
}
