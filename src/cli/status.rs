//! `nadeo-proxy status`: the running proxy's status, as a short table.

use std::time::Duration;

use serde_json::Value;

use super::client::ProxyClient;
use super::{CommandError, say, table};
use crate::clock::format_duration;
use crate::config::Layers;

const CALLERS_SHOWN: usize = 5;
const ROUTES_SHOWN: usize = 5;

pub(super) async fn run(layers: &Layers, json: bool) -> Result<(), CommandError> {
    let status = ProxyClient::new(layers)?
        .get("/_proxy/status")
        .await
        .map_err(|error| CommandError::Failed(error.to_string()))?;
    say(if json {
        format!("{status:#}")
    } else {
        table(&rows(&status)) + &suggestions(&status)
    });
    Ok(())
}

fn rows(status: &Value) -> Vec<Vec<String>> {
    let budget = &status["budget"];
    let counters = &status["counters"];
    let mut rows = vec![row("State", state(status))];
    if status["account"].is_object() {
        rows.push(row("Account", account(&status["account"])));
    }
    for token in each(&status["tokens"]) {
        rows.push(row(text(&token["audience"]), token_state(token)));
    }
    rows.push(row("Pace", pace(budget)));
    if budget["replicas"].is_object() {
        rows.push(row("Replicas", replicas(&budget["replicas"])));
    }
    let queue = format!("{} waiting", status["queue"]["waiting"]);
    rows.push(row("Queue", queue));
    rows.push(row("Requests", requests(counters)));
    rows.push(row("Saved", saved(counters)));
    for caller in each(&status["callers"]).take(CALLERS_SHOWN) {
        rows.push(row("Caller", caller_counts(caller)));
    }
    for route in each(&status["routes"]).take(ROUTES_SHOWN) {
        rows.push(row("Route", route_counts(route)));
    }
    for problem in each(&status["problems"]) {
        rows.push(row("Problem", text(problem)));
    }
    rows
}

fn row(name: &str, value: impl Into<String>) -> Vec<String> {
    vec![name.to_owned(), value.into()]
}

fn state(status: &Value) -> String {
    let state = if status["ready"] == true {
        "ready"
    } else {
        "not ready"
    };
    if status["demo"] == true {
        return format!("{state} (a demo, with simulated data)");
    }
    state.to_owned()
}

fn account(account: &Value) -> String {
    let kind = if account["usage"] == "Server" {
        "server account"
    } else {
        "user account"
    };
    format!(
        "{} ({kind}) {}",
        text(&account["name"]),
        text(&account["id"])
    )
}

fn token_state(token: &Value) -> String {
    let renews = countdown("renews", &token["renews_in_seconds"]);
    let expires = countdown("expires", &token["expires_in_seconds"]);
    format!("{}{renews}{expires}", text(&token["state"]))
}

fn countdown(verb: &str, seconds: &Value) -> String {
    let Some(seconds) = seconds.as_u64() else {
        return String::new();
    };
    let span = format_duration(Duration::from_secs(seconds));
    format!(", {verb} in {span}")
}

fn pace(budget: &Value) -> String {
    let Some(rate) = rounded(&budget["rate"]) else {
        return "no limit".into();
    };
    let Some(slow) = rounded(&budget["sustained_rate"]) else {
        return "no limit".into();
    };
    let used = budget["burst_used"].as_f64().unwrap_or_default() * 100.0;
    format!("{rate} a second, easing to {slow}; {used:.0}% of the burst used")
}

fn rounded(rate: &Value) -> Option<f64> {
    Some((rate.as_f64()? * 1000.0).round() / 1000.0)
}

fn replicas(replicas: &Value) -> String {
    let redis = if replicas["connected"] == true {
        "up"
    } else {
        "away"
    };
    format!("{}, Redis is {redis}", replicas["count"])
}

fn requests(counters: &Value) -> String {
    format!(
        "{} asked, {} sent to Nadeo, {} refused, {} failed",
        counters["asked"], counters["sent"], counters["refused"], counters["failed"]
    )
}

fn saved(counters: &Value) -> String {
    format!(
        "{} by the cache, {} by sharing, {} by merging",
        counters["saved_by_cache"], counters["saved_by_sharing"], counters["saved_by_merging"]
    )
}

fn caller_counts(caller: &Value) -> String {
    format!(
        "{}: {} waiting, {} asked, {} sent",
        text(&caller["name"]),
        caller["waiting"],
        caller["asked"],
        caller["forwarded"]
    )
}

fn route_counts(route: &Value) -> String {
    let name = text(&route["route"]);
    format!("{name}: {} asked, {} sent", route["asked"], route["sent"])
}

/// Below the table, and as comments, so that all of it can be pasted.
fn suggestions(status: &Value) -> String {
    let paragraph = |suggestion: &Value| {
        let rule = text(&suggestion["rule"]).trim_end();
        format!(
            "\n\n# {} requests repeated a recent URL. If older answers will do, add this to `routes_file`:\n{}",
            suggestion["repeats"],
            rule.replace(|c: char| c.is_control() && c != '\n', "?")
        )
    };
    each(&status["suggested_rules"]).map(paragraph).collect()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn each(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}
