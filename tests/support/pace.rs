//! The default pace, as Nadeo must see it.

use std::time::Duration;

use tokio::time::Instant;

use super::{Reply, World};

pub(crate) const GAP: Duration = Duration::from_millis(500);

/// Never two within a gap, and in no span more than the sustained rate plus a minute's burst.
pub(crate) fn break_of_default_pace(sent: &[Instant]) -> Option<String> {
    let mut allowance = 61.0_f64;
    for gap in sent.windows(2).map(|pair| pair[1] - pair[0]) {
        if gap < GAP {
            return Some(format!("two requests only {gap:?} apart"));
        }
        allowance = (allowance - 1.0 + gap.as_secs_f64()).min(61.0);
        if allowance <= 0.999 {
            return Some("the burst went on for too long".into());
        }
    }
    None
}

#[track_caller]
pub(crate) fn assert_default_pace(sent: &[Instant]) {
    assert_eq!(break_of_default_pace(sent), None);
}

/// When each request arrived.
pub(crate) fn sent(world: &World) -> Vec<Instant> {
    world.nadeo.seen().iter().map(|seen| seen.at).collect()
}

pub(crate) async fn assert_prompt(reply: impl Future<Output = Reply>, within: Duration) {
    let asked = Instant::now();
    reply.await.assert_ok();
    assert!(asked.elapsed() <= within, "it took {:?}", asked.elapsed());
}
