//! A process with a public client and a friend, whose key is taken back.

use std::path::Path;

use futures_util::future::join_all;
use nadeo_proxy::harness::Embedded;
use tokio::time::{Instant, sleep};

use super::Month;
use super::promise::Promise::AClientDoesOnlyWhatItWasGiven as Promise11;
use crate::support::*;

const SITE: &str =
    "[site]\npublic = true\nallow = ['/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top']\n";
const FRIEND: &str = "[friend]\nkey = 'friends-key'\nallow = ['/api/token/club/{clubId}']\n";

impl Month {
    pub(super) fn process_with_clients(&self, file: &Path) -> Embedded {
        let access = [
            ("client_key", "owners-key"),
            ("clients_file", file.to_str().unwrap()),
        ];
        self.world
            .another(&[&self.settings()[..], &access].concat())
    }

    pub(super) async fn public_crowd_and_a_revoked_key(&mut self) {
        let file = rules(&format!("{SITE}{FRIEND}"));
        let mut shared = self.process_with_clients(&file);
        let as_client = async |key: &str, line: &str| {
            let reply = shared
                .send(request(line, &[("x-proxy-key", key)], ""))
                .await;
            reply.unwrap().status().as_u16()
        };

        let private = [
            CORE,
            MEET,
            "/api/token/club/mine",
            "POST /api/token/club/1/edit",
        ];
        let visit = |n: u64| {
            let line = match n % 5 {
                0 => private[n as usize / 5 % private.len()].to_owned(),
                _ => top(n),
            };
            tokio::spawn(shared.send(request(&line, &[("x-proxy-caller", &n.to_string())], "")))
        };
        let crowd: Vec<_> = (0..self.random.u64(20..150)).map(visit).collect();
        for n in 0..10 {
            let asked = Instant::now();
            let status = as_client("owners-key", &format!("{LIVE}?{n}")).await;
            // Its own slot, the crowd's, and a renewal of each token.
            let is_prompt = status == 200 && asked.elapsed() <= GAP * 5 + secs(1);
            Promise11.check(
                is_prompt,
                format_args!("the owner got {status} after {:?}", asked.elapsed()),
            );
        }

        Promise11.check(
            as_client("friends-key", &club(1)).await == 200,
            "the friend was refused",
        );
        std::fs::write(&file, SITE).unwrap();
        sleep(secs(2)).await;
        Promise11.check(
            as_client("friends-key", &club(2)).await == 401,
            "a revoked key still works",
        );
        join_all(crowd).await;
        shared.close().await;

        let mut calls = self.world.nadeo.calls();
        calls.retain(|call| !call.target.starts_with(LIVE) && call.target != club(1));
        let stray = calls.iter().find(|call| !call.target.contains("/top"));
        Promise11.check(stray.is_none(), format_args!("{stray:?} was sent"));
        let keeps_rate = calls
            .windows(2)
            .all(|pair| pair[1].at - pair[0].at >= secs(2));
        Promise11.check(keeps_rate, "the crowd went over its rate");
    }
}
