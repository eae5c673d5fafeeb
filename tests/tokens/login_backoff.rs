//! A refused or failed login is remembered beyond its process, and for no longer than it must be.

use std::time::Duration;

use tokio::net::TcpSocket;
use tokio::time::{Instant, sleep, sleep_until};

use crate::support::*;

const WRONG: [(&str, &str); 1] = [("password", "mistyped-password")];

fn nadeo() -> Simulator {
    Simulator::new(Options::default())
}

/// Logins and refreshes in three hours of a request a minute.
async fn tries(fault: Option<MakeFault>, settings: Settings<'_>, is_cron: bool) -> usize {
    let nadeo = nadeo();
    nadeo.script(move |seen| fault.filter(|_| seen.is_auth()).map(|fault| fault()));
    let mut world = World::cold(nadeo, settings);
    let started = Instant::now();
    if is_cron {
        world.proxy.close().await;
    }
    for minute in 0..180 {
        sleep_until(started + Duration::from_mins(minute)).await;
        let reply = if is_cron {
            world.run_once(settings, LIVE).await
        } else {
            world.get(LIVE).await
        };
        assert_eq!(reply.status, 503);
    }
    sleep_until(started + Duration::from_mins(180)).await;
    world.nadeo.logins() + world.nadeo.refreshes()
}

