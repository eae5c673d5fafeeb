//! The status's totals against what Nadeo saw.
//!
//! A process that crashes takes its counts with it. So this compares a stretch in which both
//! processes live, with every fault in which a request that leaves also arrives.

use std::time::Duration;

use serde_json::Value;
use tokio::time::sleep;

use super::Month;
use crate::support::*;

/// Of both processes together.
#[derive(Clone, Copy, Default, PartialEq)]
struct Charges {
    sent: u64,
    logins: u64,
    probes: u64,
    to_callers: u64,
    to_clients: u64,
    /// With the probes.
    to_routes: u64,
}

#[test]
fn the_totals_equal_what_nadeo_saw() {
    for seed in 0..2 {
        on_paused_clock(async { Month::new(seed).check_totals().await });
    }
}

impl Month {
    pub(super) async fn check_totals(&mut self) {
        self.settle().await;
        let before = self.charges().await;
        self.tally();

        let faults: [MakeFault; 4] = [
            || status(401),
            || status(503),
            || retry_after(429, 1),
            || Fault::Delay(secs(3600)),
        ];
        for fault in faults {
            self.world.nadeo.revoke_all();
            self.logins_allowed += 2;
            self.wave().await;
            self.faults.lock().on_route = Some(("/top".into(), fault));
            self.world.get_all((0..3).map(top)).await;
            self.faults.lock().on_route = None;
            sleep(secs(1800)).await;
            self.wave().await;
        }

        let after = self.charges().await;
        let more = |count: fn(Charges) -> u64| count(after) - count(before);
        let seen = self.world.nadeo.seen().len() as u64;
        let calls = self.world.nadeo.calls().len() as u64;
        let probes = more(|it| it.probes);
        assert!(probes > 0 && calls > probes && seen > calls);
        assert_eq!(more(|it| it.sent), seen);
        assert_eq!(more(|it| it.logins), seen - calls);
        assert_eq!(more(|it| it.to_callers), calls - probes);
        assert_eq!(more(|it| it.to_clients), calls - probes);
        assert_eq!(more(|it| it.to_routes), calls);
        self.tally();
    }

    /// Taken when nothing has left for a moment, so all that is charged has arrived.
    async fn charges(&self) -> Charges {
        let mut last = None;
        loop {
            let mut charges = Charges::default();
            for process in [&self.world.proxy, &self.second] {
                charges.add(&ask(process, "/_proxy/status").await.json());
            }
            if last.replace(charges) == Some(charges) {
                return charges;
            }
            sleep(Duration::from_millis(10)).await;
        }
    }
}

impl Charges {
    /// These processes keep no history, so their callers' counts never run out.
    fn add(&mut self, status: &Value) {
        let counter = |name: &str| status["counters"][name].as_u64().unwrap();
        let sum = |table: &str| -> u64 {
            let rows = status[table].as_array().unwrap().iter();
            rows.map(|row| row["sent"].as_u64().unwrap()).sum()
        };
        self.sent += counter("sent");
        self.logins += counter("logins");
        self.probes += counter("probes");
        self.to_callers += sum("callers");
        self.to_clients += sum("clients");
        self.to_routes += sum("routes");
    }
}
