//! What the command line asks of `get`, checked before anything is sent.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use clap::ArgMatches;
use http::Method;
use serde::de::IgnoredAny;

use super::names;
use super::pages::Pages;
use crate::cli::typed_path::TypedPath;
use crate::config::{self, ConfigError, Layers};
use crate::nadeo::{Route, Routes};

/// What `http::Uri` holds.
const MAX_TARGET: usize = u16::MAX as usize - 1;
const MAX_DATA_MIB: u64 = 16;

pub(super) struct Job {
    pub(super) target: TypedPath,
    /// With `--all` or `--limit`.
    pub(super) pages: Option<Pages>,
    /// With `--names`.
    pub(super) player_fields: Option<BTreeSet<String>>,
    pub(super) is_csv: bool,
    pub(super) output: Option<PathBuf>,
    pub(super) data: Option<Bytes>,
    pub(super) max_wait: Duration,
}

impl Job {
    pub(super) fn new(flags: &ArgMatches, layers: &Layers) -> Result<Self, ConfigError> {
        let path: &String = flags.get_one("path").expect("the path is required");
        let target = target(path).map_err(ConfigError)?;
        let limit = flags.get_one("limit").copied();
        let mut pages = None;
        if flags.get_flag("all") || limit.is_some() {
            pages = Some(Pages::new(target.clone(), limit).map_err(ConfigError)?);
        }
        let is_csv = flags.get_flag("csv");
        if is_csv && pages.is_none() {
            let problem = "--csv writes a row for each item of a list; add --all or --limit";
            return Err(ConfigError(problem.into()));
        }
        let mut player_fields = None;
        if flags.get_flag("names") {
            player_fields = Some(names::player_fields(&config::routes(layers)?));
        }
        let mut data = None;
        if let Some(argument) = flags.get_one::<String>("data") {
            check_only_reads(&target, &config::routes(layers)?).map_err(ConfigError)?;
            data = Some(read_data(argument).map_err(ConfigError)?);
        }
        Ok(Self {
            target,
            pages,
            player_fields,
            is_csv,
            output: flags.get_one("output").cloned(),
            data,
            max_wait: layers.get("max_wait").parse(config::duration)?,
        })
    }

    pub(super) fn method(&self) -> Method {
        match self.data {
            Some(_) => Method::POST,
            None => Method::GET,
        }
    }
}

fn target(text: &str) -> Result<TypedPath, String> {
    let target = TypedPath::parse(text)?;
    if target.path == "/" {
        return Err("give a path, such as /zones/; `nadeo-proxy routes` lists them".into());
    }
    if let Some(placeholder) = target.path.split('/').find(|part| part.starts_with('{')) {
        return Err(format!(
            "put a value in place of {placeholder}; `nadeo-proxy routes PATH` shows an example"
        ));
    }
    if target.path_and_query().len() > MAX_TARGET {
        return Err("the path is over the limit of 64 KiB, which is about 1,300 IDs; split them over several runs. For players' names, add --names to the `get` that gave you their IDs".into());
    }
    Ok(target)
}

/// Whether a POST there only reads. A login changes nothing either, but its answer is a token.
pub(in crate::cli) fn takes_data(route: &Route) -> bool {
    route.terms.reads && &*route.template != "/api/access_token"
}

fn check_only_reads(target: &TypedPath, routes: &Routes) -> Result<(), String> {
    if takes_data(routes.find(target.origin.api(), &target.path)) {
        return Ok(());
    }
    let reading = routes.all().iter().filter(|route| takes_data(route));
    let paths: Vec<_> = reading.map(|route| &*route.template).collect();
    Err(format!(
        "`get` never writes, so --data is only for the POSTs that read: {}. Send any other to the running proxy, with curl",
        paths.join(", ")
    ))
}

fn read_data(argument: &str) -> Result<Bytes, String> {
    let text = match argument.strip_prefix('@') {
        None => Ok(argument.to_owned()),
        Some("-") => read_text(io::stdin()),
        Some(path) => File::open(path).and_then(read_text),
    };
    let text = text.map_err(|error| format!("cannot read --data {argument}: {error}"))?;
    // Windows' editors begin a file with a byte order mark.
    let text = text.trim_start_matches('\u{feff}');
    serde_json::from_str::<IgnoredAny>(text).map_err(|error| {
        format!("--data is not JSON ({error}); if your shell drops its quotes, save it in a file and give @FILE")
    })?;
    Ok(text.to_owned().into())
}

fn read_text(source: impl Read) -> io::Result<String> {
    let mut limited = source.take((MAX_DATA_MIB << 20) + 1);
    let text = io::read_to_string(&mut limited)?;
    if limited.limit() == 0 {
        return Err(io::Error::other(format!("it is over {MAX_DATA_MIB} MiB")));
    }
    Ok(text)
}
