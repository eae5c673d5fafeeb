//! Counts what a cache would have saved on the routes that have none.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use http::uri::PathAndQuery;
use tokio::time::Instant;

use crate::nadeo::Route;
use crate::nadeo::path::segments;

/// URLs that are remembered. A new one pushes out whichever had its place.
const PLACES: usize = 4096;
/// Several times the routes that Nadeo has.
const MAX_GROUPS: usize = 512;
const MAX_PATH: usize = 200;
const LIFETIMES: [Duration; 4] = [
    Duration::from_mins(1),
    Duration::from_mins(5),
    Duration::from_mins(30),
    Duration::from_hours(1),
];
const MIN_SAVED: u64 = 3;

/// For each lifetime, whether a copy would have answered.
type Hits = [bool; LIFETIMES.len()];

#[derive(Default)]
pub(crate) struct Repeats {
    first: Option<Instant>,
    places: Vec<SeenUrl>,
    /// By a digest of the route and the path's words.
    groups: HashMap<u64, PathGroup>,
}

#[derive(Clone, Copy, Default)]
struct SeenUrl {
    /// A digest, since a query may hold what is not to be shown.
    url: u64,
    /// For each lifetime, when its copy would have been fetched, in seconds after `first`.
    fetched: [u32; LIFETIMES.len()],
}

/// The paths that differ only in their IDs. A label such as `/api/token/club/*` has many groups.
struct PathGroup {
    route: Arc<Route>,
    all: WouldSave,
    /// The first path that was repeated, and its own part of `all`.
    example: Option<(String, WouldSave)>,
}

#[derive(Default)]
struct WouldSave {
    sent: u64,
    by_lifetime: [u64; LIFETIMES.len()],
}

#[derive(Clone, Copy)]
pub(crate) struct Saving {
    pub(crate) lifetime: Duration,
    pub(crate) requests: u64,
}

/// A group that is worth a rule.
pub(crate) struct Repeated {
    pub(crate) route: Arc<Route>,
    pub(crate) saving: Saving,
    /// One of its paths, with no prefix or query.
    pub(crate) path: String,
    /// Set if that path is worth a rule by itself.
    pub(crate) saving_on_path: Option<Saving>,
}

impl Repeats {
    /// A write that would have outdated the copy gives the route another `generation`.
    pub(super) fn count(
        &mut self,
        route: &Arc<Route>,
        generation: u64,
        target: &PathAndQuery,
        now: Instant,
    ) {
        let url = FixedState::default().hash_one((route.id, generation, target.as_str()));
        let hits = self.hits(url, now);
        let path = target.path();
        let digest = group_digest(route, path);
        if self.groups.len() == MAX_GROUPS && !self.groups.contains_key(&digest) {
            return;
        }
        let group = self.groups.entry(digest).or_insert_with(|| PathGroup {
            route: Arc::clone(route),
            all: WouldSave::default(),
            example: None,
        });
        group.all.count(hits);
        if group.example.is_none() && hits.contains(&true) && path.len() <= MAX_PATH {
            group.example = Some((path.to_owned(), WouldSave::default()));
        }
        if let Some((example, savings)) = &mut group.example
            && example == path
        {
            savings.count(hits);
        }
    }

    fn hits(&mut self, url: u64, now: Instant) -> Hits {
        let second = (now - *self.first.get_or_insert(now)).as_secs() as u32;
        self.places.resize(PLACES, SeenUrl::default());
        let place = &mut self.places[url as usize % PLACES];
        let is_known = place.url == url;
        place.url = url;
        std::array::from_fn(|index| {
            let age = u64::from(second.saturating_sub(place.fetched[index]));
            let is_hit = is_known && age < LIFETIMES[index].as_secs();
            if !is_hit {
                place.fetched[index] = second;
            }
            is_hit
        })
    }

    pub(crate) fn worth_a_rule(&self) -> Vec<Repeated> {
        let repeated = |group: &PathGroup| {
            let saving = group.all.best()?;
            let (path, on_path) = group.example.as_ref()?;
            Some(Repeated {
                route: Arc::clone(&group.route),
                saving,
                path: path.clone(),
                saving_on_path: on_path.best(),
            })
        };
        self.groups.values().filter_map(repeated).collect()
    }
}

impl WouldSave {
    fn count(&mut self, hits: Hits) {
        self.sent += 1;
        for (saved, is_hit) in self.by_lifetime.iter_mut().zip(hits) {
            *saved += u64::from(is_hit);
        }
    }

    /// The shortest lifetime that saves a third of what was sent.
    fn best(&self) -> Option<Saving> {
        let mut choices = self.by_lifetime.into_iter().zip(LIFETIMES);
        let (requests, lifetime) =
            choices.find(|(saved, _)| *saved >= MIN_SAVED && saved * 3 >= self.sent)?;
        Some(Saving { lifetime, requests })
    }
}

/// A guess at the documented route, which spares each request a look-up in the catalogue.
fn group_digest(route: &Route, path: &str) -> u64 {
    let mut hasher = FixedState::default().build_hasher();
    route.id.hash(&mut hasher);
    for segment in segments(path) {
        let is_id = segment.len() >= 25 || segment.iter().any(u8::is_ascii_digit);
        (!is_id).then_some(segment).hash(&mut hasher);
    }
    hasher.finish()
}
