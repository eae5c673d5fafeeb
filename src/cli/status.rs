//! `nadeo-proxy status`: the running proxy's status, as a short table.

use std::time::Duration;

use serde_json::Value;

use super::client::ProxyClient;
use super::{CommandError, say, table};
use crate::clock::format_duration;
use crate::config::Layers;

const CALLERS_SHOWN: usize = 5;

pub(super) async fn run(layers: &Layers, json: bool) -> Result<(), CommandError> {
    let status = ProxyClient::new(layers)?
        .get("/_proxy/status")
        .await
        .map_err(|error| CommandError::Failed(error.to_string()))?;
    say(if json {
        format!("{status:#}")
    } else {
        table(&rows(&status))
    });
    Ok(())
}

fn rows(status: &Value) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    let mut row = |name: &str, value: String| rows.push(vec![name.to_owned(), value]);
    let (account, budget, counters) = (&status["account"], &status["budget"], &status["counters"]);

    let demo = if status["demo"] == true {
        " (a demo, with simulated data)"
    } else {
        ""
    };
    row(
        "State",
        format!(
            "{}{demo}",
            if status["ready"] == true {
                "ready"
            } else {
                "not ready"
            }
        ),
    );
    if account.is_object() {
        row(
            "Account",
            format!(
                "{} ({}) {}",
                text(&account["name"]),
                if account["usage"] == "Server" {
                    "server account"
                } else {
                    "user account"
                },
                text(&account["id"])
            ),
        );
    }
    for token in each(&status["tokens"]) {
        let time = |verb: &str, field: &str| {
            token[field].as_u64().map(|seconds| {
                format!(
                    ", {verb} in {}",
                    format_duration(Duration::from_secs(seconds))
                )
            })
        };
        let times = [
            time("renews", "renews_in_seconds"),
            time("expires", "expires_in_seconds"),
        ]
        .map(Option::unwrap_or_default);
        row(
            text(&token["audience"]),
            format!("{}{}", text(&token["state"]), times.concat()),
        );
    }
    let pace = |name: &str| {
        budget[name]
            .as_f64()
            .map(|rate| (rate * 1000.0).round() / 1000.0)
    };
    let used = budget["burst_used"].as_f64().unwrap_or_default() * 100.0;
    let limits = pace("rate").zip(pace("sustained_rate"));
    row(
        "Pace",
        limits.map_or("no limit".into(), |(rate, slow)| {
            format!("{rate} a second, easing to {slow}; {used:.0}% of the burst used")
        }),
    );
    if let Some(replicas) = budget["replicas"].as_object() {
        row(
            "Replicas",
            format!(
                "{}, Redis is {}",
                replicas["count"],
                if replicas["connected"] == true {
                    "up"
                } else {
                    "away"
                }
            ),
        );
    }
    row("Queue", format!("{} waiting", status["queue"]["waiting"]));
    row(
        "Requests",
        format!(
            "{} asked, {} sent to Nadeo, {} refused, {} failed",
            counters["asked"], counters["sent"], counters["refused"], counters["failed"]
        ),
    );
    row(
        "Saved",
        format!(
            "{} by the cache, {} by sharing, {} by merging",
            counters["saved_by_cache"], counters["saved_by_sharing"], counters["saved_by_merging"]
        ),
    );
    for caller in each(&status["callers"]).take(CALLERS_SHOWN) {
        row(
            "Caller",
            format!(
                "{}: {} waiting, {} asked, {} sent",
                text(&caller["name"]),
                caller["waiting"],
                caller["asked"],
                caller["forwarded"]
            ),
        );
    }
    for problem in each(&status["problems"]) {
        row("Problem", text(problem).to_owned());
    }
    rows
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn each(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}
