//! The requests that each workload costs at default settings.

use std::collections::HashSet;
use std::time::Duration;

use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::nadeo_for;
use crate::support::{Record, Settings, Simulator, World, rules, secs};
use crate::workloads::{Client, Outcome, STALE_TOPS, Workload};

impl Client for World {
    async fn get(&self, target: &str) -> Value {
        World::get(self, target).await.assert_ok().json()
    }

    fn nadeo(&self) -> &Simulator {
        &self.nadeo
    }
}

struct Tool {
    world: World,
    workload: Workload,
    last_began: Option<Instant>,
}

#[derive(Debug)]
struct Cost {
    requests: usize,
    took: Duration,
    outcome: Outcome,
}

impl Tool {
    async fn start(workload: Workload, settings: Settings<'_>) -> Self {
        let world = World::cold(nadeo_for(workload), settings);
        sleep(secs(10)).await;
        Self {
            world,
            workload,
            last_began: None,
        }
    }

    async fn run(&mut self) -> Cost {
        let nadeo = &self.world.nadeo;
        self.workload.wait_for_turn(nadeo, self.last_began).await;
        nadeo.take_seen();
        let began = *self.last_began.insert(Instant::now());
        let outcome = self.workload.run(&self.world).await;
        Cost {
            requests: nadeo.calls().len(),
            took: began.elapsed(),
            outcome,
        }
    }
}

async fn costs_at_most(workload: Workload, goal: usize) {
    let cost = Tool::start(workload, &[]).await.run().await;
    assert!(
        (cost.outcome.fewest..=goal).contains(&cost.requests),
        "{cost:?}"
    );
    assert_eq!(cost.outcome.late, 0);
}

#[tokio::test(start_paused = true)]
async fn a_season_report_costs_47_requests_at_most() {
    costs_at_most(Workload::SeasonReport, 47).await;
}

#[tokio::test(start_paused = true)]
async fn a_top_hundred_with_names_and_zones_costs_4_at_most() {
    costs_at_most(Workload::TopHundred, 4).await;
}

#[tokio::test(start_paused = true)]
async fn a_loop_over_a_campaigns_maps_costs_2_at_most() {
    costs_at_most(Workload::MapLoop, 2).await;
}

#[tokio::test(start_paused = true)]
async fn waiting_for_the_daily_track_costs_4_at_most_and_is_never_late() {
    costs_at_most(Workload::DailyTrack, 4).await;
}

#[tokio::test(start_paused = true)]
async fn a_game_servers_look_ups_cost_33_at_most() {
    costs_at_most(Workload::GameServer, 33).await;
}

#[tokio::test(start_paused = true)]
async fn a_cup_importers_second_process_asks_only_for_what_is_running() {
    let mut tool = Tool::start(Workload::CupImporter, &[]).await;
    assert_eq!(tool.run().await.requests, 52);
    sleep(secs(1800)).await;
    tool.world.restart(&[]).await;
    let second = tool.run().await;
    assert_eq!((second.requests, second.outcome.fewest_again), (3, 3));
}

#[tokio::test(start_paused = true)]
async fn a_record_watcher_pays_for_its_live_leaderboards_alone() {
    let mut tool = Tool::start(Workload::RecordWatcher, &[]).await;
    assert_eq!(tool.run().await.requests, 120);
    for _ in 0..12 {
        assert_eq!(tool.run().await.requests, 116);
    }
}

#[tokio::test(start_paused = true)]
async fn the_record_bots_round_costs_10_once_the_campaign_is_cached() {
    let mut tool = Tool::start(Workload::RecordBot, &[]).await;
    assert_eq!(tool.run().await.requests, 11);
    let next = tool.run().await;
    assert_eq!((next.requests, next.outcome.fewest_again), (10, 10));
}

#[tokio::test(start_paused = true)]
async fn a_page_with_a_deadline_is_answered_at_once_when_the_cache_has_filled() {
    let file = rules(STALE_TOPS);
    let settings = [("routes_file", file.to_str().unwrap())];
    let mut tool = Tool::start(Workload::PageWithDeadline, &settings).await;
    // Thirty fit in before the first deadline, and the rest are fetched all the same.
    assert_eq!(tool.run().await.outcome.late, 70);
    sleep(secs(120)).await;
    let mut refreshed = HashSet::new();
    for _ in 0..3 {
        let cost = tool.run().await;
        assert_eq!((cost.outcome.late, cost.took), (0, Duration::ZERO));
        sleep(secs(60)).await;
        refreshed.extend(tool.world.nadeo.calls().into_iter().map(|seen| seen.target));
    }
    assert_eq!(refreshed.len(), 100, "none is left stale");
}
