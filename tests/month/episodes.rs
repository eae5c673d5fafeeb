//! Troubles that are not Nadeo's as a whole: those of one job, route, account or process.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use super::Month;
use super::faults::OTHER_ACCOUNT;
use super::promise::Promise::*;
use crate::support::*;

/// Real tools give up after this long.
const TOOL_TIMEOUT: Duration = secs(15);

impl Month {
    pub(super) async fn episode(&mut self) {
        self.settle().await;
        match self.random.u8(..9) {
            0 => self.cron_job_with_a_private_club().await,
            1 => self.cron_job_with_a_wrong_login().await,
            2 => self.changed_password().await,
            3 => self.one_route_fails().await,
            4 => self.one_account_fails().await,
            5 => self.public_crowd_and_a_revoked_key().await,
            6 => self.troublesome_visitors().await,
            7 => self.export_beside_a_bot().await,
            _ => self.stopped_process().await,
        }
    }

    /// Waits until a failure has no other excuse, and replaces tokens that were revoked unnoticed.
    pub(super) async fn settle(&mut self) {
        sleep_until(self.healthy_from).await;
        // Until then a new process cannot know a saved token's age, and replaces it.
        let set_back = self.faults.lock().clock_set_back;
        if let Some(at) = set_back {
            sleep_until(at + secs(3600)).await;
        }
        sleep(secs(120)).await;
        for path in [CORE, MEET] {
            for process in [&self.world.proxy, &self.second] {
                let reply = ask(process, path).await;
                RecoveryIsPrompt.check(reply.status == 200, format_args!("{reply:?}"));
            }
        }
        self.tally();
    }

    async fn cron_job(&self, settings: Settings<'_>, line: &str, expected: u16) {
        for _ in 0..20 {
            let reply = self.world.run_once(settings, line).await;
            assert_eq!(reply.status, expected, "{reply:?}");
            sleep(secs(60)).await;
        }
    }

    async fn cron_job_with_a_private_club(&mut self) {
        self.faults.lock().on_route = Some(("/top".into(), || status(401)));
        self.cron_job(&self.settings(), &top(1), 401).await;
        self.faults.lock().on_route = None;
        let logins = self.world.nadeo.logins();
        ARefusalIsRemembered.check(logins == 0, format_args!("{logins} logins"));
    }

    async fn cron_job_with_a_wrong_login(&mut self) {
        let login = format!("nobody-{}", self.random.u32(..));
        self.cron_job(&[("login", &login)], LIVE, 503).await;
        // A proxy that stayed up would try each audience at minutes 0, 1, 3, 7 and 15.
        let logins = self.world.nadeo.logins();
        ARefusalIsRemembered.check(logins <= 2 * 5, format_args!("{logins} logins"));
        self.logins_allowed += 2 * 5;
    }

    /// The processes hear of it only hours later.
    async fn changed_password(&mut self) {
        let password = format!("password-{}", self.random.u32(..));
        self.world.nadeo.change_password(&password);
        self.faults.lock().on_route = Some((map_uid(2), || status(401)));
        for _ in 0..6 {
            for (line, expected) in [(top(1), 200), (top(2), 401), (MEET.into(), 200)] {
                let reply = self.world.get(&line).await;
                let holds = reply.status == expected;
                AGoodTokenIsKeptAndABadOneRenewed.check(holds, format_args!("{reply:?}"));
            }
            sleep(secs(1200)).await;
        }
        self.faults.lock().on_route = None;
        self.password = password;
        self.world.proxy = self.world.another(&self.settings());
        self.second = self.world.another(&self.settings());
    }

    async fn one_route_fails(&mut self) {
        // A 429 stops everyone. Each of 12 requests gets three. With no Retry-After, the pause
        // doubles from the third of the request before, until another request is answered.
        let faults: [(MakeFault, Duration); 7] = [
            (|| retry_after(429, 2), secs(12 * 3 * 2)),
            (|| status(429), secs(12 * (5 + 10 + 2))),
            (|| retry_after(503, 600), Duration::ZERO),
            (|| retry_after(503, 5), Duration::ZERO),
            (|| status(403), Duration::ZERO),
            (|| Fault::Drop, Duration::ZERO),
            (|| Fault::Delay(secs(3600)), Duration::ZERO),
        ];
        let (fault, pauses) = self.random.choice(faults).unwrap();
        self.faults.lock().on_route = Some(("/top".into(), fault));
        let unlucky = async {
            for n in 0..12 {
                let headers = [("x-proxy-caller", "unlucky")];
                self.world.send(&top(n), &headers, "").await;
            }
        };
        tokio::join!(unlucky, self.others_go_on(pauses));
        self.faults.lock().on_route = None;
        sleep(secs(600)).await;
        let reply = self.world.get(&top(0)).await;
        RecoveryIsPrompt.check(reply.status == 200, format_args!("{reply:?}"));
    }

    async fn one_account_fails(&mut self) {
        let faults: [MakeFault; 3] = [|| status(403), || status(401), || retry_after(503, 600)];
        self.faults.lock().on_other_account = self.random.choice(faults);
        let (token, _) = self.world.nadeo.issue("NadeoLiveServices");
        let settings = [&pasted(&token)[..], &[("user_agent", OTHER_ACCOUNT)]].concat();
        let mut other = self.world.another(&settings);
        let unlucky = async {
            for n in 0..30 {
                ask(&other, &format!("{LIVE}?{n}")).await;
            }
        };
        tokio::join!(unlucky, self.others_go_on(Duration::ZERO));
        other.close().await;
    }

    async fn stopped_process(&mut self) {
        let _stopped = self.world.freeze_leases();
        self.world.nadeo.revoke_all();
        self.logins_allowed += 2;
        let asked = Instant::now();
        let reply = self.world.run_once(&self.settings(), LIVE).await;
        let holds = reply.status == 200 && asked.elapsed() < TOOL_TIMEOUT;
        TroubleStaysWhereItIs.check(holds, format_args!("{:?}: {reply:?}", asked.elapsed()));
    }

    /// They wait for little but their turns, and the pauses that Nadeo asks for.
    async fn others_go_on(&self, pauses: Duration) {
        let started = Instant::now();
        for n in 0..20 {
            let process = [&self.world.proxy, &self.second][n % 2];
            let reply = ask(process, &format!("{LIVE}?{n}")).await;
            TroubleStaysWhereItIs.check(reply.status == 200, format_args!("{reply:?}"));
        }
        let took = started.elapsed();
        TroubleStaysWhereItIs.check(
            took < secs(35) + pauses,
            format_args!("20 requests took {took:?}"),
        );
    }
}
