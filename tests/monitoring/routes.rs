//! Where the budget goes.

use serde_json::json;
use tokio::time::sleep;

use super::TOP;
use crate::support::*;

#[tokio::test(start_paused = true)]
async fn routes_come_heaviest_first_under_the_metrics_labels() {
    let world = World::start(&[]).await;
    let others = ["/nothing", "/api/token/nothing"];
    for line in [&[ZONES; 4][..], &others, &[&top(1), &top(2), &top(3)]].concat() {
        world.get(line).await;
    }
    world
        .get("POST /v2/authentication/token/basic")
        .await
        .assert_ok();
    let status = world.status().await;
    let expected = json!([
        { "route": TOP, "asked": 3, "sent": 3 },
        { "route": "other", "asked": 2, "sent": 2 },
        { "route": ZONES, "asked": 4, "sent": 1 },
    ]);
    assert_eq!(status["routes"], expected);
    assert_eq!(status["suggested_rules"], json!([]));
}

#[tokio::test(start_paused = true)]
async fn a_request_counts_as_asked_before_it_is_answered() {
    let world = World::start(&[]).await;
    let _held = hold(&world.nadeo, |seen| seen.target == ZONES);
    tokio::spawn(world.get(ZONES));
    sleep(secs(5)).await;
    assert_eq!(world.status().await["routes"][0]["asked"], 1);
}
