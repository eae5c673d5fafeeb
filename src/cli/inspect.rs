//! `nadeo-proxy inspect`: what a token says, without repeating the token.

use std::io::{IsTerminal, stdin};
use std::time::Duration;

use super::{CommandError, note, say, table};
use crate::clock::{Clock, format_duration, rfc3339};
use crate::config::{self, text};
use crate::nadeo::{Audience, Claims, pasted};

pub(super) fn run(json: bool, has_argument: bool) -> Result<(), CommandError> {
    if has_argument {
        return Err(config::Error(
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
    let show = |claims: &Claims| {
        if json {
            format!("{:#}", serde_json::json!(claims.0))
        } else {
            explain(claims, now)
        }
    };
    say(tokens
        .iter()
        .map(|token| show(&token.claims))
        .collect::<Vec<_>>()
        .join("\n\n"));
    Ok(())
}

fn explain(claims: &Claims, now: i64) -> String {
    let time = |name: &str| {
        claims.time(name).map_or("not stated".into(), |at| {
            let span = format_duration(Duration::from_secs(at.abs_diff(now)));
            format!(
                "{} ({})",
                rfc3339(at),
                if at > now {
                    format!("in {span}")
                } else {
                    format!("{span} ago")
                }
            )
        })
    };
    let account = match claims.text("usg") {
        Some("Client") => "user account",
        Some("Server") => "dedicated server account",
        _ => "account of unknown kind",
    };
    let expired = claims.time("exp").is_some_and(|at| at <= now);
    let rows = [
        (
            "Kind",
            if claims.is_refresh() {
                "refresh token"
            } else {
                "access token"
            }
            .to_owned(),
        ),
        (
            "Audience",
            claims
                .audience()
                .map(Audience::name)
                .or(claims.text("aud"))
                .unwrap_or("not stated")
                .to_owned(),
        ),
        (
            "Account",
            format!(
                "{} ({account}) {}",
                claims.text("aun").unwrap_or("unnamed"),
                claims.text("sub").unwrap_or_default()
            ),
        ),
        ("Issued", time("iat")),
        (
            "May be refreshed",
            if claims.is_refresh() {
                "when its access token may be".into()
            } else {
                time("rat")
            },
        ),
        (if expired { "Expired" } else { "Expires" }, time("exp")),
    ];
    table(&rows.map(|(name, value)| vec![name.to_owned(), value]))
}
