//! Logging in, refreshing and recovering, on a paused clock.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::support::*;

fn nadeo() -> Simulator {
    Simulator::new(Options::default())
}

async fn steady_traffic(world: &World, minutes: u64) {
    for n in 0..minutes {
        for path in [CORE, LIVE, MEET, &name_of(n)] {
            world.get(path).await.assert_ok();
        }
        sleep(secs(58)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_day_of_traffic_takes_one_login_an_audience_whatever_the_hosts_clock_says() {
    for hours_off in [0, 7, -7] {
        let world = World::skewed(nadeo(), &[], hours_off * 3600);
        steady_traffic(&world, 24 * 60).await;
        assert_eq!(world.nadeo.logins(), 2);
        assert!(
            (88..=96).contains(&world.nadeo.refreshes()),
            "{}",
            world.nadeo.refreshes()
        );
        assert!(world.nadeo.calls().iter().all(|call| call.authorised));
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_sleep_the_next_request_renews_first_and_logs_in_only_if_it_must() {
    for (hours, logins, refreshes) in [(2, 0, 1), (25, 1, 0)] {
        let world = World::start(&[]).await;
        world.suspend(Duration::from_hours(hours));
        world.get(LIVE).await.assert_ok();
        assert_eq!(
            (world.nadeo.logins(), world.nadeo.refreshes()),
            (logins, refreshes)
        );
        assert_eq!(world.nadeo.calls().len(), 1, "an expired token was sent");
    }
}

#[tokio::test(start_paused = true)]
async fn a_token_that_expires_while_its_request_waits_for_a_connection_is_not_sent() {
    let world = World::start(&[]).await;
    world.network.delay_connections(secs(3));
    let waiting = tokio::spawn(world.get(LIVE));
    sleep(secs(2)).await;
    world.suspend(Duration::from_hours(2));
    waiting.await.unwrap().assert_ok();
    assert_eq!(world.nadeo.calls().len(), 1, "an expired token was sent");
}

#[tokio::test(start_paused = true)]
async fn through_an_auth_outage_the_old_token_serves_and_then_a_503_says_why() {
    let world = World::start(&[]).await;
    world
        .nadeo
        .script(|seen| seen.is_auth().then(|| status(503)));
    steady_traffic(&world, 58).await;
    assert!(
        world.status().await["problems"][0]
            .as_str()
            .unwrap()
            .contains("still serves")
    );
    sleep(secs(200)).await;
    world
        .get(LIVE)
        .await
        .problem(503, "503 Service Unavailable");
    assert_eq!(world.get("/_proxy/ready").await.status, 503);

    world.nadeo.script(|_| None);
    sleep(secs(305)).await;
    world.get(LIVE).await.assert_ok();
    world.get("/_proxy/ready").await.assert_ok();
    assert!(world.nadeo.calls().iter().all(|call| call.authorised));
}

#[tokio::test(start_paused = true)]
async fn an_hour_of_429_at_login_makes_few_attempts_and_prompt_503s() {
    for retry_after in [&[][..], &[("retry-after", "1")], &[("retry-after", "120")]] {
        let nadeo = nadeo();
        nadeo.script(move |_| Some(Fault::Answer(answer(429, retry_after, ""))));
        let world = World::cold(nadeo, &NO_OAUTH);
        for _ in 0..60 {
            let asked = Instant::now();
            for reply in world
                .get_all((0..100).map(|n| if n % 2 == 0 { club(n) } else { map(n) }))
                .await
            {
                reply.problem(503, "429");
            }
            // Callers wait only for a try that is due within 3 s of a failure.
            assert!(asked.elapsed() < secs(5));
            sleep(secs(60)).await;
        }
        let for_live = world
            .nadeo
            .seen()
            .iter()
            .filter(|seen| seen.body.ends_with(b"LiveServices\"}"))
            .count();
        assert!(
            (5..30).contains(&for_live) && world.nadeo.logins() - for_live < 30,
            "{for_live}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn senseless_answers_are_retried_slowly_while_the_old_token_serves() {
    let (other_audience, _) = nadeo().issue("NadeoServices");
    let wrong = format!(r#"{{"accessToken":"{other_audience}"}}"#);
    for junk in [
        "",
        "<html>",
        "{}",
        "[]",
        r#"{"accessToken":7}"#,
        r#"{"accessToken":"a.b.c"}"#,
        &wrong,
        &"x".repeat(100_000),
    ] {
        let nadeo = nadeo();
        let (access, refresh) = nadeo.issue("NadeoLiveServices");
        let world = World::cold(nadeo, &pasted(&format!("{access},{refresh}")));
        let junk = junk.to_owned();
        world.nadeo.script(move |seen| {
            seen.is_auth()
                .then(|| Fault::Answer(answer(200, &[], junk.clone())))
        });
        sleep(secs(3400)).await;
        world.get(LIVE).await.assert_ok();
        assert!(
            (8..20).contains(&world.nadeo.refreshes()),
            "{}",
            world.nadeo.refreshes()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_refresh_answer_with_no_refresh_token_leaves_the_old_one_in_use() {
    let world = World::start(&NO_OAUTH).await;
    let issuer = world.nadeo.clone();
    world.nadeo.script(move |seen| {
        let body = || format!(r#"{{"accessToken":"{}"}}"#, issuer.issue("NadeoServices").0);
        seen.is_auth()
            .then(|| Fault::Answer(answer(200, &[], body())))
    });
    sleep(Duration::from_hours(3)).await;
    world.get(CORE).await.assert_ok();
    assert_eq!(world.status().await["tokens"][0]["logins"], 1);
}

#[tokio::test(start_paused = true)]
async fn an_early_request_waits_for_a_slow_login() {
    let nadeo = nadeo();
    nadeo.script(|seen| seen.is_auth().then_some(Fault::Delay(secs(3))));
    let (world, started) = (World::cold(nadeo, &[("max_wait", "2s")]), Instant::now());
    world.get(LIVE).await.assert_ok();
    assert!(started.elapsed() >= secs(3));
}

#[tokio::test(start_paused = true)]
async fn a_wrong_password_is_explained_and_retried_after_a_minute_doubling_to_15() {
    for (login, hint) in [
        (sim::LOGIN, "`password` is probably wrong"),
        ("nobody", "does not know this `login`"),
        ("me@example.org", "e-mail address"),
        (&account_id(3), "looks like an account ID"),
    ] {
        let world = World::cold(nadeo(), &[("login", login), ("password", "wrong")]);
        world.get(CORE).await.problem(503, hint);
        sleep(secs(59 * 60)).await;
        assert_eq!(world.nadeo.logins(), 2 * [0, 1, 3, 7, 15, 30, 45].len());
        world.get("/_proxy/health").await.assert_ok();
        assert_eq!(world.get("/_proxy/ready").await.status, 503);
        world.get(&name_of(1)).await.assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn a_changed_secret_file_is_tried_at_once() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "wrong\n").unwrap();
    let world = World::cold(
        nadeo(),
        &[
            ("password", ""),
            ("password_file", file.path().to_str().unwrap()),
        ],
    );
    world.get(LIVE).await.problem(503, "password");
    std::fs::write(&file, format!("{}\n", sim::PASSWORD)).unwrap();
    sleep(secs(4)).await;
    world.get(LIVE).await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_pasted_refresh_token_serves_its_refresh_aud_for_days() {
    for hours_off in [0, 30, -30] {
        let nadeo = nadeo();
        let (_, refresh) = nadeo.issue("NadeoLiveServices");
        nadeo.skip(secs(1800));
        let world = World::skewed(nadeo, &pasted(&refresh), hours_off * 3600);
        world.get(LIVE).await.assert_ok();
        sleep(Duration::from_hours(72)).await;
        world.get(MEET).await.assert_ok();
        world.get("/_proxy/ready").await.assert_ok();
        world.get(CORE).await.problem(503, "`login` and `password`");
        world
            .get(&name_of(1))
            .await
            .problem(503, "`oauth_client_id`");
    }
}

#[tokio::test(start_paused = true)]
async fn an_access_token_alone_serves_until_it_expires() {
    let nadeo = nadeo();
    let (access, _) = nadeo.issue("NadeoServices");
    nadeo.skip(secs(600));
    let world = World::cold(nadeo, &pasted(&access));
    sleep(secs(2980)).await;
    world.get(CORE).await.assert_ok();
    sleep(secs(20)).await;
    world.get(CORE).await.problem(503, "has expired");
    assert_eq!(world.nadeo.seen().len(), 1);
}

#[tokio::test(start_paused = true)]
async fn with_no_password_a_refused_refresh_is_retried_slowly_until_it_expires() {
    let nadeo = nadeo();
    let (_, refresh) = nadeo.issue("NadeoServices");
    nadeo.revoke_all();
    let world = World::cold(nadeo, &pasted(&refresh));
    world.get(CORE).await.problem(503, "paste a new `token`");
    sleep(Duration::from_hours(25)).await;
    let tries = world.nadeo.refreshes();
    assert!((200..400).contains(&tries), "{tries}");
    sleep(Duration::from_hours(25)).await;
    assert_eq!(world.nadeo.refreshes(), tries);
    world.get(CORE).await.problem(503, "has expired");
}

#[tokio::test(start_paused = true)]
async fn a_gateways_403_is_not_taken_for_a_wrong_password() {
    let nadeo = nadeo();
    nadeo.script(|_| Some(Fault::Answer(answer(403, &[], "<h1>Request blocked</h1>"))));
    let world = World::cold(nadeo, &[]);
    world.get(CORE).await.problem(503, "keeps trying");
    world.nadeo.script(|_| None);
    sleep(secs(5)).await;
    world.get(CORE).await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_token_with_no_iat_is_timed_by_the_answers_date() {
    use base64::prelude::*;
    let (nadeo, claims) = (
        nadeo(),
        BASE64_URL_SAFE_NO_PAD.encode(r#"{"exp":784112377}"#),
    );
    let body = format!(r#"{{"accessToken":"e30.{claims}.c2ln"}}"#);
    nadeo.script(move |_| {
        Some(Fault::Answer(answer(
            200,
            &[("date", "Sun, 06 Nov 1994 08:49:37 GMT")],
            body.clone(),
        )))
    });
    let world = World::cold(nadeo, &NO_OAUTH);
    sleep(secs(10)).await;
    let left = world.status().await["tokens"][0]["expires_in_seconds"]
        .as_u64()
        .unwrap();
    assert!((575..590).contains(&left), "{left} s of 600");
}

#[tokio::test(start_paused = true)]
async fn a_sleep_in_the_middle_of_a_login_fails_no_request() {
    let nadeo = nadeo();
    let login = hold(&nadeo, |seen| seen.body.ends_with(b"LiveServices\"}"));
    let world = World::cold(nadeo, &[]);
    let waiting = tokio::spawn(world.get(LIVE));
    sleep(secs(5)).await;
    world.suspend(Duration::from_hours(2));
    drop(login);
    waiting.await.unwrap().assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_password_that_stops_working_backs_off_to_15_minutes_and_is_then_blamed() {
    let world = World::start(&NO_OAUTH).await;
    world.get(CORE).await.assert_ok();
    world.nadeo.script(|_| Some(status(401)));
    world.get(CORE).await.problem(503, "worked before");
    sleep(Duration::from_hours(2)).await;
    assert!(world.nadeo.logins() <= 2 * 18, "{}", world.nadeo.logins());
    world.nadeo.take_seen();
    sleep(Duration::from_hours(1)).await;
    assert_eq!(world.nadeo.logins(), 2 * 4);
    world.get(CORE).await.problem(503, "probably wrong");
}

#[tokio::test(start_paused = true)]
async fn a_step_of_the_clock_does_not_cost_a_pasted_token() {
    for step in [2400, 2 * 3600, 30 * 3600, -2 * 3600] {
        for (at_start, is_pair) in [(false, false), (false, true), (true, false), (true, true)] {
            // An access token from the future is set aside if it can be renewed.
            if at_start && step < 3600 {
                continue;
            }
            let nadeo = nadeo();
            let (access, refresh) = nadeo.issue("NadeoServices");
            nadeo.skip(secs(600));
            let token = if is_pair {
                format!("{access} {refresh}")
            } else {
                access
            };
            let world = World::skewed(nadeo, &pasted(&token), if at_start { step } else { 0 });
            if !at_start {
                sleep(secs(10)).await;
                world.step_clock(step);
            }
            world.get(CORE).await.assert_ok();
            sleep(secs(2)).await;
            world.step_clock(-step);
            for _ in 0..if is_pair { 180 } else { 48 } {
                world.get(CORE).await.assert_ok();
                sleep(secs(60)).await;
            }
            if !is_pair {
                sleep(secs(120)).await;
                world.get(CORE).await.problem(503, "has expired");
            }
            assert!(world.nadeo.calls().iter().all(|call| call.authorised));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_token_that_the_clock_calls_expired_is_given_up_only_if_nadeo_agrees() {
    for really_slept in [true, false] {
        let nadeo = nadeo();
        let (access, _) = nadeo.issue("NadeoServices");
        let world = World::cold(nadeo, &pasted(&access));
        sleep(secs(10)).await;
        if really_slept {
            world.suspend(secs(7200));
        } else {
            world.step_clock(7200);
        }
        assert_eq!(world.get("/accounts/displayNames/").await.status, 401);
        sleep(secs(1)).await;
        if really_slept {
            world.get(CORE).await.problem(503, "has expired");
            assert_eq!(world.nadeo.calls().len(), 2, "the request and a probe");
        } else {
            world.get(CORE).await.assert_ok();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn retry_after_on_a_login_or_refresh_is_honoured_for_up_to_10_minutes() {
    for (retry_after, wait) in [("120", 120), ("86400", 600)] {
        for refreshes in [false, true] {
            let nadeo = nadeo();
            let (_, refresh) = nadeo.issue("NadeoServices");
            nadeo.skip(secs(1800));
            nadeo.script(move |_| {
                let headers = [("retry-after", retry_after)];
                Some(Fault::Answer(answer(503, &headers, "")))
            });
            let settings = if refreshes {
                pasted(&refresh)
            } else {
                NO_OAUTH.to_vec()
            };
            let world = World::cold(nadeo, &settings);
            sleep(secs(wait - 1)).await;
            assert_eq!(world.nadeo.seen().len(), if refreshes { 1 } else { 2 });
            world.nadeo.script(|_| None);
            sleep(secs(6)).await;
            world.get(CORE).await.assert_ok();
        }
    }
}
