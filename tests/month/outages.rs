//! Outages of Nadeo as a whole, and what must hold during and after them.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::Month;
use super::faults::Outage;
use super::promise::Promise::*;
use crate::support::*;

/// httpx's default.
const POLLER_TIMEOUT: Duration = secs(5);

impl Month {
    pub(super) fn long_outage(&mut self) {
        let outage = self.random.choice(Outage::ALL).unwrap();
        let lasts = secs(self.random.u64(30..3 * 3600));
        self.begin_outage(outage, lasts);
    }

    /// Callers meet it, and those who come soon after it must be served.
    pub(super) async fn short_outage(&mut self) {
        let outage = self.random.choice(Outage::ALL).unwrap();
        self.begin_outage(outage, secs(3));
        self.wave().await;
        sleep_until(self.healthy_from).await;
        self.wave().await;
    }

    /// A tool asks each process in turn, all through the outage and until both serve it again.
    pub(super) async fn outage_under_a_poller(&mut self) {
        self.settle().await;
        let outage = self.random.choice(Outage::ALL).unwrap();
        let lasts = secs(self.random.choice([15, 60, 300]).unwrap());
        let ends = Instant::now() + lasts;
        self.begin_outage(outage, lasts);
        let mut served_in_a_row = 0;
        for n in 0.. {
            let process = [&self.world.proxy, &self.second][n % 2];
            let asked = Instant::now();
            let reply = timeout(POLLER_TIMEOUT, ask(process, &format!("{LIVE}?{n}"))).await;
            let is_served = reply
                .as_ref()
                .is_ok_and(|reply| reply.text().contains("clubCampaignList"));
            RecoveryIsPrompt.check(
                is_served || asked < self.healthy_from,
                format_args!(
                    "{:?} after {lasts:?} of {outage:?}: {reply:?}",
                    asked - ends
                ),
            );
            served_in_a_row = if is_served { served_in_a_row + 1 } else { 0 };
            if asked > ends && served_in_a_row >= 2 {
                break;
            }
            sleep(secs(1)).await;
        }
        if outage == Outage::Status(403) {
            let calls = self.world.nadeo.calls();
            let sent = calls.iter().filter(|call| call.at < ends).count();
            ARefusalIsRemembered.check(
                sent <= 25,
                format_args!("{sent} sent in a ban of {lasts:?}"),
            );
        }
    }

    fn begin_outage(&mut self, outage: Outage, lasts: Duration) {
        let until = Instant::now() + lasts;
        self.faults.lock().outage = Some((outage, until));
        self.healthy_from = self.healthy_from.max(until + outage.recovery(lasts));
        self.logins_allowed += 2;

        let network = self.world.network.clone();
        Outage::shape(Some(outage), &network);
        let end = tokio::spawn(async move {
            sleep_until(until).await;
            Outage::shape(None, &network);
        });
        // This outage takes the place of any that is still going on.
        if let Some(earlier) = self.outage_end.replace(end) {
            earlier.abort();
        }
    }
}
