//! `--names`: a display name beside each field that holds a player.

use std::collections::{BTreeSet, HashMap};

use super::json::Json;
use super::requester::{Answer, Failure, Header};
use super::retry::{NO_CACHE, Retrier};
use crate::admin::report::TokenState;
use crate::cli::find::Found;
use crate::cli::typed_path::TypedPath;
use crate::config::{self, ConfigError, Layers};
use crate::nadeo::{Audience, Routes};
use crate::tokens::TokenError;

const IDS_PER_REQUEST: usize = 50;
/// Names after these go round the cache, which they would otherwise fill.
const MAX_CACHED: usize = 10_000;
const NO_STORE: Header = ("cache-control", "no-store");

/// By account ID, in lower case.
type Known = HashMap<String, Option<String>>;

pub(super) struct Names<'a> {
    player_fields: BTreeSet<String>,
    retrier: &'a Retrier<'a>,
    asked: usize,
}

/// Those of every route, since a rule names only the fields that are worth reading ahead on its own.
pub(super) fn player_fields(routes: &Routes) -> BTreeSet<String> {
    let mentions = routes.all().iter().flat_map(|route| &route.mentions);
    let players = mentions.filter(|(_, kind)| kind == "player");
    players.map(|(field, _)| field.name.clone()).collect()
}

/// A proxy that shows no status tells only at the first look-up, which is before any output too.
pub(super) fn require_application(proxy: &Found, layers: &Layers) -> Result<(), ConfigError> {
    let (is_missing, whose) = match proxy {
        Found::Own(_) => (config::credentials(layers)?.oauth.is_none(), ""),
        Found::Running(status) => {
            let is_missing = status.token_state(Audience::OAuth) == TokenState::Unconfigured;
            (is_missing, " in the running proxy")
        }
    };
    if is_missing {
        let fix = TokenError::NoApplication;
        return Err(ConfigError(format!("for --names, {fix}{whose}")));
    }
    Ok(())
}

impl<'a> Names<'a> {
    pub(super) fn new(player_fields: BTreeSet<String>, retrier: &'a Retrier<'a>) -> Self {
        Self {
            player_fields,
            retrier,
            asked: 0,
        }
    }

    pub(super) async fn add_to(&mut self, items: &mut [Json]) -> Result<(), String> {
        let mut ids = BTreeSet::new();
        self.each_unnamed(items, |players| {
            ids.extend(account_ids(players));
            None
        });
        let mut known = Known::new();
        for ids in Vec::from_iter(ids).chunks(IDS_PER_REQUEST) {
            let found = self.look_up(ids).await;
            known.extend(found.map_err(|problem| format!("cannot get the names: {problem}"))?);
        }
        self.each_unnamed(items, |players| Some(names_of(players, &known)));
        Ok(())
    }

    async fn look_up(&mut self, ids: &[String]) -> Result<Known, String> {
        let query = ids.join("&accountId[]=");
        let target = TypedPath::parse(&format!("/api/display-names?accountId[]={query}"))?;
        let cache_control = (self.asked >= MAX_CACHED).then_some(NO_STORE);
        self.asked += ids.len();
        let known = self.retrier.get(&target, cache_control, read_names).await?;
        // Some players have no name, but seldom all. Nadeo may have slipped.
        if known.is_empty() && ids.len() > 1 {
            let cache_control = cache_control.or(Some(NO_CACHE));
            return self.retrier.get(&target, cache_control, read_names).await;
        }
        Ok(known)
    }

    /// Calls `name` for each field, at any depth, that holds players and has no name beside it.
    /// What it gives is put there.
    fn each_unnamed(&self, items: &mut [Json], mut name: impl FnMut(&Json) -> Option<Json>) {
        let mut pending: Vec<_> = items.iter_mut().collect();
        while let Some(value) = pending.pop() {
            match value {
                Json::List(items) => pending.extend(items),
                Json::Object(fields) => {
                    // From the last, so that an added field moves none that is yet to come.
                    for at in (0..fields.len()).rev() {
                        if let Some(name_field) = self.missing_name_field(fields, at)
                            && let Some(names) = name(&fields[at].1)
                        {
                            fields.insert(at + 1, (name_field, names));
                        }
                    }
                    pending.extend(fields.iter_mut().map(|(_, value)| value));
                }
                _ => {}
            }
        }
    }

    fn missing_name_field(&self, fields: &[(String, Json)], at: usize) -> Option<String> {
        let (field, value) = &fields[at];
        if !self.player_fields.contains(field) || matches!(value, Json::Object(_)) {
            return None;
        }
        let name_field = format!("{}Name", field.strip_suffix("Id").unwrap_or(field));
        let is_missing = fields.iter().all(|(other, _)| *other != name_field);
        is_missing.then_some(name_field)
    }
}

fn read_names(answer: &Answer) -> Result<Known, Failure> {
    let names = match answer.body.trim_ascii() {
        _ if !answer.head.status.is_success() => None,
        // Nadeo knows none of them.
        b"[]" => Some(Known::new()),
        body => serde_json::from_slice(body).ok(),
    };
    names.ok_or_else(|| answer.failure("Nadeo's answer has no names"))
}

/// Of a field that holds one player, or a list of them.
fn account_ids(players: &Json) -> Vec<String> {
    match players {
        Json::List(players) => players.iter().filter_map(account_id).collect(),
        player => Vec::from_iter(account_id(player)),
    }
}

/// The field may hold a team's name instead, and one malformed ID fails a whole request.
fn account_id(player: &Json) -> Option<String> {
    let Json::Text(id) = player else {
        return None;
    };
    let is_uuid = id.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && id.chars().all(|c| c.is_ascii_hexdigit() || c == '-');
    is_uuid.then(|| id.to_ascii_lowercase())
}

fn names_of(players: &Json, known: &Known) -> Json {
    let name_of = |player| {
        let name = account_id(player).and_then(|id| known.get(&id)?.clone());
        name.map_or(Json::Null, Json::Text)
    };
    match players {
        Json::List(players) => Json::List(players.iter().map(name_of).collect()),
        player => name_of(player),
    }
}