#[tokio::test(start_paused = true)]
async fn a_cron_job_tries_no_more_often_than_a_proxy_that_stays_up() {
    let (_, unknown_token) = nadeo().issue("NadeoLiveServices");
    let cases: [(Option<MakeFault>, Settings<'_>); 6] = [
        (None, &WRONG),
        (None, &pasted(&unknown_token)),
        (Some(|| status(500)), &[]),
        (Some(|| status(429)), &[]),
        (Some(|| retry_after(503, 600)), &[]),
        (Some(|| Fault::Drop), &[]),
    ];
    for (case, (fault, settings)) in cases.into_iter().enumerate() {
        let by_proxy = tries(fault, settings, false).await;
        let by_cron = tries(fault, settings, true).await;
        assert!(
            by_cron <= by_proxy,
            "case {case}: {by_cron} against {by_proxy}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_cron_job_remembers_that_a_revoked_pair_was_refused() {
    let nadeo = nadeo();
    let (access, refresh) = nadeo.issue("NadeoServices");
    let token = format!("{access} {refresh}");
    let mut world = World::cold(nadeo, &pasted(&token));
    world.proxy.close().await;
    world.nadeo.revoke_all();
    for _ in 0..100 {
        assert_eq!(world.run_once(&pasted(&token), CORE).await.status, 503);
        sleep(secs(10)).await;
    }
    assert!(world.nadeo.refreshes() <= 13, "{}", world.nadeo.refreshes());
}

#[tokio::test(start_paused = true)]
async fn a_caller_hears_why_and_when_and_a_corrected_password_is_tried_at_once() {
    let mut world = World::cold(nadeo(), &WRONG);
    sleep(secs(5)).await;
    world.proxy.close().await;
    sleep(secs(15)).await;
    let refused = world.run_once(&WRONG, LIVE).await;
    refused.problem(503, "`password` is probably wrong");
    refused.problem(503, "next try is in 4");
    let wait: u64 = refused.header("retry-after").parse().unwrap();
    assert!((40..=42).contains(&wait), "{wait}");
    assert_eq!(world.nadeo.logins(), 2);

    let asked = Instant::now();
    world.run_once(&[], LIVE).await.assert_ok();
    assert!(asked.elapsed() <= secs(2));
}

#[tokio::test(start_paused = true)]
async fn one_refusal_at_the_end_of_an_outage_does_not_lengthen_the_wait() {
    let world = World::start(&NO_OAUTH).await;
    world.nadeo.script(|_| Some(status(503)));
    sleep(Duration::from_hours(2)).await;
    world.nadeo.take_seen();
    world.nadeo.script(|_| Some(status(401)));
    sleep(Duration::from_mins(5)).await;
    assert_eq!(world.nadeo.logins(), 2);

    world.nadeo.script(|_| None);
    sleep(Duration::from_mins(5)).await;
    world.get(CORE).await.assert_ok();
    world.get(LIVE).await.assert_ok();
}

#[tokio::test(start_paused = true)]
async fn a_clock_that_is_set_back_does_not_lengthen_a_backoff() {
    let mut world = World::cold(nadeo(), &WRONG);
    sleep(secs(5)).await;
    world.proxy.close().await;
    world.step_clock(-7200);
    world.nadeo.change_password(WRONG[0].1);
    sleep(secs(60)).await;
    world.run_once(&WRONG, LIVE).await.assert_ok();
}

/// Spelled out here, so that a change to the format cannot change the test with it.
#[tokio::test(start_paused = true)]
async fn a_backoff_file_in_format_1_opens_and_a_later_or_damaged_one_blocks_nothing() {
    let mut world = World::cold(nadeo(), &[]);
    world.proxy.close().await;
    let path = world.folder.path().join("backoff.json");
    let file = serde_json::json!({
        "version": 1, "salt": "salt",
        "backoffs": { "S6IZYxJfV4G2d1pdijNmYWsq:b8a7": {
            "stamp": 1, "failures": 3, "forced": 0, "last": "refused", "why": "it was refused",
            "at_ms": world.nadeo.unix_time().as_millis() as u64, "wait_ms": 240_000,
        }},
    });
    std::fs::write(&path, file.to_string()).unwrap();
    let refused = world.run_once(&[], CORE).await;
    refused.problem(503, "it was refused");

    for (contents, is_kept) in [(r#"{"version":2}"#, true), (r#"{"version":1,"sa"#, false)] {
        std::fs::write(&path, contents).unwrap();
        let _ = std::fs::remove_file(world.folder.path().join("tokens.json"));
        world
            .run_once(&WRONG, LIVE)
            .await
            .problem(503, "`password`");
        assert_eq!(std::fs::read_to_string(&path).unwrap() == contents, is_kept);
        world.run_once(&[], LIVE).await.assert_ok();
    }
}

#[cfg(unix)]
#[tokio::test]
async fn runs_of_exec_with_a_wrong_password_log_in_once_and_save_no_credential() {
    let nadeo = Nadeo::start().await;
    for _ in 0..4 {
        let mut tool = Tool::start(nadeo.command(&WRONG)).await;
        for (host, path) in [
            ("prod.trackmania.core.nadeo.online", CORE),
            ("live-services.trackmania.nadeo.live", LIVE),
        ] {
            tool.call(host, path).await.problem(503, "`password`");
        }
        tool.process.signal("TERM");
        tool.process.exit_code().await;
    }
    assert_eq!(nadeo.logins(), 2);
    for entry in std::fs::read_dir(nadeo.path("state")).unwrap().flatten() {
        let saved = std::fs::read(entry.path()).unwrap_or_default();
        let saved = String::from_utf8_lossy(&saved);
        assert!(
            !saved.contains(WRONG[0].1) && !saved.contains(sim::LOGIN),
            "{entry:?}"
        );
    }
}

#[tokio::test]
async fn doctor_tries_a_mistyped_password_though_saved_tokens_work() {
    let rig = Rig::start(&[]).await;
    let running = rig.address.to_string();
    for listen in [&running, "127.0.0.1:0"] {
        let mut doctor = rig.nadeo.command(&[WRONG[0], ("listen", listen)]);
        let output = run(doctor.arg("doctor"), "").await;
        assert!(
            output
                .failed(1, &[])
                .out
                .contains("`password` is probably wrong"),
            "{output:?}"
        );
    }
}

#[tokio::test]
async fn doctor_tries_during_a_backoff_and_its_success_ends_it() {
    for is_running in [true, false] {
        let nadeo = Nadeo::start().await;
        nadeo.change_password("not-yet");
        let mut proxy = Process::start(&mut nadeo.command(&[])).await;
        for path in [CORE, LIVE] {
            proxy.get(path).await.problem(503, "`password`");
        }
        let mut listen = proxy.address.to_string();
        if !is_running {
            proxy.kill().await;
            listen = "127.0.0.1:0".into();
        }
        nadeo.change_password(sim::PASSWORD);
        run(nadeo.command(&[("listen", &listen)]).arg("doctor"), "")
            .await
            .assert_ok();
        assert_eq!(nadeo.logins(), 4);

        if !is_running {
            proxy = Process::start(&mut nadeo.command(&[])).await;
        }
        nadeo.revoke_all();
        proxy.get(LIVE).await.assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn the_500_that_a_wrong_password_can_get_names_the_password() {
    let nadeo = nadeo();
    nadeo.script(|_| Some(Fault::Answer(answer(500, &[], r#"{"code":"C-AA-00-01"}"#))));
    let world = World::cold(nadeo, &[]);
    world.get(LIVE).await.problem(503, "wrong `password`");
}

#[tokio::test(start_paused = true)]
async fn a_caller_waits_out_one_failed_login_or_refresh() {
    let faults: [MakeFault; 3] = [|| status(502), || Fault::Drop, || retry_after(429, 2)];
    for fault in faults {
        for has_password in [true, false] {
            let nadeo = nadeo();
            let (_, refresh) = nadeo.issue("NadeoServices");
            nadeo.skip(secs(1800));
            let mut once = Some(fault());
            nadeo.script(move |seen| once.take_if(|_| !seen.body.ends_with(b"LiveServices\"}")));
            let settings = if has_password {
                NO_OAUTH.to_vec()
            } else {
                pasted(&refresh)
            };
            World::cold(nadeo, &settings).get(CORE).await.assert_ok();
        }
    }
}

#[tokio::test(start_paused = true)]
async fn an_outage_of_the_login_is_forgotten_within_its_own_length() {
    for seconds in [2, 20, 70, 130, 260, 2000] {
        let nadeo = nadeo();
        let end = Instant::now() + secs(seconds);
        nadeo.script(move |seen| (seen.at < end).then(|| status(502)));
        let world = World::cold(nadeo, &[]);
        sleep_until(end + secs(seconds.min(300))).await;
        world.get(LIVE).await.assert_ok();
    }
}

#[tokio::test(start_paused = true)]
async fn a_login_takes_over_from_a_refresh_route_that_fails() {
    let world = World::start(&[]).await;
    world
        .nadeo
        .script(|seen| seen.target.ends_with("/refresh").then(|| status(500)));
    for _ in 0..150 {
        world.get(LIVE).await.assert_ok();
        sleep(secs(60)).await;
    }
}

#[tokio::test]
async fn however_often_connecting_failed_the_next_caller_is_served() {
    let nadeo = Nadeo::start().await;
    // Bound, so that nobody else takes the port, and refusing connections until it listens.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let core_url = format!("http://{}/core", socket.local_addr().unwrap());
    let proxy = Process::start(&mut nadeo.command(&[("core_url", &core_url)])).await;
    until("a doubling wait would be long", async || {
        proxy.get(CORE).await.problem(503, "could not be reached");
        let metrics = proxy.get("/_proxy/metrics").await;
        let failures = metrics
            .text()
            .lines()
            .filter(|line| line.contains("\"failed\""));
        let mut counts = failures.filter_map(|line| line.rsplit(' ').next()?.parse::<u32>().ok());
        counts.any(|count| count >= 4)
    })
    .await;
    tokio::spawn(Simulator::clone(&nadeo).serve(socket.listen(16).unwrap(), None));
    proxy.get(CORE).await.assert_ok();
}
