//! What reaches Nadeo, and what comes back.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::stream;
use http::Version;
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::Instant;

use crate::support::*;

#[tokio::test]
async fn host_prefix_and_path_each_pick_the_api_with_its_own_token() {
    let rig = Rig::start(&[("cache_size", "0")]).await;
    for (line, host, api, target) in [
        ("/zones/", "localhost:8420", "core", "/zones/"),
        (
            "/api/routes?usage=Client",
            "localhost",
            "core",
            "/api/routes?usage=Client",
        ),
        ("/never/heard/of", "localhost", "core", "/never/heard/of"),
        (
            "/api/token/campaign/month?length=1",
            "localhost",
            "live",
            "/api/token/campaign/month?length=1",
        ),
        (
            "/api/campaign/official",
            "localhost",
            "live",
            "/api/campaign/official",
        ),
        (
            "/api/competitions/1",
            "localhost",
            "meet",
            "/api/competitions/1",
        ),
        (
            "/api/display-names/account-ids",
            "localhost",
            "oauth",
            "/api/display-names/account-ids",
        ),
        ("/live/zones/", "localhost", "live", "/zones/"),
        ("/meet?x", "localhost", "meet", "/?x"),
        ("/oauth/api/new", "localhost", "oauth", "/api/new"),
        ("/core/_proxy/status", "localhost", "core", "/_proxy/status"),
        (
            "/live/x",
            "Competition.trackmania.nadeo.club:443",
            "meet",
            "/live/x",
        ),
        (
            "/_proxy/status",
            "core.trackmania.nadeo.live",
            "core",
            "/_proxy/status",
        ),
        (
            "https://api.trackmania.com/zones/",
            "localhost",
            "oauth",
            "/zones/",
        ),
        (
            &format!("http://{}/live/x?y", rig.address),
            "localhost",
            "live",
            "/x?y",
        ),
    ] {
        rig.send(line, &[("host", host)], "").await;
        let call = rig.nadeo.take_seen().pop().unwrap();
        assert_eq!(
            (call.api.as_str(), call.target.as_str(), call.authorised),
            (api, target, true),
            "{line}"
        );
    }
}

#[tokio::test]
async fn bytes_arrive_as_sent_and_private_headers_stay_behind_over_http_1_and_tls_http_2() {
    let identity = Identity::new();
    for (tls, version) in [(None, Version::HTTP_11), (Some(&identity), Version::HTTP_2)] {
        let nadeo = Nadeo::with(Options::default(), tls).await;
        nadeo.write("ca.pem", &identity.ca_pem);
        let proxy = nadeo.proxy(&[("upstream_ca", "ca.pem")]).await;
        let private = [
            ("connection", "keep-alive, x-foo"),
            ("x-foo", "1"),
            ("cookie", "a=b"),
            ("keep-alive", "timeout=5"),
            ("te", "trailers"),
            ("proxy-authorization", "Basic eDp5"),
            ("x-proxy-caller", "bot"),
            ("x-proxy-key", "unused"),
            ("x-http-method-override", "DELETE"),
        ];
        let replaced = [
            ("authorization", "nadeo_v1 t=expired"),
            ("user-agent", "curl"),
            ("x-kept", "yes"),
        ];
        let target = "/a%2Fb//c?x=1,2&y=%2C&n=it's&scores[Ab_1]=5";
        for (method, body) in [("GET", &b""[..]), ("POST", b"\x00\xff{ \"a\":1 }\r\n")] {
            proxy
                .send(
                    &format!("{method} {target}"),
                    &[&private[..], &replaced].concat(),
                    body,
                )
                .await;
            let call = nadeo.calls().pop().unwrap();
            assert_eq!(
                (
                    call.target.as_str(),
                    &call.body[..],
                    call.version,
                    call.authorised
                ),
                (target, body, version, true)
            );
            assert!(
                private
                    .iter()
                    .all(|(name, _)| !call.headers.contains_key(*name)),
                "{:?}",
                call.headers
            );
            assert_eq!(call.headers["x-kept"], "yes");
            assert!(body.is_empty() || call.headers["content-length"] == body.len().to_string());
        }
        assert!(
            nadeo
                .seen()
                .iter()
                .all(|seen| seen.headers["user-agent"] == "tests / 1")
        );
    }
}

