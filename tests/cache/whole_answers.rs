//! Sharing and the cache, for whole answers.

use std::time::Duration;

use bytes::Bytes;
use futures_util::stream;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use tokio::time::{sleep, timeout};

use crate::support::*;

/// Each answer holds its own number, after a second's delay.
fn number_answers(world: &World, headers: &'static [(&'static str, &'static str)]) {
    let mut count = 0;
    world.nadeo.script(move |seen| {
        count += u32::from(!seen.is_auth());
        let frame = async move {
            sleep(secs(1)).await;
            Ok(Frame::data(Bytes::from(count.to_string())))
        };
        (!seen.is_auth()).then(|| {
            Fault::Answer(
                answer(200, headers, "")
                    .map(|_| StreamBody::new(stream::once(frame)).boxed_unsync()),
            )
        })
    });
}

#[tokio::test(start_paused = true)]
async fn a_hundred_equal_gets_make_one_request() {
    for path in [LIVE.to_owned(), map(1), "/api/token/map/Unknown".to_owned()] {
        let world = World::cold(
            Simulator::new(Options {
                latency: Duration::from_millis(50),
                ..Options::default()
            }),
            &[],
        );
        let replies = world.get_all(vec![path; 100]).await;
        assert_eq!(world.nadeo.calls().len(), 1);
        assert!(replies.iter().all(|reply| reply.body == replies[0].body));
        assert_eq!(
            replies
                .iter()
                .filter(|reply| reply.header("cache-status").ends_with("; collapsed"))
                .count(),
            99
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_shared_request_survives_its_first_caller() {
    for path in [LIVE, &map(1)] {
        let world = World::start(&[("cache_size", "0")]).await;
        world.nadeo.script(|_| Some(Fault::Delay(secs(5))));
        let (first, second) =
            tokio::join!(biased; timeout(secs(1), world.get(path)), world.get(path));
        assert!(first.is_err() && second.status == 200 && world.nadeo.calls().len() == 1);
        world.get(path).await.assert_ok();
        assert_eq!(
            (
                world.nadeo.calls().len(),
                &world.status().await["queue"]["under_way"]
            ),
            (2, &0.into())
        );
    }
}

#[tokio::test(start_paused = true)]
async fn only_slow_changing_data_is_cached_and_each_for_its_own_time() {
    let player = account_id(1);
    for (path, minutes) in [
        (ZONES.to_owned(), 1440),
        (
            format!("/webidentities/by-account/?accountIdList={player}"),
            1440,
        ),
        (name_of(1), 60),
        (map(1), 60),
        (format!("/api/token/map/{}", map_uid(1)), 60),
        (format!("/accounts/clubTags/?accountIdList={player}"), 10),
        (
            format!(
                "/api/token/leaderboard/group/Personal_Best/map/{}/top",
                map_uid(1)
            ),
            0,
        ),
        (format!("/v2/mapRecords/by-id/?mapRecordIdList={player}"), 0),
        (club(1), 0),
        ("/api/competitions?length=1".to_owned(), 0),
    ] {
        let world = World::start(&[]).await;
        let first = world.get(&path).await;
        assert!(
            first
                .assert_ok()
                .header("server-timing")
                .starts_with("queue;dur=0.0, nadeo;dur=")
        );
        if minutes > 0 {
            sleep(secs(minutes * 60 - 5)).await;
            let hit = world.get(&path).await;
            assert_eq!(
                (hit.header("cache-status"), hit.json()),
                ("nadeo-proxy; hit; ttl=5", first.json())
            );
            assert_eq!(hit.header("age"), (minutes * 60 - 5).to_string());
            // A sleep ages the cache too.
            world.suspend(secs(5));
        }
        assert!(
            world
                .get(&path)
                .await
                .assert_ok()
                .header("cache-status")
                .contains("fwd="),
            "{path}"
        );
        assert_eq!(world.nadeo.calls().len(), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn a_caller_sets_its_own_terms_with_cache_control() {
    let world = World::start(&[]).await;
    number_answers(&world, &[]);
    for (path, wish, expected) in [
        (LIVE, "max-age=60", "1"),
        (LIVE, "Max-Age=\"60\"", "1"),
        (LIVE, "", "2"),
        (LIVE, "max-age=1", "3"),
        (ZONES, "no-store", "4"),
        (ZONES, "", "5"),
        (ZONES, "no-cache", "6"),
        (ZONES, "max-age=0", "7"),
        (ZONES, "no-store", "8"),
        (ZONES, "", "7"),
    ] {
        assert_eq!(
            world
                .send(path, &[("cache-control", wish)], "")
                .await
                .text(),
            expected,
            "{path} {wish}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_rule_in_routes_file_caches_a_live_route() {
    let file = rules("[[route]]\npath = '/api/token/club/*'\ncache = '30s'");
    let world = World::start(&[("routes_file", file.to_str().unwrap())]).await;
    world.get(LIVE).await.assert_ok();
    assert_eq!(
        world.get(LIVE).await.header("cache-status"),
        "nadeo-proxy; hit; ttl=30"
    );
}

#[tokio::test(start_paused = true)]
async fn only_whole_200_answers_that_nadeo_lets_us_store_are_kept() {
    let broken = || {
        let frames = stream::iter([
            Ok(Frame::data(Bytes::from("[1,"))),
            Err(std::io::ErrorKind::UnexpectedEof.into()),
        ]);
        Fault::Answer(http::Response::new(StreamBody::new(frames).boxed_unsync()))
    };
    let no_store = || Fault::Answer(answer(200, &[("cache-control", "private, No-Store")], "[]"));
    // An answer that is cut off is asked for twice more.
    let faults: [(MakeFault, u16, usize); 4] = [
        (broken, 502, 3),
        (no_store, 200, 1),
        (|| status(404), 404, 1),
        (|| status(206), 206, 1),
    ];
    for (fault, expected, tries) in faults {
        for path in [ZONES, &map(1)] {
            let world = World::start(&[]).await;
            let target = path.to_owned();
            world
                .nadeo
                .script(move |seen| (seen.target == target).then(fault));
            assert_eq!(
                (
                    world.get(path).await.status,
                    world.get(path).await.status,
                    world.nadeo.count(path)
                ),
                (expected, expected, 2 * tries)
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn while_nadeo_is_down_a_stale_copy_serves_for_a_day_and_says_so() {
    let outages: [MakeFault; 2] = [|| status(503), || Fault::Drop];
    for outage in outages {
        for path in [format!("/api/token/map/{}", map_uid(1)), map(1)] {
            let world = World::start(&[]).await;
            let fresh = world.get(&path).await;
            world.nadeo.script(move |_| Some(outage()));
            for minutes in [61, 23 * 60] {
                sleep(secs(minutes * 60)).await;
                let stale = world.get(&path).await;
                assert_eq!(stale.assert_ok().body, fresh.body);
                assert!(
                    stale
                        .header("cache-status")
                        .starts_with("nadeo-proxy; fwd=stale; ttl=-")
                        && !stale.header("age").is_empty()
                );
                assert!(
                    world
                        .send(&path, &[("cache-control", "max-age=60")], "")
                        .await
                        .status
                        >= 502
                );
            }
            sleep(secs(3600)).await;
            assert!(world.get(&path).await.status >= 502);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_write_nobody_gets_an_answer_from_before_it() {
    for path in [ZONES, &map(1)] {
        let world = World::start(&[]).await;
        let release = hold(&world.nadeo, |_| true);
        let before = tokio::spawn(world.get(path));
        sleep(secs(1)).await;
        world.get(WRITE).await;
        assert!(
            world
                .get(path)
                .await
                .assert_ok()
                .header("cache-status")
                .ends_with("fwd=uri-miss")
        );
        drop(release);
        before.await.unwrap().assert_ok();

        world
            .get("POST /api/token/leaderboard/group/map")
            .await
            .assert_ok();
        assert!(
            world.get(path).await.header("cache-status").contains("hit"),
            "a POST that reads is no write"
        );
        world.get(WRITE).await;
        assert!(
            world
                .get(path)
                .await
                .header("cache-status")
                .contains("fwd=")
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_get_with_an_empty_object_for_a_body_is_a_plain_get() {
    let world = World::start(&[]).await;
    let with_body = |path: &str| {
        world.send(
            path,
            &[
                ("content-type", "application/json"),
                ("content-length", "2"),
            ],
            "{}",
        )
    };
    tokio::join!(
        with_body(LIVE),
        with_body(LIVE),
        with_body(&map(1)),
        with_body(&map(2))
    );
    assert!(
        with_body(&map(1))
            .await
            .header("cache-status")
            .contains("hit")
    );
    let calls = world.nadeo.calls();
    assert!(
        calls.len() == 2
            && calls
                .iter()
                .all(|call| call.body.is_empty() && !call.headers.contains_key("content-length"))
    );
    world.send(&map(1), &[], "{\"a\":1}").await;
    assert_eq!(world.nadeo.calls()[2].body, "{\"a\":1}");
}

#[tokio::test(start_paused = true)]
async fn an_answer_is_reused_only_for_callers_whom_it_suits() {
    let cases: [(Settings<'static>, Settings<'static>, &str); 8] = [
        (
            &[],
            &[("accept-encoding", "gzip"), ("user-agent", "other")],
            "1",
        ),
        (
            &[("vary", "Accept-Encoding")],
            &[("accept-encoding", "br")],
            "1",
        ),
        (&[], &[("accept-language", "fr")], "2"),
        (&[("vary", "X-Mode")], &[("x-mode", "b")], "2"),
        (&[("vary", "*")], &[], "2"),
        (&[("content-encoding", "gzip")], &[], "2"),
        (&[], &[("range", "bytes=0-1")], "2"),
        (&[], &[("if-none-match", "\"a\"")], "2"),
    ];
    for (answer_headers, second_caller, expected) in cases {
        let world = World::start(&[]).await;
        number_answers(&world, answer_headers);
        let (_, shared) =
            tokio::join!(biased; world.get(ZONES), world.send(ZONES, second_caller, ""));
        assert_eq!(
            shared.text(),
            expected,
            "{answer_headers:?} {second_caller:?}"
        );
        assert_eq!(
            world.nadeo.calls()[0].headers["accept-encoding"],
            "identity"
        );
        assert_eq!(
            world.send(ZONES, second_caller, "").await.text() == "1",
            expected == "1"
        );
    }
    let world = World::start(&[]).await;
    world
        .send(ZONES, &[("accept-encoding", "gzip, identity;q=0")], "")
        .await;
    assert_eq!(
        world.nadeo.calls()[0].headers["accept-encoding"],
        "gzip, identity;q=0"
    );
}

#[tokio::test(start_paused = true)]
async fn a_very_large_answer_reaches_each_caller_whole_and_is_not_kept() {
    let world = World::start(&[]).await;
    world
        .nadeo
        .script(|_| Some(Fault::Answer(answer(200, &[], vec![b'x'; 5 << 20]))));
    assert!(
        world
            .get_all(vec![ZONES.to_owned(); 3])
            .await
            .iter()
            .all(|reply| reply.body.len() == 5 << 20)
    );
    assert_eq!(world.status().await["cache_bytes"], 0);
}

#[tokio::test(start_paused = true)]
async fn the_cache_keeps_within_its_size() {
    let world = World::start(&[("cache_size", "100KiB"), ("rate", "400")]).await;
    world
        .get_all((0..1000).flat_map(|n| [map(n), format!("{ZONES}?{n}")]))
        .await;
    assert!((50_000..=102_400).contains(&world.status().await["cache_bytes"].as_u64().unwrap()));
}

#[tokio::test(start_paused = true)]
async fn a_write_counts_when_it_lands_even_if_its_caller_has_gone_and_not_if_it_was_turned_away() {
    let world = World::start(&[]).await;
    let release = hold(&world.nadeo, |_| true);
    assert!(timeout(secs(1), world.get(WRITE)).await.is_err());
    sleep(secs(1)).await;
    world.get(ZONES).await.assert_ok();
    drop(release);
    sleep(secs(1)).await;
    assert!(
        world
            .get(ZONES)
            .await
            .header("cache-status")
            .contains("fwd=")
    );

    world.nadeo.script(|_| Some(status(503)));
    assert_eq!(world.get(WRITE).await.status, 503);
    assert!(
        world
            .get(ZONES)
            .await
            .header("cache-status")
            .contains("hit")
    );
}
