//! `nadeo-proxy status`: the running proxy's status, as a short table.

use std::time::Duration;

use serde_json::Value;

use super::client::ProxyClient;
use super::console::{say, table};
use super::error::CommandError;
use crate::budget::OTHERS;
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
    // An earlier release does not tell them apart.
    if counters["logins"].is_u64() {
        rows.push(row("Sent", sent(counters)));
    }
    rows.push(row("Saved", saved(counters)));
    rows.extend(callers(status));
    rows.extend(clients(status));
    rows.extend(routes(status));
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
    let mut line = format!(
        "{} asked, {} sent to Nadeo, {} refused, {} failed",
        counters["asked"], counters["sent"], counters["refused"], counters["failed"]
    );
    line += &unless_zero(&counters["hung_up"], "given up by their callers");
    line + &unless_zero(&counters["nadeo_errors"], "got an error from Nadeo")
}

fn sent(counters: &Value) -> String {
    format!(
        "{} for callers, {} for logins, {} for probes",
        for_callers(counters),
        number(&counters["logins"]),
        number(&counters["probes"])
    )
}

fn saved(counters: &Value) -> String {
    let ways = format!(
        "{} by the cache, {} by sharing, {} by merging",
        counters["saved_by_cache"], counters["saved_by_sharing"], counters["saved_by_merging"]
    );
    match (counters["saved"].as_u64(), number(&counters["refreshes"])) {
        (None, _) => ways,
        (Some(saved), 0) => format!("{saved}: {ways}"),
        (Some(saved), refreshes) => format!("{saved}: {ways}, less {refreshes} refreshes"),
    }
}

fn callers(status: &Value) -> Vec<Vec<String>> {
    let named = each(&status["callers"]).filter(|caller| caller["name"] != OTHERS);
    let shown: Vec<_> = named.take(CALLERS_SHOWN).collect();
    let counts = |caller: &&Value| {
        // An earlier release has only `forwarded`.
        let sent = caller.get("sent").unwrap_or(&caller["forwarded"]);
        let line = format!(
            "{}: {} waiting, {} asked, {sent} sent{}",
            text(&caller["name"]),
            caller["waiting"],
            caller["asked"],
            unless_zero(&caller["hung_up"], "given up")
        );
        row("Caller", line)
    };
    let mut rows: Vec<_> = shown.iter().map(counts).collect();
    rows.extend(others("Caller", &status["last_minutes"], &shown));
    rows
}

fn clients(status: &Value) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    let is_named = |client: &Value| !matches!(text(&client["kind"]), "owner" | "other");
    if !each(&status["clients"]).any(is_named) {
        return rows;
    }
    for client in each(&status["clients"]) {
        let line = format!(
            "{}: {} asked, {} sent, {} refused",
            text(&client["name"]),
            client["asked"],
            client["sent"],
            client["refused"]
        );
        rows.push(row("Client", line));
        let refusal = &client["last_refusal"];
        if refusal.is_object() {
            let line = format!(
                "last refused {} ago, {} {}: {}",
                format_duration(Duration::from_secs(number(&refusal["seconds_ago"]))),
                text(&refusal["method"]),
                text(&refusal["path"]),
                text(&refusal["problem"])
            );
            rows.push(row("", line));
        }
    }
    rows
}

fn routes(status: &Value) -> Vec<Vec<String>> {
    let used = each(&status["routes"]).filter(|it| number(&it["asked"]) + for_callers(it) > 0);
    let shown: Vec<_> = used.take(ROUTES_SHOWN).collect();
    let counts = |route: &&Value| {
        let name = text(&route["route"]);
        let sent = for_callers(route);
        row(
            "Route",
            format!("{name}: {} asked, {sent} sent", route["asked"]),
        )
    };
    let mut rows: Vec<_> = shown.iter().map(counts).collect();
    rows.extend(others("Route", &status["counters"], &shown));
    rows
}

/// What the rows that are `shown` leave of `totals`.
fn others(name: &str, totals: &Value, shown: &[&Value]) -> Option<Vec<String>> {
    let rest = |count: fn(&Value) -> u64| {
        count(totals).saturating_sub(shown.iter().copied().map(count).sum())
    };
    let asked = rest(|counts| number(&counts["asked"]));
    let sent = rest(for_callers);
    (asked + sent > 0).then(|| row(name, format!("{OTHERS}: {asked} asked, {sent} sent")))
}

/// `sent`, without the proxy's own requests.
fn for_callers(counts: &Value) -> u64 {
    let own = number(&counts["logins"]) + number(&counts["probes"]);
    number(&counts["sent"]).saturating_sub(own)
}

fn unless_zero(count: &Value, words: &str) -> String {
    match number(count) {
        0 => String::new(),
        count => format!(", {count} {words}"),
    }
}

/// Below the table, and as comments, so that all of it can be pasted.
fn suggestions(status: &Value) -> String {
    let paragraph = |suggestion: &Value| {
        let mut lines = vec![
            format!(
                "# This rule would have saved {} requests. If older answers will do, add it to `routes_file` and restart.",
                suggestion["repeats"]
            ),
            "# A rule binds every caller.".into(),
        ];
        if let Some(seconds) = suggestion["max_age"].as_u64() {
            lines[1] += &format!(" One tool can send `Cache-Control: max-age={seconds}` instead.");
        }
        let rule = text(&suggestion["rule"]).lines();
        lines.extend(rule.map(|line| line.replace(char::is_control, "?")));
        format!("\n\n{}", lines.join("\n"))
    };
    each(&status["suggested_rules"]).map(paragraph).collect()
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or_default()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn each(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}