#[tokio::test]
async fn a_certificate_that_is_not_trusted_gets_no_password() {
    let nadeo = Nadeo::with(Options::default(), Some(&Identity::new())).await;
    let proxy = Process::start(&mut nadeo.command(&[])).await;
    proxy.get(CORE).await.problem(503, "certificate");
    assert!(nadeo.seen().is_empty());
}

#[tokio::test]
async fn steady_traffic_across_many_refreshes_never_fails() {
    let nadeo = Nadeo::with(
        Options {
            token_life: secs(4),
            ..Options::default()
        },
        None,
    )
    .await;
    let proxy = nadeo.proxy(&[]).await;
    until(
        "both audiences have been refreshed four times",
        async || {
            for reply in join_all([CORE, LIVE, MEET].map(|path| proxy.get(path))).await {
                reply.assert_ok();
            }
            nadeo.refreshes() >= 8
        },
    )
    .await;
    assert_eq!(nadeo.logins(), 2);
}

#[tokio::test]
async fn nadeos_errors_and_headers_pass_through_less_cookies_and_hop_by_hop() {
    let rig = Rig::start(&[]).await;
    let headers = [
        ("x-kept", "1"),
        ("set-cookie", "a=b"),
        ("connection", "x-hop"),
        ("x-hop", "1"),
        ("access-control-allow-origin", "*"),
    ];
    rig.nadeo
        .script(move |_| Some(Fault::Answer(answer(500, &headers, "[\"oops\"]"))));
    let reply = rig.get(LIVE).await;
    assert_eq!(
        (reply.status, reply.text(), reply.header("proxy-status")),
        (500, "[\"oops\"]", "")
    );
    assert_eq!(
        headers.map(|(name, _)| reply.header(name)),
        ["1", "", "", "", ""]
    );
    assert_eq!(rig.nadeo.calls().len(), 1, "a 500 is an answer");
}

#[tokio::test]
async fn head_keeps_the_length_of_the_body_that_it_leaves_out() {
    let rig = Rig::start(&[]).await;
    let (head, get) = (rig.get(&format!("HEAD {CORE}")).await, rig.get(CORE).await);
    assert_eq!(
        (head.header("content-length"), head.body.len()),
        (get.body.len().to_string().as_str(), 0)
    );
}

#[tokio::test]
async fn when_a_pooled_connection_closes_a_read_is_retried_and_a_write_is_not() {
    let rig = Rig::start(&[]).await;
    for (line, expected, tries) in [
        (LIVE, 200, 2),
        ("POST /api/token/leaderboard/group/map", 200, 2),
        ("POST /api/token/club/1/edit", 502, 1),
    ] {
        let first = AtomicU32::new(0);
        rig.nadeo.take_seen();
        rig.nadeo
            .script(move |_| (first.fetch_add(1, Relaxed) == 0).then_some(Fault::Drop));
        assert_eq!(
            (
                rig.send(line, &[], "{}").await.status,
                rig.nadeo.calls().len()
            ),
            (expected, tries),
            "{line}"
        );
    }
    rig.nadeo.script(|_| Some(Fault::Drop));
    rig.get(LIVE).await.problem(502, "broke off");
}

#[tokio::test]
async fn an_api_that_cannot_be_reached_gives_502() {
    Rig::start(&[("meet_url", "http://127.0.0.1:0")])
        .await
        .get(MEET)
        .await
        .problem(502, "could not be reached");
}

#[tokio::test(start_paused = true)]
async fn silence_before_or_within_an_answer_gives_504() {
    let stalled = || {
        Fault::Answer(http::Response::new(
            StreamBody::new(stream::pending()).boxed_unsync(),
        ))
    };
    let faults: [MakeFault; 2] = [|| Fault::Delay(Duration::from_hours(1)), stalled];
    for fault in faults {
        let world = World::start(&[]).await;
        world.nadeo.script(move |_| Some(fault()));
        let asked = Instant::now();
        world.get(LIVE).await.problem(504, "`timeout`");
        assert_eq!(
            (asked.elapsed().as_secs(), world.nadeo.calls().len()),
            (30, 1)
        );
    }
}

