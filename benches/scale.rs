//! Whether ten times the work costs ten times as much. The proxy and the simulator run in this
//! process on a paused clock, so that a long queue takes no waiting and the time is all CPU.

use std::time::{Instant, SystemTime};

use nadeo_proxy::harness::Embedded;
use nadeo_proxy::simulator::{self, Options, Simulator, account_id};

use crate::{in_turns, median};

/// A request's target and caller.
type Ask = fn(u64) -> (String, u64);

fn seconds(count: u64, ask: Ask, passes: u32) -> f64 {
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let mut settings = simulator::settings("http://simulator.invalid");
    settings.extend([
        ("state_dir", folder.path().display().to_string()),
        ("max_wait", "1d".into()),
        ("rate", "100".into()),
    ]);
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    runtime.block_on(async {
        let proxy = Embedded::start(
            &settings,
            Simulator::new(Options {
                remembers: 0,
                ..Options::default()
            }),
            SystemTime::now,
        )
        .unwrap();
        let send = |(target, caller): (String, u64)| {
            let request = http::Request::get(target)
                .header("host", "localhost")
                .header("x-proxy-caller", caller);
            tokio::spawn(proxy.send(request.body(bytes::Bytes::new()).unwrap()))
        };
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        let began = Instant::now();
        for _ in 0..passes {
            for reply in (0..count).map(ask).map(send).collect::<Vec<_>>() {
                assert_eq!(reply.await.unwrap().unwrap().status(), 200);
            }
        }
        began.elapsed().as_secs_f64()
    })
}

fn twenty_zones(n: u64) -> (String, u64) {
    (
        format!(
            "/accounts/zones/?accountIdList={}",
            (n * 20..n * 20 + 20)
                .map(account_id)
                .collect::<Vec<_>>()
                .join(",")
        ),
        0,
    )
}

pub(crate) fn run() {
    let cases: [(&str, Ask, u32); 3] = [
        (
            "5,000 callers in the queue against 500",
            |n| (format!("/api/token/club/{n}"), n),
            1,
        ),
        (
            "5,000 requests from one caller against 500",
            |n| (format!("/api/token/club/{n}"), 0),
            1,
        ),
        (
            "100,000 items merged, cached and read again against 10,000",
            twenty_zones,
            2,
        ),
    ];
    for (title, ask, passes) in cases {
        let [small, large] =
            in_turns(9, &[500, 5000], |count| seconds(*count, ask, passes)).map(median);
        println!(
            "{title}: {:.1} times the cost ({:.1} ms against {:.1} ms)",
            large / small,
            large * 1e3,
            small * 1e3
        );
    }
}
