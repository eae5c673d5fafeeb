//! Who pays for a request that several clients waited for.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::*;

const TWO: &str = "[first]\nkey = 'first'\nallow = ['*']\n[second]\nkey = 'second'\nallow = ['*']";

async fn sent_by(world: &World) -> [u64; 2] {
    let status = world.send("/_proxy/status", OWNER, "").await.json();
    let mut rows = status["clients"].as_array().unwrap().clone();
    rows.sort_by_key(|row| row["name"].to_string());
    rows.retain(|row| row["kind"] == "key");
    [0, 1].map(|n| rows[n]["sent"].as_u64().unwrap())
}

#[tokio::test(start_paused = true)]
async fn whoever_hangs_up_in_the_queue_stops_paying() {
    for leaves in [0, 1] {
        let (world, _file) = world_with(TWO).await;
        world.send(&club(1), OWNER, "").await.assert_ok();
        let ask = |key| world.send(&club(2), &[("x-proxy-key", key)], "");
        let patience = |n| if n == leaves { GAP / 2 } else { secs(60) };
        let (first, second) = tokio::join!(
            timeout(patience(0), ask("first")),
            timeout(patience(1), ask("second"))
        );
        let served = [first.is_ok(), second.is_ok()].map(u64::from);
        assert_eq!((served[leaves], served[1 - leaves]), (0, 1));
        assert_eq!(sent_by(&world).await, served);
    }
}

#[tokio::test(start_paused = true)]
async fn whoever_hangs_up_does_not_pay_for_a_retry() {
    // While the request is at Nadeo, and while its retry waits.
    for (key, gives_up) in ["first", "second"]
        .into_iter()
        .flat_map(|key| [(key, 700), (key, 3000)])
    {
        let nadeo = Simulator::new(Options {
            latency: GAP,
            ..Options::default()
        });
        let file = rules(TWO);
        let world = World::cold(
            nadeo,
            &[
                ("client_key", "owners-key"),
                ("clients_file", file.to_str().unwrap()),
            ],
        );
        sleep(secs(10)).await;
        let _takes_the_slot = tokio::spawn(world.send(&club(1), OWNER, ""));
        tokio::task::yield_now().await;
        let mut once = Some(retry_after(429, 4));
        world
            .nadeo
            .script(move |seen| once.take_if(|_| seen.target == club(2)));
        let ask = async |own| {
            let patience = if own == key { gives_up } else { 60_000 };
            let reply = world.send(&club(2), &[("x-proxy-key", own)], "");
            u64::from(
                timeout(Duration::from_millis(patience), reply)
                    .await
                    .is_ok(),
            )
        };
        let (first, second) = tokio::join!(ask("first"), ask("second"));
        assert_eq!(first + second, 1);
        assert_eq!(
            sent_by(&world).await,
            [1 + first, second],
            "{key} after {gives_up} ms"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_client_pays_while_any_of_its_callers_still_waits() {
    let (world, _file) = world_with(TWO).await;
    world.send(&club(1), OWNER, "").await.assert_ok();
    let ask = |key| tokio::spawn(world.send(&club(2), &[("x-proxy-key", key)], ""));
    let [leaves, stays, other] = ["first", "first", "second"].map(ask);
    sleep(GAP / 2).await;
    leaves.abort();
    for caller in [stays, other] {
        caller.await.unwrap().assert_ok();
    }
    assert_eq!(sent_by(&world).await, [1, 0]);
}
