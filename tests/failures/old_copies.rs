//! Which failures an old copy replaces.

use tokio::time::sleep;

use crate::support::*;

async fn world_with_old_copies(paths: &[String]) -> World {
    let world = World::start(&[]).await;
    for path in paths {
        world.get(path).await.assert_ok();
    }
    sleep(secs(24 * 3600 + 60)).await;
    world
}

fn is_old_copy(reply: &Reply) -> bool {
    reply.header("cache-status").contains("stale-if-error")
}

/// Once a second for five minutes, which takes in many tries.
async fn poll(world: &World, path: &str) -> Vec<Reply> {
    let mut replies = Vec::new();
    for _ in 0..300 {
        replies.push(world.get(path).await);
        sleep(secs(1)).await;
    }
    replies
}

#[tokio::test(start_paused = true)]
async fn a_maintenance_page_is_replaced_at_once_and_every_time() {
    let kinds = [
        "text/html",
        "text/html",
        "text/html; charset=utf-8",
        "Text/HTML",
    ];
    for (path, kind) in [ZONES.into(), map(1), live_map(1), name_of(1)]
        .into_iter()
        .zip(kinds)
    {
        let world = world_with_old_copies(std::slice::from_ref(&path)).await;
        world.nadeo.script(move |seen| {
            let page = answer(200, &[("content-type", kind)], "<h1>Back soon</h1>");
            (!seen.is_auth()).then_some(Fault::Answer(page))
        });
        assert!(poll(&world, &path).await.iter().all(is_old_copy), "{path}");
    }
}

#[tokio::test(start_paused = true)]
async fn once_the_api_is_down_every_failure_is_replaced_even_a_trys() {
    for code in [500, 403] {
        for path in [ZONES.into(), map(1), name_of(1)] {
            let world = world_with_old_copies(std::slice::from_ref(&path)).await;
            world
                .nadeo
                .script(move |seen| (!seen.is_auth()).then(|| status(code)));
            let replies = poll(&world, &path).await;
            let (before, down) = replies.split_at(5);
            assert!(before.iter().all(|reply| reply.status == code), "{path}");
            assert!(down.iter().all(is_old_copy), "{code} for {path}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_urls_own_500_or_403_is_passed_on() {
    for code in [500, 403] {
        let world = world_with_old_copies(&[ZONES.into()]).await;
        world
            .nadeo
            .script(move |seen| (seen.target == ZONES).then(|| status(code)));
        assert!(
            poll(&world, ZONES)
                .await
                .iter()
                .all(|reply| reply.status == code)
        );
    }
}
