//! Callers who ask for more than the pace allows, or give up; and connections to Nadeo that stall.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::stream;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::support::*;

async fn world_with_latency(milliseconds: u64) -> World {
    let latency = Duration::from_millis(milliseconds);
    let world = World::cold(
        Simulator::new(Options {
            latency,
            ..Options::default()
        }),
        &[],
    );
    sleep(secs(10)).await;
    world.nadeo.take_seen();
    world
}

#[tokio::test(start_paused = true)]
async fn when_callers_give_up_most_slots_still_yield_an_answer() {
    for names in [1, 3, 1000] {
        let world = world_with_latency(250).await;
        let patient = world.send(MEET, &[("x-proxy-caller", "0")], "");
        let patient = tokio::spawn(async {
            sleep(secs(30)).await;
            timeout(secs(15), patient).await
        });
        let mut callers = Vec::new();
        for n in 0..720 {
            let reply = world.send(
                &club(n),
                &[("x-proxy-caller", &(n % names).to_string())],
                "",
            );
            callers.push(tokio::spawn(timeout(secs(5), reply)));
            sleep(Duration::from_millis(167)).await;
        }
        let answered = join_all(callers)
            .await
            .into_iter()
            .flatten()
            .flatten()
            .count();
        let sent = world.nadeo.calls().len();
        assert!(
            sent > 170 && answered * 10 >= sent * 9,
            "{answered} answers from {sent} slots, {names} names"
        );
        patient
            .await
            .unwrap()
            .expect("a patient caller starved")
            .assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn a_429_is_heard_even_if_its_caller_has_gone() {
    for line in [
        club(1),
        map(1),
        "POST /api/token/leaderboard/group/map".into(),
        "POST /maps/favorites".into(),
    ] {
        let world = world_with_latency(300).await;
        let mut throttle = Some(Fault::Answer(answer(429, &[("retry-after", "40")], "")));
        world.nadeo.script(move |_| throttle.take());
        assert!(
            timeout(Duration::from_millis(100), world.get(&line))
                .await
                .is_err()
        );
        world.get(MEET).await.assert_ok();
        let calls = world.nadeo.calls();
        assert_eq!(calls.len(), 2, "{line} was sent again for nobody");
        assert!(calls[1].at - calls[0].at >= secs(40), "{line}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_answer_is_cached_even_if_its_caller_has_gone() {
    for path in ["/zones/", &map(1)] {
        let world = world_with_latency(300).await;
        assert!(
            timeout(Duration::from_millis(100), world.get(path))
                .await
                .is_err()
        );
        sleep(secs(1)).await;
        assert!(
            world.get(path).await.header("cache-status").contains("hit"),
            "{path}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_pool_of_100_workers_gets_all_of_its_1000_answers() {
    let world = world_with_latency(50).await;
    let worker = async |worker: u64| {
        for job in 0..10 {
            world.get(&club(worker * 10 + job)).await.assert_ok();
        }
    };
    join_all((0..100).map(worker)).await;
    let sent: Vec<Instant> = world.nadeo.seen().iter().map(|seen| seen.at).collect();
    assert_eq!(sent.len(), 1000);
    assert_default_pace(&sent);
}

#[tokio::test(start_paused = true)]
async fn the_wait_for_a_token_is_a_minute_unless_max_wait_is_set() {
    for (settings, seconds) in [(&[][..], 60), (&[("max_wait", "100s")], 100)] {
        // The first login meets silence, and the second is slow.
        let nadeo = Simulator::new(Options::default());
        let mut delays = [3600, 29].into_iter();
        nadeo.script(move |seen| {
            let is_for_live = seen.body.ends_with(b"LiveServices\"}");
            is_for_live
                .then(|| delays.next())?
                .map(|delay| Fault::Delay(secs(delay)))
        });
        let world = World::cold(nadeo, settings);
        let asked = Instant::now();
        let reply = world.get(LIVE).await;
        assert_eq!(reply.status == 503, seconds == 60);
        assert!(reply.status == 200 || asked.elapsed() == secs(60));
    }
}

#[tokio::test(start_paused = true)]
async fn a_resend_keeps_its_place_in_the_queue() {
    let faults: [MakeFault; 3] = [|| Fault::Drop, || status(429), || status(401)];
    for fault in faults {
        let world = World::start(&[]).await;
        let mut fault = Some(fault());
        world.nadeo.script(move |_| fault.take());
        world.get_all((0..40).map(club)).await;
        let calls = world.nadeo.calls();
        let again = calls
            .iter()
            .rposition(|call| call.target == club(0))
            .unwrap();
        assert!((1..=2).contains(&again), "it went out as number {again}");
    }
}

#[tokio::test(start_paused = true)]
async fn an_answer_that_trickles_ends_after_a_few_timeouts() {
    for path in [LIVE, &map(1)] {
        let world = World::start(&[]).await;
        let trickle = stream::unfold((), async |()| {
            sleep(secs(1)).await;
            Some((Ok(Frame::data(Bytes::from(" "))), ()))
        });
        let mut fault = Some(Fault::Answer(http::Response::new(
            StreamBody::new(trickle).boxed_unsync(),
        )));
        world.nadeo.script(move |_| fault.take());
        let first = tokio::spawn(world.get(path));
        sleep(secs(20)).await;
        world.get(path).await.assert_ok();
        let first = timeout(secs(75), first).await.expect("it hangs");
        first.unwrap().problem(504, "`timeout`");
        world.get(path).await.assert_ok();
    }
}

/// The bot's wait for each of 12 look-ups, beside 60 workers who give up after `patience`.
async fn bot_beside_scraper(patience: Duration) -> Vec<u64> {
    let world = world_with_latency(100).await;
    let worker = async |worker: u64| {
        sleep(Duration::from_millis(200 * worker)).await;
        for job in 0..4 {
            let reply = world.send(
                &club(worker * 10 + job),
                &[("x-proxy-caller", "scraper")],
                "",
            );
            let _ = timeout(patience, reply).await;
        }
    };
    let look_up = async |n: u64| {
        sleep(secs(30)).await;
        let asked = Instant::now();
        let line = format!("{MEET}?{n}");
        world
            .send(&line, &[("x-proxy-caller", "bot")], "")
            .await
            .assert_ok();
        asked.elapsed().as_secs()
    };
    let (_, mut waits) = tokio::join!(
        join_all((0..60).map(worker)),
        join_all((0..12).map(look_up))
    );
    waits.sort_unstable();
    waits
}

#[tokio::test(start_paused = true)]
async fn a_bot_keeps_its_turns_beside_a_scraper_that_gives_up() {
    let beside_patient = bot_beside_scraper(secs(600)).await;
    let beside_impatient = bot_beside_scraper(secs(12)).await;
    let mut pairs = beside_impatient.iter().zip(&beside_patient);
    assert!(
        pairs.all(|(wait, usual)| wait <= usual),
        "{beside_impatient:?} against {beside_patient:?}"
    );
}

/// Ten requests for Live that have had their slots, and whose handshakes stall.
struct Stalled {
    nadeo: Nadeo,
    _proxy: Process,
    released: CancellationToken,
    callers: Vec<JoinHandle<Reply>>,
}

impl Stalled {
    async fn at_rate(rate: &str) -> Self {
        let nadeo = Nadeo::behind_tls().await;
        let (scheme, behind) = nadeo.base.split_once("://").unwrap();
        let front = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let live_url = format!("{scheme}://{}/live", front.local_addr().unwrap());
        let released = CancellationToken::new();
        tokio::spawn(relay_once_released(front, behind.into(), released.clone()));
        let settings = [
            ("rate", rate),
            ("upstream_ca", "ca.pem"),
            ("live_url", &live_url),
        ];
        let proxy = nadeo.proxy(&settings).await;
        let ask = |n| tokio::spawn(send(proxy.address, request(&club(n), &[], "")));
        let callers = (0..10).map(ask).collect();
        until("all have had their slots", async || {
            let status = proxy.status().await;
            status["counters"]["asked"] == 10 && status["queue"]["waiting"] == 0
        })
        .await;
        Self {
            nadeo,
            _proxy: proxy,
            released,
            callers,
        }
    }

    async fn release(&mut self) -> Vec<Reply> {
        self.released.cancel();
        let replies = join_all(self.callers.drain(..)).await;
        replies.into_iter().map(Result::unwrap).collect()
    }
}

async fn relay_once_released(front: TcpListener, behind: String, released: CancellationToken) {
    while let Ok((mut caller, _)) = front.accept().await {
        let released = released.clone();
        let behind = behind.clone();
        tokio::spawn(async move {
            released.cancelled().await;
            let mut nadeo = TcpStream::connect(behind).await.unwrap();
            let _ = tokio::io::copy_bidirectional(&mut caller, &mut nadeo).await;
        });
    }
}

#[tokio::test]
async fn after_stalled_handshakes_arrivals_keep_the_pace() {
    let mut stalled = Stalled::at_rate("5").await;
    let first = Instant::now();
    for reply in stalled.release().await {
        reply.assert_ok();
    }
    // Counted from before the release, so a slow machine can only lengthen it.
    let last = stalled.nadeo.calls()[9].at;
    assert!(
        last - first >= Duration::from_millis(9 * 200),
        "ten arrived within {:?}",
        last - first
    );
}

#[tokio::test]
async fn requests_behind_a_stalled_handshake_hear_a_retry_after() {
    for code in [503, 429] {
        let mut stalled = Stalled::at_rate("2").await;
        let refusal = move || Fault::Answer(answer(code, &[("retry-after", "600")], ""));
        stalled.nadeo.script(move |_| Some(refusal()));
        for reply in stalled.release().await {
            assert_eq!(reply.status, code);
        }
        assert!(stalled.nadeo.calls().len() < 10, "all were sent");
    }
}
