//! Checks each audience's token by what the status says of it, so that no token is handled here.

use std::time::Duration;

use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::logins::Trials;
use super::reader::{ApiReader, token_status};
use super::report::{Check, Finding, Report};
use crate::nadeo::Audience;
use crate::tokens::TrialError;

/// For the proxy to load the tokens that the trials have saved.
const RELOAD_WAIT: Duration = Duration::from_secs(2);

pub(super) async fn check(reader: &mut ApiReader, trials: Trials, report: &mut Report) {
    let Some(status) = report.note(Check::Proxy, status_after(&trials, reader).await) else {
        return;
    };
    for (audience, has_token, has_claims) in [
        (
            Audience::Services,
            Check::TokenCore,
            Some(Check::ClaimsCore),
        ),
        (Audience::Live, Check::TokenLive, Some(Check::ClaimsLive)),
        (Audience::OAuth, Check::TokenOAuth, None),
    ] {
        let found = match &trials[audience as usize] {
            Some(Err(TrialError::Refused(why))) => Err(Finding::fail(
                format!("the login was refused: {why}"),
                "Correct the credentials. Saved tokens may work for now, but cannot be replaced.",
            )),
            Some(Err(TrialError::Failed(why))) => Err(Finding::fail(
                format!("the login failed: {why}"),
                "Check the network and Nadeo's status.",
            )),
            Some(Ok(())) | None => token(&status, audience),
        };
        let entry = report.note(has_token, found);
        if let (Some(entry), Some(check)) = (entry, has_claims) {
            report.note(check, claims(&entry["claims"], audience));
        }
    }
}

async fn status_after(trials: &Trials, reader: &mut ApiReader) -> Result<Value, Finding> {
    let started = Instant::now();
    loop {
        let status = reader.wait_for_tokens().await?;
        let lags = |audience: Audience| {
            matches!(trials[audience as usize], Some(Ok(())))
                && token_status(&status, audience)["state"] == "failing"
        };
        if !Audience::ALL.into_iter().any(lags) || started.elapsed() > RELOAD_WAIT {
            return Ok(status);
        }
        sleep(RELOAD_WAIT / 40).await;
    }
}

fn token(status: &Value, audience: Audience) -> Result<&Value, Finding> {
    let entry = token_status(status, audience);
    match entry["state"].as_str() {
        Some("ready") => Ok(entry),
        Some("unconfigured") if audience == Audience::OAuth => Err(Finding::not_checked(
            "no application is set; display names need `oauth_client_id` and `oauth_client_secret`",
        )),
        Some("unconfigured") => Err(Finding::not_checked("no credentials are set for it")),
        Some("renewing") => Err(Finding::fail(
            "none came in time",
            "Check the network and Nadeo's status. `nadeo-proxy status` shows whether requests are paused.",
        )),
        _ => {
            // The keeper's own words, which name the fix and never quote Nadeo.
            let name = format!(" {} token", audience.name());
            let problems = status["problems"].as_array().into_iter().flatten();
            let problem = problems
                .filter_map(Value::as_str)
                .find(|problem| problem.contains(&name));
            Err(Finding::fail(
                problem.unwrap_or("it cannot be renewed"),
                "If it was refused or has expired, correct the credentials. Otherwise check the network and Nadeo's status.",
            ))
        }
    }
}

fn claims(claims: &Value, audience: Audience) -> Result<(), Finding> {
    if claims.is_null() {
        return Err(Finding::not_checked(
            "the running proxy is an older release",
        ));
    }
    let detail = match ["iat", "rat", "exp"].map(|name| claims[name].as_i64().ok_or(name)) {
        [Err(name), _, _] | [_, Err(name), _] | [_, _, Err(name)] => format!("it has no `{name}`"),
        [Ok(iat), Ok(rat), Ok(exp)] if !(iat < rat && rat < exp) => {
            "`rat` is not between `iat` and `exp`".into()
        }
        _ if claims["aud"] != audience.name() => "`aud` does not name its audience".into(),
        _ => return Ok(()),
    };
    Err(Finding::wrong_assumption(
        detail,
        "Keep `login` and `password` set: the proxy guesses when to renew, and logs in if that fails.",
    ))
}
