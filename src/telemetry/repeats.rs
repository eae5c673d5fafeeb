//! Notices a live route that is asked for the same URLs again and again, which a rule could cache.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use serde::Serialize;
use tokio::time::Instant;

use crate::clock::format_duration;
use crate::nadeo::{Api, Origin, Pattern, Route};

/// URLs that are remembered. A new one pushes out whichever had its place.
const PLACES: usize = 4096;
const LIFETIMES: [Duration; 4] = [
    Duration::from_mins(1),
    Duration::from_mins(5),
    Duration::from_mins(30),
    Duration::from_hours(1),
];
const MIN_REPEATS: u64 = 3;

/// A digest, since a query may hold what is not to be shown.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Url(u64);

#[derive(Default)]
pub(crate) struct Repeats {
    last_sent: Vec<Option<(Url, Instant)>>,
    /// Bounded by the route table.
    by_route: HashMap<usize, Counts>,
}

struct Counts {
    route: Arc<Route>,
    sent: u64,
    /// For each lifetime, the requests that came within half of it after an equal one.
    repeats: [u64; LIFETIMES.len()],
    /// A path that was repeated, as the caller wrote it.
    example: String,
}

#[derive(Serialize)]
pub(crate) struct Suggestion {
    pub(crate) route: Arc<str>,
    pub(crate) repeats: u64,
    /// For `routes_file`.
    pub(crate) rule: String,
}

impl Url {
    pub(super) fn of(target: &str) -> Self {
        Self(FixedState::default().hash_one(target))
    }
}

impl Repeats {
    pub(super) fn count(&mut self, route: &Arc<Route>, url: Url, path: &str, now: Instant) {
        let counts = self.by_route.entry(route.id).or_insert_with(|| Counts {
            route: Arc::clone(route),
            sent: 0,
            repeats: Default::default(),
            example: String::new(),
        });
        counts.sent += 1;
        self.last_sent.resize(PLACES, None);
        let before = self.last_sent[url.0 as usize % PLACES].replace((url, now));
        let Some((_, sent_at)) = before.filter(|(earlier, _)| *earlier == url) else {
            return;
        };
        for (repeats, lifetime) in counts.repeats.iter_mut().zip(LIFETIMES) {
            *repeats += u64::from(now - sent_at <= lifetime / 2);
        }
        path.clone_into(&mut counts.example);
    }

    pub(crate) fn suggestions(&self) -> impl Iterator<Item = Suggestion> {
        self.by_route.values().filter_map(Counts::suggestion)
    }
}

impl Counts {
    /// With the shortest lifetime that covers a third of what was sent.
    fn suggestion(&self) -> Option<Suggestion> {
        let mut choices = self.repeats.into_iter().zip(LIFETIMES);
        let (repeats, lifetime) =
            choices.find(|(repeats, _)| *repeats >= MIN_REPEATS && repeats * 3 >= self.sent)?;
        let path = self.rule_path()?;
        let mut rule = format!("[[route]]\npath = \"{path}\"\n");
        if Api::from_path(&path) != self.route.api {
            rule += &format!("api = \"{}\"\n", self.route.api.name());
        }
        rule += &format!("cache = \"{}\"\n", format_duration(lifetime));
        Some(Suggestion {
            route: Arc::clone(&self.route.template),
            repeats,
            rule,
        })
    }

    /// A label such as `/api/token/club/*` stands for many routes, and the rule is for one of them.
    fn rule_path(&self) -> Option<String> {
        if !self.route.pattern.is_family() {
            return Some(self.route.template.to_string());
        }
        let mut prefixes = Origin::all().map(|origin| format!("/{}/", origin.name()));
        let prefix = prefixes.find(|prefix| self.example.starts_with(prefix));
        let start = prefix.map_or(0, |prefix| prefix.len() - 1);
        let segments = self.example[start..].split('/');
        let segments = segments.map(|part| if is_id(part) { "{id}" } else { part });
        let path = segments.collect::<Vec<_>>().join("/");
        let pattern = Pattern::parse(Some(self.route.api), &path).ok()?;
        // Nadeo's first answer about a club member's own record may be wrong, and the next corrects it.
        let is_own_record = path.contains("/leaderboard/") && path.ends_with("/club/{id}");
        (!pattern.is_family() && !is_own_record).then_some(path)
    }
}

/// A number, a UUID or a map's UID.
fn is_id(segment: &str) -> bool {
    segment.len() >= 25 || segment.parse::<u64>().is_ok()
}
