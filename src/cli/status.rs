//! `nadeo-proxy status`: the running proxy's status, as a short table.

use std::time::Duration;

use super::client::{ClientError, ProxyClient};
use super::console::{say, table};
use super::error::CommandError;
use crate::admin::STATUS_PATH;
use crate::admin::report::{
    Account, Caller, Client, ClientKind, Counters, Pace, Queue, Replicas, Status, Suggestion, Token,
};
use crate::budget::OTHERS;
use crate::clock::format_duration;
use crate::config::Layers;

const CALLERS_SHOWN: usize = 5;
const ROUTES_SHOWN: usize = 5;

pub(super) async fn run(layers: &Layers, json: bool) -> Result<(), CommandError> {
    let running = ProxyClient::new(layers)?;
    let failed = |error: ClientError| CommandError::Failed(error.to_string());
    if json {
        // As it came, with any fields of a later release.
        let status = running.get(STATUS_PATH).await.map_err(failed)?;
        say(format_args!("{status:#}"));
    } else {
        let status = running.status(None).await.map_err(failed)?;
        let rules: String = status.suggested_rules.iter().map(suggestion).collect();
        say(table(&rows(&status)) + &rules);
    }
    Ok(())
}

fn rows(status: &Status) -> Vec<Vec<String>> {
    let mut rows = vec![row("State", state(status))];
    if let Some(seconds) = status.uptime_seconds {
        rows.push(row("Started", format!("{} ago", span(seconds))));
    }
    rows.extend(status.account.as_ref().map(account));
    rows.extend(status.tokens.iter().map(token));
    rows.push(row("Pace", pace(&status.budget)));
    rows.extend(status.budget.replicas.as_ref().map(replicas));
    rows.push(row("Queue", queue(&status.queue)));
    rows.push(row("Requests", requests(&status.counters)));
    rows.push(row("Sent", sent(&status.counters)));
    rows.push(row("Saved", saved(&status.counters)));
    rows.extend(callers(status));
    rows.extend(clients(&status.clients));
    rows.extend(routes(status));
    rows.extend(status.problems.iter().map(|text| row("Problem", text)));
    rows
}

fn row(name: &str, value: impl Into<String>) -> Vec<String> {
    vec![name.to_owned(), value.into()]
}

fn state(status: &Status) -> String {
    let state = if status.ready { "ready" } else { "not ready" };
    if status.demo {
        return format!("{state} (a demo, with simulated data)");
    }
    state.to_owned()
}

fn account(account: &Account) -> Vec<String> {
    let kind = if account.is_server() {
        "server"
    } else {
        "user"
    };
    let Account { id, name, .. } = account;
    row("Account", format!("{name} ({kind} account) {id}"))
}

fn token(token: &Token) -> Vec<String> {
    let renews = countdown("renews", token.renews_in_seconds);
    let expires = countdown("expires", token.expires_in_seconds);
    let state = token.state.name();
    row(&token.audience, format!("{state}{renews}{expires}"))
}

fn countdown(verb: &str, seconds: Option<u64>) -> String {
    seconds.map_or_else(String::new, |left| format!(", {verb} in {}", span(left)))
}

fn pace(pace: &Pace) -> String {
    let Some((rate, slow)) = pace.rate.zip(pace.sustained_rate) else {
        return "no limit".into();
    };
    let [rate, slow] = [rate, slow].map(|rate| (rate * 1000.0).round() / 1000.0);
    let used = pace.burst_used * 100.0;
    format!("{rate} a second, easing to {slow}; {used:.0}% of the burst used")
}

fn replicas(replicas: &Replicas) -> Vec<String> {
    let redis = if replicas.connected { "up" } else { "away" };
    row("Replicas", format!("{}, Redis is {redis}", replicas.count))
}

fn queue(queue: &Queue) -> String {
    match (queue.waiting, queue.wait_seconds) {
        (0, _) => "0 waiting".into(),
        (waiting, seconds) => format!("{waiting} waiting, about {} to clear", span(seconds)),
    }
}

fn requests(counters: &Counters) -> String {
    let mut line = format!(
        "{} asked, {} sent to Nadeo, {} refused, {} failed",
        counters.asked, counters.sent, counters.refused, counters.failed
    );
    line += &unless_zero(counters.hung_up, "given up by their callers");
    line += &unless_zero(counters.nadeo_errors, "got an error from Nadeo");
    line += &unless_zero(counters.nadeo_refusals, "refused by Nadeo");
    line + &unless_zero(counters.old_copies, "got an old copy")
}

