//! A look-up waits for at most one turn more than it would alone.

use tokio::time::sleep;

use crate::support::*;

fn names(players: impl Iterator<Item = u64>) -> String {
    let ids = Vec::from_iter(players.map(account_id));
    format!(
        "/api/display-names?accountId[]={}",
        ids.join("&accountId[]=")
    )
}

#[tokio::test(start_paused = true)]
async fn names_that_are_spread_over_anothers_long_list_take_two_turns_at_most() {
    let file = rules("[site]\npublic = true\nallow = ['/api/display-names']");
    let access = [
        ("client_key", "k3y"),
        ("clients_file", file.to_str().unwrap()),
    ];
    let bot = [("x-proxy-key", "k3y"), ("x-proxy-caller", "bot")];
    let others: [Settings<'_>; 2] = [&[], &[("x-proxy-key", "k3y"), ("x-proxy-caller", "import")]];
    for other in others {
        for count in [1, 2, 3, 20] {
            let world = World::start(&access).await;
            let long = tokio::spawn(world.send(&names(0..1050), other, ""));
            sleep(GAP / 2).await;
            let before = world.nadeo.calls().len();
            let reply = world
                .send(&names((1..=count).map(|n| n * 51)), &bot, "")
                .await;
            assert_eq!(
                reply.assert_ok().json().as_object().unwrap().len() as u64,
                count
            );
            // Its own two, and one of the other's between them.
            assert!(world.nadeo.calls().len() - before <= 3, "{count} names");
            assert_eq!(
                long.await
                    .unwrap()
                    .assert_ok()
                    .json()
                    .as_object()
                    .unwrap()
                    .len(),
                1050
            );
            assert!(world.nadeo.calls().len() <= 21 + 1);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn two_long_lists_that_overlap_still_share_their_requests() {
    let world = World::start(&[]).await;
    let ask = |caller, players| world.send(&names(players), &[("x-proxy-caller", caller)], "");
    let (first, second) = tokio::join!(ask("first", 0..1000), ask("second", 25..975));
    assert_eq!(
        (first.status, second.status, world.nadeo.calls().len()),
        (200, 200, 20)
    );
}
