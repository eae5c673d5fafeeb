//! `nadeo-proxy doctor`: tries the set-up, and the assumptions in docs/reference/nadeo.md that reading can check.
//!
//! The report is meant to be pasted, so it quotes no setting and no answer, and no log is started.

mod lifetimes;
mod lists;
mod logins;
mod reader;
mod report;
mod set_up;
mod tokens;

use std::process::ExitCode;

use self::reader::ApiReader;
use self::report::{Check, Report};
use super::client::ProxyClient;
use super::console::say;
use super::error::CommandError;
use super::find::{Found, find_or_start};
use crate::config::{self, Config, Layers};
use crate::nadeo::Api;

/// The present month may have only one track so far.
const MONTHS: &str = "/api/token/campaign/month?length=2&offset=0";
const COMPETITIONS: &str = "/api/competitions?length=10&offset=0";

pub(super) async fn run(layers: Result<Layers, config::ConfigError>, json: bool) -> ExitCode {
    let mut report = Report::default();
    let config = layers.and_then(|mut layers| {
        // No tool connects, so no CA is to be made.
        layers.reset("intercept");
        Config::new(layers)
    });
    let config = config.map_err(|error| set_up::bad_settings(&error));
    if let Some(config) = report.note(Check::Settings, config) {
        examine(&config, &mut report).await;
    }
    if json {
        say(format_args!("{:#}", report.json()));
    } else {
        say(report.text());
    }
    ExitCode::from(u8::from(report.has_failure()))
}

async fn examine(config: &Config, report: &mut Report) {
    let found = async {
        let running = ProxyClient::new(&config.layers)?;
        let key = running.key.clone();
        Ok((key, find_or_start(running, &config.layers).await?))
    };
    let found: Result<_, CommandError> = found.await;
    let running = match &found {
        Ok((_, (_, Found::Running(status)))) => Some(&**status),
        _ => None,
    };
    set_up::check(config, running, report);
    let (key, (proxy, found)) = match found {
        Ok(found) => found,
        // The account's own line says so.
        Err(CommandError::Usage(_)) if config.credentials.is_empty() => return,
        Err(error) => {
            report.note::<()>(Check::Proxy, Err(set_up::no_proxy(error)));
            return;
        }
    };
    if let Found::Own(app) = &found {
        app.keep_all_tokens();
        report.note(Check::Settings, set_up::can_listen(config));
    }
    report.proxy = Some(match &found {
        Found::Running(status) if status.demo => "demo",
        Found::Running(_) => "running",
        Found::Own(_) => "own",
    });

    let mut reader = ApiReader::new(proxy, key, matches!(found, Found::Own(_)));
    if report
        .note(Check::Proxy, reader.wait_for_tokens().await)
        .is_some()
    {
        let trials = logins::try_each(config, &found).await;
        tokens::check(&mut reader, trials, report).await;
        read(config, &mut reader, report).await;
    }
    if let Found::Own(mut app) = found {
        app.close().await;
    }
}

async fn read(config: &Config, reader: &mut ApiReader, report: &mut Report) {
    let mut on = async |check, api, target| report.note(check, reader.get(api, target).await);
    on(Check::ReadCore, Api::Core, Api::Core.probe_target()).await;
    let months = on(Check::ReadLive, Api::Live, MONTHS).await;
    let competitions = on(Check::ReadMeet, Api::Meet, COMPETITIONS).await;
    on(Check::ReadOAuth, Api::OAuth, Api::OAuth.probe_target()).await;

    let route = |api, target: &str| {
        let path = target.split_once('?').map_or(target, |(path, _)| path);
        config.routes.find(api, path)
    };
    if let Some(competitions) = competitions {
        let route = route(Api::Meet, COMPETITIONS);
        report.note(Check::EndDate, lifetimes::end(route, &competitions));
    }
    if let Some(months) = months {
        let route = route(Api::Live, MONTHS);
        report.note(Check::Countdown, lifetimes::countdown(route, &months));
        lists::check(config, &months, reader, report).await;
    }
}
