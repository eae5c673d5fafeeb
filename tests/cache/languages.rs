//! Which `Accept-Language` headers share a cached answer.

use crate::support::*;

#[tokio::test(start_paused = true)]
async fn any_language_is_the_same_as_none() {
    let world = World::start(&[]).await;
    let varies = || Fault::Answer(answer(200, &[("vary", "accept-language")], "[1]"));
    world
        .nadeo
        .script(move |seen| (seen.target == ZONES).then(varies));
    for path in [ZONES, &map(1)] {
        let in_language = |language| world.send(path, &[("accept-language", language)], "");
        // Node's `fetch` sends this one.
        assert!(!in_language("*").await.assert_ok().is_hit());
        assert!(world.get(path).await.is_hit(), "{path}");
        assert!(in_language("*;q=0.5").await.is_hit(), "{path}");
        assert!(in_language("").await.is_hit(), "{path}");
        assert!(!in_language("fr, *").await.assert_ok().is_hit(), "{path}");
    }
}