#[tokio::test]
async fn redirects_are_relayed_and_those_to_an_api_stay_on_the_proxy() {
    let (rig, elsewhere) = (Rig::start(&[]).await, Nadeo::start().await);
    let cdn = format!("{}/core/file", elsewhere.base);
    for (host, location, expected) in [
        ("localhost", cdn.as_str(), cdn.as_str()),
        (
            "localhost",
            "https://core.trackmania.nadeo.live/maps/1/file?a=%2C",
            "/core/maps/1/file?a=%2C",
        ),
        (
            "localhost",
            &format!("{}/meet/api/x", rig.nadeo.base),
            "/meet/api/x",
        ),
        ("localhost", "/zones/", "/live/zones/"),
        (
            "localhost",
            "https://api.trackmania.com.evil.example/",
            "https://api.trackmania.com.evil.example/",
        ),
        (
            "live-services.trackmania.nadeo.live",
            "https://live-services.trackmania.nadeo.live/api/x",
            "/api/x",
        ),
    ] {
        let location = location.to_owned();
        rig.nadeo
            .script(move |_| Some(Fault::Answer(answer(307, &[("location", &location)], ""))));
        let reply = rig.send(LIVE, &[("host", host)], "").await;
        assert_eq!(reply.status, 307);
        assert_eq!(reply.redirect_from(LIVE), expected);
    }
    assert!(elsewhere.seen().is_empty());
}

#[tokio::test]
async fn large_bodies_stream_both_ways_in_constant_memory() {
    const MIB: usize = 1 << 20;
    let rig = Rig::start(&[]).await;
    #[cfg(target_os = "linux")]
    let before = rig.peak_memory();

    rig.send("POST /api/token/club/1/edit", &[], vec![1; 100 * MIB])
        .await
        .assert_ok();
    let upload = rig.nadeo.calls().pop().unwrap();
    assert_eq!(
        upload.headers["content-length"],
        upload.body_len.to_string()
    );
    assert_eq!(upload.body_len, 100 * MIB);

    let chunk = Bytes::from(vec![2; MIB]);
    rig.nadeo.script(move |_| {
        let chunks = stream::iter(
            vec![chunk.clone(); 200]
                .into_iter()
                .map(|chunk| Ok(Frame::data(chunk))),
        );
        Some(Fault::Answer(http::Response::new(
            StreamBody::new(chunks).boxed_unsync(),
        )))
    });
    let (_, mut download) = raw(rig.address, "GET /zones/ HTTP/1.0\r\n\r\n").await;
    assert_eq!(
        tokio::io::copy(&mut download, &mut tokio::io::sink())
            .await
            .unwrap(),
        200 * MIB as u64
    );
    #[cfg(target_os = "linux")]
    assert!(
        rig.peak_memory() < before + 20,
        "from {before} MiB to {} MiB",
        rig.peak_memory()
    );
}

#[tokio::test]
async fn a_chunked_body_arrives_whole_and_is_cut_off_past_the_limit() {
    let rig = Rig::start(&[]).await;
    let head = "POST /api/token/club/1/edit HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n";
    assert!(
        raw(rig.address, format!("{head}2\r\nab\r\n1\r\nc\r\n0\r\n\r\n"))
            .await
            .0
            .starts_with("HTTP/1.1 200")
    );
    assert_eq!(rig.nadeo.calls()[0].body, "abc");

    let mut stream = tokio::net::TcpStream::connect(rig.address).await.unwrap();
    let over = (100 << 20) + 1;
    stream
        .write_all(&[format!("{head}{over:x}\r\n").into_bytes(), vec![0; over]].concat())
        .await
        .unwrap();
    let mut line = [0; 12];
    stream.read_exact(&mut line).await.unwrap();
    assert_eq!((&line, rig.nadeo.calls().len()), (b"HTTP/1.1 413", 1));
}
