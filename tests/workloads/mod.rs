//! What real tools ask for, written once for the tests and the benchmark.

mod loops;
mod pollers;
mod targets;
mod tools;

use std::time::Duration;

use nadeo_proxy::simulator::Simulator;
use serde_json::Value;
use tokio::time::{Instant, sleep, sleep_until};

/// What the user of a page with a deadline adds to the routes.
pub(crate) const STALE_TOPS: &str = r#"
[[route]]
path = "/api/token/leaderboard/group/{groupUid}/map/{mapUid}/top"
cache = "5s"
stale_while_revalidate = "1h"
"#;

/// A tool's way to Nadeo.
pub(crate) trait Client {
    /// Dropping the future is hanging up.
    async fn get(&self, target: &str) -> Value;
    /// For its clock, by which an answer is late or not.
    fn nadeo(&self) -> &Simulator;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Workload {
    SeasonReport,
    TopHundred,
    MapLoop,
    CupImporter,
    DailyTrack,
    RecordWatcher,
    RecordBot,
    GameServer,
    PageWithDeadline,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outcome {
    /// Requests that even a proxy that knew the future would send, with nothing cached.
    pub(crate) fewest: usize,
    /// The same, for a run that follows another.
    pub(crate) fewest_again: usize,
    /// Answers that missed their deadline, or were out of date.
    pub(crate) late: usize,
}

impl Workload {
    pub(crate) const ALL: [Self; 9] = [
        Self::SeasonReport,
        Self::TopHundred,
        Self::MapLoop,
        Self::CupImporter,
        Self::DailyTrack,
        Self::RecordWatcher,
        Self::RecordBot,
        Self::GameServer,
        Self::PageWithDeadline,
    ];

    /// Before anyone logs in, so that the time of day decides nothing.
    pub(crate) fn set_clock(self, nadeo: &Simulator) {
        let day = Duration::from_hours(24);
        let ahead = match self {
            Self::DailyTrack => Duration::from_secs(30),
            _ => day - Duration::from_hours(1),
        };
        nadeo.skip(nadeo.until_next_track() + day - ahead);
    }

    /// Waits until its next run is due.
    pub(crate) async fn wait_for_turn(self, nadeo: &Simulator, last_began: Option<Instant>) {
        match (self, last_began) {
            (Self::DailyTrack, _) => {
                sleep(nadeo.until_next_track() - pollers::POLLS_FOR / 2).await;
            }
            (Self::RecordWatcher | Self::PageWithDeadline, Some(began)) => {
                sleep_until(began + Duration::from_mins(1)).await;
            }
            _ => {}
        }
    }

    pub(crate) async fn run(self, client: &impl Client) -> Outcome {
        match self {
            Self::SeasonReport => loops::season_report(client).await,
            Self::TopHundred => loops::top_hundred(client).await,
            Self::MapLoop => loops::map_loop(client).await,
            Self::CupImporter => tools::cup_importer(client).await,
            Self::GameServer => tools::game_server(client).await,
            Self::DailyTrack => pollers::daily_track(client).await,
            Self::RecordWatcher => pollers::record_watcher(client).await,
            Self::RecordBot => pollers::record_bot(client).await,
            Self::PageWithDeadline => pollers::page_with_deadline(client).await,
        }
    }
}

impl Outcome {
    /// `cached` requests are needed once, and `live` ones on every run.
    fn needing(cached: usize, live: usize) -> Self {
        Self {
            fewest: cached + live,
            fewest_again: live,
            late: 0,
        }
    }
}
