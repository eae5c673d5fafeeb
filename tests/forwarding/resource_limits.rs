//! Slow callers, many callers, and a machine that runs short.

use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

/// The proxy, under a limit that it cannot raise.
async fn limited(nadeo: &Nadeo, ulimit: &str, settings: Settings<'_>) -> Process {
    Process::start(&mut after_shell(
        &format!("ulimit {ulimit}"),
        &nadeo.command(settings),
    ))
    .await
    .ready()
    .await
}

fn allow_many_sockets() {
    use rustix::process::{Resource, getrlimit, setrlimit};
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    setrlimit(Resource::Nofile, limit).unwrap();
    assert!(
        limit.current.is_none_or(|most| most > 11_000),
        "this test needs `ulimit -Hn` above 11000"
    );
}

#[tokio::test]
async fn five_thousand_idle_connections_and_then_requests_fit_under_a_memory_cap() {
    allow_many_sockets();
    let nadeo = Nadeo::start().await;
    let proxy = limited(
        &nadeo,
        "-d 262144",
        &[
            ("rate", "5"),
            ("max_wait", "2s"),
            ("log", "warn,nadeo_proxy::cli=info"),
        ],
    )
    .await;
    let mut idle = Vec::new();
    for _ in 0..5000 {
        idle.push(TcpStream::connect(proxy.address).await.unwrap());
    }
    proxy.get(LIVE).await.assert_ok();

    let replies = join_all(
        idle.into_iter()
            .enumerate()
            .map(|(n, stream)| send_on(stream, request(&club(n), &[], ""))),
    )
    .await;
    let served = replies.iter().filter(|reply| reply.status == 200).count();
    assert!(served > 0 && served == nadeo.calls().len() - 1);
    assert!(
        replies.iter().filter(|reply| reply.status == 429).count() == 5000 - served && served < 500
    );
    assert!(proxy.peak_memory() < 200, "{} MiB", proxy.peak_memory());
}

#[tokio::test]
async fn running_out_of_file_descriptors_is_survived() {
    let nadeo = Nadeo::start().await;
    let proxy = limited(&nadeo, "-n 64", &[("timeout", "1h")]).await;
    let (release, released) = tokio::sync::watch::channel(());
    nadeo.script(move |_| {
        let ((go, wait), mut released) = (tokio::sync::oneshot::channel::<()>(), released.clone());
        tokio::spawn(async move { drop((released.changed().await, go)) });
        Some(Fault::Hold(wait))
    });
    // Each request that is held at Nadeo takes two descriptors.
    let callers: Vec<_> = (0..200)
        .map(|n| tokio::spawn(send(proxy.address, request(&club(n), &[], ""))))
        .collect();
    proxy.logs("Too many open files").await;
    drop(release);
    assert!(
        join_all(callers)
            .await
            .into_iter()
            .all(|reply| [200, 502].contains(&reply.unwrap().status))
    );
    proxy.get(LIVE).await.assert_ok();
}

#[tokio::test]
#[ignore = "waits out the real timeouts of 25 and 30 seconds; .ci/run runs it"]
async fn callers_that_stall_in_their_headers_or_body_are_dropped() {
    let rig = Rig::start(&[]).await;
    let stall = async |start: &str| {
        let (mut stream, mut answer) = (
            TcpStream::connect(rig.address).await.unwrap(),
            String::new(),
        );
        stream.write_all(start.as_bytes()).await.unwrap();
        rig.get(LIVE).await.assert_ok();
        tokio::time::timeout(secs(120), stream.read_to_string(&mut answer))
            .await
            .expect("still open")
            .unwrap();
        answer
    };
    let body =
        "POST /api/token/club/1/edit HTTP/1.1\r\nHost: localhost\r\nContent-Length: 10\r\n\r\nabc";
    let (silent, headers, body) =
        tokio::join!(stall(""), stall("GET /zones/ HTTP/1.1\r\nHo"), stall(body));
    assert!(
        silent.is_empty() && !headers.contains("200") && body.starts_with("HTTP/1.1 400"),
        "{body}"
    );
    assert!(rig.nadeo.calls().iter().all(|call| call.target == LIVE));
}

fn two_thousand_maps(first: u64) -> String {
    let uids: Vec<String> = (0..2000).map(|n| map_uid((first + n) % 2000)).collect();
    format!("/maps/by-uid/?mapUidList={}", uids.join(","))
}

#[tokio::test]
async fn a_thousand_callers_of_a_long_list_and_500_who_do_not_read_stay_under_200_mib() {
    allow_many_sockets();
    let rig = Rig::start(&[
        ("log", "warn,nadeo_proxy::cli=info"),
        ("timeout", "1h"),
        ("max_wait", "1h"),
    ])
    .await;
    let release = hold(&rig.nadeo, |_| true);
    let mut callers = Vec::new();
    for n in 0..1000 {
        let mut stream = TcpStream::connect(rig.address).await.unwrap();
        let head = format!(
            "GET {} HTTP/1.1\r\nHost: localhost\r\n\r\n",
            two_thousand_maps(n)
        );
        stream.write_all(head.as_bytes()).await.unwrap();
        callers.push(stream);
        // One at a time, so that none outwaits the time for its headers on a slow machine.
        if n % 50 == 49 {
            until("they wait", async || {
                rig.status().await["counters"]["asked"] == n + 1
            })
            .await;
        }
    }
    callers.truncate(500);
    drop(release);
    for caller in &mut callers {
        let mut line = [0; 12];
        caller.read_exact(&mut line).await.unwrap();
        assert_eq!(&line, b"HTTP/1.1 200");
    }
    let maps = rig.get(&two_thousand_maps(0)).await.assert_ok().json();
    assert_eq!(maps.as_array().unwrap().len(), 2000);
    assert!(rig.peak_memory() < 200, "{} MiB", rig.peak_memory());
}
