//! Starting and stopping as a sidecar.

use std::os::unix::fs::PermissionsExt;

use crate::support::*;

async fn not_ready(proxy: &Process) {
    until("it is not ready", async || {
        proxy.get("/_proxy/ready").await.status == 503
    })
    .await;
}

#[tokio::test]
async fn it_listens_before_the_first_login_and_early_requests_wait() {
    let nadeo = Nadeo::start().await;
    let login = hold(&nadeo, |seen| seen.body.ends_with(b"LiveServices\"}"));
    let proxy = Process::start(&mut nadeo.command(&[])).await;
    let early = tokio::spawn(send(proxy.address, request(LIVE, &[], "")));
    proxy.get("/_proxy/health").await.assert_ok();
    assert_eq!(proxy.get("/_proxy/ready").await.status, 503);
    drop(login);
    early.await.unwrap().assert_ok();
}

#[tokio::test]
async fn after_sigterm_it_is_not_ready_but_serves_until_a_second_signal() {
    let Rig {
        mut proxy,
        nadeo: _nadeo,
    } = Rig::start(&[("shutdown_delay", "1h")]).await;
    proxy.signal("TERM");
    not_ready(&proxy).await;
    proxy.get(LIVE).await.assert_ok();
    proxy.signal("INT");
    assert_eq!(proxy.exit_code().await, Some(0));
}

#[tokio::test]
async fn the_drain_finishes_what_is_in_flight_and_turns_the_queue_away() {
    let Rig { mut proxy, nadeo } = Rig::start(&[("shutdown_delay", "100ms")]).await;
    let (release, held) = tokio::sync::oneshot::channel::<()>();
    let mut held = Some(held);
    nadeo.script(move |_| {
        Some(held.take().map_or_else(
            || Fault::Answer(answer(429, &[("retry-after", "50")], "")),
            Fault::Hold,
        ))
    });
    let ask = |path: &str| tokio::spawn(send(proxy.address, request(path, &[], "")));
    let in_flight = ask(LIVE);
    until("it is in flight", async || nadeo.calls().len() == 1).await;
    let throttled = ask(MEET);
    proxy.logs("Nadeo answered 429").await;
    let queued = ask(CORE);
    until("both wait", async || {
        proxy.status().await["queue"]["waiting"] == 2
    })
    .await;
    let (_, _idle) = raw(
        proxy.address,
        "HEAD /_proxy/health HTTP/1.1\r\nHost: localhost\r\n\r\n",
    )
    .await;

    proxy.signal("TERM");
    let turned_away = queued.await.unwrap();
    turned_away.problem(503, "shutting down");
    assert_eq!(turned_away.header("retry-after"), "1");
    assert_eq!(throttled.await.unwrap().status, 429);
    drop(release);
    in_flight.await.unwrap().assert_ok();
    assert_eq!(proxy.exit_code().await, Some(0));
    assert!(!proxy.log().contains("gave up"));
}

#[tokio::test]
async fn a_request_that_never_ends_does_not_hold_up_the_exit() {
    let Rig { mut proxy, nadeo } = Rig::start(&[("timeout", "1h")]).await;
    let _never = hold(&nadeo, |_| true);
    let caller = tokio::spawn(raw(proxy.address, format!("GET {LIVE} HTTP/1.0\r\n\r\n")));
    until("it is in flight", async || nadeo.calls().len() == 1).await;
    proxy.signal("INT");
    assert_eq!(proxy.exit_code().await, Some(0));
    assert!(proxy.log().contains("gave up") && caller.await.is_err());
}

#[tokio::test(start_paused = true)]
async fn a_refresh_that_is_under_way_at_shutdown_is_saved() {
    let mut world = World::start(&NO_OAUTH).await;
    world.nadeo.script(|_| Some(Fault::Delay(secs(5))));
    while world.nadeo.refreshes() == 0 {
        tokio::time::sleep(secs(1)).await;
    }
    world.restart(&NO_OAUTH).await;
    tokio::time::sleep(secs(600)).await;
    assert_eq!((world.nadeo.refreshes(), world.nadeo.logins()), (2, 0));
}

/// Longer than any wait for callers' requests at shutdown.
#[tokio::test]
#[ignore = "waits out a real timeout; see .ci/run"]
async fn a_slow_refresh_is_saved_when_the_tool_ends_or_the_proxy_is_stopped() {
    for is_exec in [true, false] {
        let nadeo = Nadeo::start().await;
        let (_, refresh) = nadeo.issue("NadeoServices");
        nadeo.skip(secs(1800));
        nadeo.script(|seen| seen.is_auth().then_some(Fault::Delay(secs(9))));
        let mut command = nadeo.command(&pasted(&refresh));
        if is_exec {
            command.args(["exec", "--", "cat"]);
        }
        let mut process = Process::spawn(&mut command);
        until("the refresh is sent", async || nadeo.refreshes() == 1).await;
        process.signal("TERM");
        process.exit_code().await;

        nadeo
            .proxy(&pasted(&refresh))
            .await
            .get(CORE)
            .await
            .assert_ok();
        assert_eq!(nadeo.refreshes(), 1);
    }
}

#[tokio::test]
async fn a_unix_socket_is_private_replaces_a_stale_one_and_serves_the_commands() {
    let nadeo = Nadeo::start().await;
    let (socket, settings) = (nadeo.path("proxy.sock"), [("listen", "unix:proxy.sock")]);
    drop(std::os::unix::net::UnixListener::bind(&socket).unwrap());
    let mut proxy = Process::spawn(&mut nadeo.command(&settings));
    run(
        nadeo.command(&settings).args(["health", "--wait", "60s"]),
        "",
    )
    .await
    .assert_ok();
    assert!(
        run(nadeo.command(&settings).arg("status"), "")
            .await
            .assert_ok()
            .contains("DemoAccount")
    );
    assert_eq!(
        socket.metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );

    run(&mut nadeo.command(&settings), "")
        .await
        .failed(1, &["already running"]);
    send_on(
        tokio::net::UnixStream::connect(&socket).await.unwrap(),
        request(LIVE, &[], ""),
    )
    .await
    .assert_ok();
    proxy.signal("TERM");
    assert_eq!((proxy.exit_code().await, socket.exists()), (Some(0), false));

    nadeo.write("proxy.sock", "not a socket");
    run(&mut nadeo.command(&settings), "")
        .await
        .failed(1, &["cannot listen"]);
    assert_eq!(std::fs::read_to_string(&socket).unwrap(), "not a socket");
}