fn sent(counters: &Counters) -> String {
    format!(
        "{} for callers, {} for logins, {} for probes",
        counters.sent_for_callers(),
        counters.logins,
        counters.probes
    )
}

fn saved(counters: &Counters) -> String {
    let line = format!(
        "{}: {} by the cache, {} by sharing, {} by merging",
        counters.saved,
        counters.saved_by_cache,
        counters.saved_by_sharing,
        counters.saved_by_merging
    );
    match counters.refreshes {
        0 => line,
        refreshes => format!("{line}, less {refreshes} refreshes"),
    }
}

fn callers(status: &Status) -> Vec<Vec<String>> {
    let totals = &status.last_minutes;
    let mut waiting = status.queue.callers_waiting;
    let mut asked = totals.asked;
    let mut sent = totals.sent_for_callers();
    let mut rows = Vec::new();
    let named = status.callers.iter().filter(|it| &*it.name != OTHERS);
    for shown in named.take(CALLERS_SHOWN) {
        waiting = waiting.saturating_sub(shown.waiting);
        asked = asked.saturating_sub(shown.asked);
        sent = sent.saturating_sub(shown.sent);
        rows.push(caller(shown));
    }
    if waiting > 0 || asked + sent > 0 {
        let waiting = unless_zero(waiting as u64, "waiting");
        let line = format!("{OTHERS}: {asked} asked, {sent} sent{waiting}");
        rows.push(row("Caller", line));
    }
    rows
}

fn caller(caller: &Caller) -> Vec<String> {
    let line = format!(
        "{}: {} waiting, {} asked, {} sent",
        caller.name, caller.waiting, caller.asked, caller.sent
    );
    row("Caller", line + &unless_zero(caller.hung_up, "given up"))
}

fn clients(clients: &[Client]) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    let is_named = |client: &Client| !matches!(client.kind, ClientKind::Owner | ClientKind::Other);
    if !clients.iter().any(is_named) {
        return rows;
    }
    for client in clients {
        let line = format!(
            "{}: {} asked, {} sent, {} refused",
            client.name, client.asked, client.sent, client.refused
        );
        rows.push(row("Client", line));
        if let Some(refusal) = &client.last_refusal {
            let line = format!(
                "last refused {} ago, {} {}: {}",
                span(refusal.seconds_ago),
                refusal.method,
                refusal.path,
                refusal.problem
            );
            rows.push(row("", line));
        }
    }
    rows
}

fn routes(status: &Status) -> Vec<Vec<String>> {
    let route = |name: &str, asked: u64, sent: u64| {
        row("Route", format!("{name}: {asked} asked, {sent} sent"))
    };
    let mut others_asked = status.counters.asked;
    let mut others_sent = status.counters.sent_for_callers();
    let mut rows = Vec::new();
    let all = status.routes.iter();
    let used = all.filter(|it| it.asked + it.sent_for_callers() > 0);
    for shown in used.take(ROUTES_SHOWN) {
        others_asked = others_asked.saturating_sub(shown.asked);
        others_sent = others_sent.saturating_sub(shown.sent_for_callers());
        rows.push(route(&shown.route, shown.asked, shown.sent_for_callers()));
    }
    if others_asked + others_sent > 0 {
        rows.push(route(OTHERS, others_asked, others_sent));
    }
    rows
}

/// Below the table, and as comments, so that all of it can be pasted.
fn suggestion(suggestion: &Suggestion) -> String {
    let Suggestion {
        repeats, max_age, ..
    } = suggestion;
    let mut text = format!(
        "\n\n# This rule would have saved {repeats} requests. If older answers will do, add it to `routes_file` and restart.\n\
         # A rule binds every caller. One tool can send `Cache-Control: max-age={max_age}` instead."
    );
    for line in suggestion.rule.lines() {
        text.push('\n');
        text += &line.replace(char::is_control, "?");
    }
    text
}

fn unless_zero(count: u64, words: &str) -> String {
    match count {
        0 => String::new(),
        count => format!(", {count} {words}"),
    }
}

fn span(seconds: u64) -> String {
    format_duration(Duration::from_secs(seconds))
}
