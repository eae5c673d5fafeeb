//! `nadeo-proxy inspect`: what a token says, without repeating the token.

use std::io::{IsTerminal, stdin};
use std::time::Duration;

use super::console::{note, say, table};
use super::error::CommandError;
use crate::clock::{Clock, format_duration, rfc3339};
use crate::config::{self, text};
use crate::nadeo::{Audience, Claims, pasted};

pub(super) fn run(json: bool, has_argument: bool) -> Result<(), CommandError> {
    if has_argument {
        return Err(config::ConfigError(
            "give the token on standard input, where other users cannot read it: nadeo-proxy inspect < FILE"
                .into(),
        )
        .into());
    }
    if stdin().is_terminal() {
        note("Paste the token, then press Enter and Ctrl-D (Ctrl-Z on Windows).");
    }
    let text = text::read(stdin())
        .map_err(|why| CommandError::Failed(format!("cannot read standard input: {why}")))?;
    let tokens = pasted::tokens(&text)
        .map_err(|why| CommandError::Failed(format!("standard input {why}")))?;
    let now = Clock::system().unix_seconds();
    let shown: Vec<String> = tokens
        .iter()
        .map(|token| show(&token.claims, json, now))
        .collect();
    say(shown.join("\n\n"));
    Ok(())
}

fn show(claims: &Claims, json: bool, now: i64) -> String {
    if json {
        return format!("{:#}", serde_json::json!(claims.0));
    }
    explain(claims, now)
}

fn explain(claims: &Claims, now: i64) -> String {
    let kind = if claims.is_refresh() {
        "refresh token"
    } else {
        "access token"
    };
    let audience = claims.audience().map(Audience::name).or(claims.text("aud"));
    let refreshable = if claims.is_refresh() {
        "when its access token may be".into()
    } else {
        time(claims, "rat", now)
    };
    let expired = claims.time("exp").is_some_and(|at| at <= now);
    let expiry = if expired { "Expired" } else { "Expires" };
    table(&[
        row("Kind", kind),
        row("Audience", audience.unwrap_or("not stated")),
        row("Account", account(claims)),
        row("Issued", time(claims, "iat", now)),
        row("May be refreshed", refreshable),
        row(expiry, time(claims, "exp", now)),
    ])
}

fn account(claims: &Claims) -> String {
    let kind = match claims.text("usg") {
        Some("Client") => "user account",
        Some("Server") => "dedicated server account",
        _ => "account of unknown kind",
    };
    let name = claims.text("aun").unwrap_or("unnamed");
    let id = claims.text("sub").unwrap_or_default();
    format!("{name} ({kind}) {id}")
}

fn time(claims: &Claims, name: &str, now: i64) -> String {
    let Some(at) = claims.time(name) else {
        return "not stated".into();
    };
    let span = format_duration(Duration::from_secs(at.abs_diff(now)));
    if at > now {
        return format!("{} (in {span})", rfc3339(at));
    }
    format!("{} ({span} ago)", rfc3339(at))
}

fn row(name: &str, value: impl Into<String>) -> Vec<String> {
    vec![name.to_owned(), value.into()]
}
