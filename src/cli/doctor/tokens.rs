//! Checks each audience's token by what the status says of it, so that no token is handled here.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::logins::Trials;
use super::reader::ApiReader;
use super::report::{Check, Finding, Report};
use crate::admin::report::{Claims, Status, Token, TokenState};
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
            report.note(check, claims(entry.claims.as_ref(), audience));
        }
    }
}

async fn status_after(trials: &Trials, reader: &mut ApiReader) -> Result<Status, Finding> {
    let started = Instant::now();
    loop {
        let status = reader.wait_for_tokens().await?;
        let lags = |audience: Audience| {
            matches!(trials[audience as usize], Some(Ok(())))
                && status.token_state(audience) == TokenState::Failing
        };
        if !Audience::ALL.into_iter().any(lags) || started.elapsed() > RELOAD_WAIT {
            return Ok(status);
        }
        sleep(RELOAD_WAIT / 40).await;
    }
}

fn token(status: &Status, audience: Audience) -> Result<&Token, Finding> {
    match status.token(audience).map(|token| (token.state, token)) {
        Some((TokenState::Ready, token)) => Ok(token),
        Some((TokenState::Unconfigured, _)) if audience == Audience::OAuth => {
            Err(Finding::not_checked(
                "no application is set; display names need `oauth_client_id` and `oauth_client_secret`",
            ))
        }
        Some((TokenState::Unconfigured, _)) => {
            Err(Finding::not_checked("no credentials are set for it"))
        }
        Some((TokenState::Renewing, _)) => Err(Finding::fail(
            "none came in time",
            "Check the network and Nadeo's status. `nadeo-proxy status` shows whether requests are paused.",
        )),
        _ => {
            // The keeper's own words, which name the fix and never quote Nadeo.
            let name = format!(" {} token", audience.name());
            let mut problems = status.problems.iter().map(String::as_str);
            let problem = problems.find(|problem| problem.contains(&name));
            Err(Finding::fail(
                problem.unwrap_or("it cannot be renewed"),
                "If it was refused or has expired, correct the credentials. Otherwise check the network and Nadeo's status.",
            ))
        }
    }
}

fn claims(claims: Option<&Claims>, audience: Audience) -> Result<(), Finding> {
    let Some(claims) = claims else {
        return Err(Finding::not_checked(
            "the running proxy is an older release",
        ));
    };
    let times = [
        claims.iat.ok_or("iat"),
        claims.rat.ok_or("rat"),
        claims.exp.ok_or("exp"),
    ];
    let detail = match times {
        [Err(name), _, _] | [_, Err(name), _] | [_, _, Err(name)] => format!("it has no `{name}`"),
        [Ok(iat), Ok(rat), Ok(exp)] if !(iat < rat && rat < exp) => {
            "`rat` is not between `iat` and `exp`".into()
        }
        _ if claims.aud.as_deref() != Some(audience.name()) => {
            "`aud` does not name its audience".into()
        }
        _ => return Ok(()),
    };
    Err(Finding::wrong_assumption(
        detail,
        "Keep `login` and `password` set: the proxy guesses when to renew, and logs in if that fails.",
    ))
}
