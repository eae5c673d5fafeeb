//! Routes on which Nadeo has not answered as the rules expect. Merging or reading ahead stops there.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::budget::MAX_CLIENTS;
use crate::nadeo::Route;

/// A passing fault should not stop merging until a restart.
const SUSPEND_FOR: Duration = Duration::from_hours(1);

/// By route template.
#[derive(Default)]
pub(super) struct Quirks(Mutex<HashMap<Arc<str>, Quirk>>);

#[derive(Default)]
struct Quirk {
    /// By client, since its own query may be the cause.
    merging: HashMap<String, Merging>,
    /// Whether the last answer said `no-store`. `None` until one has.
    no_store: Option<bool>,
}

#[derive(Default)]
struct Merging {
    /// The last merged answer was not in the route's shape.
    was_unexpected: bool,
    suspended_until: Option<Instant>,
}

impl Quirks {
    pub(super) fn merges(&self, route: &Route, client: &str) -> bool {
        let routes = self.0.lock();
        let quirk = routes.get(&route.template);
        let merging = quirk.and_then(|quirk| quirk.merging.get(client));
        !merging.is_some_and(Merging::is_suspended)
    }

    /// Whether an item that is read ahead could be kept.
    pub(super) fn stores(&self, route: &Route) -> bool {
        let routes = self.0.lock();
        routes.get(&route.template).and_then(|quirk| quirk.no_store) != Some(true)
    }

    /// Two unexpected answers in a row to merged requests suspend merging.
    pub(super) fn note_shape(&self, route: &Route, client: &str, is_unexpected: bool) {
        let mut routes = self.0.lock();
        let quirk = routes.entry(Arc::clone(&route.template)).or_default();
        if quirk.merging.len() >= MAX_CLIENTS {
            quirk.merging.clear();
        }
        let merging = quirk.merging.entry(client.into()).or_default();
        let was_unexpected = std::mem::replace(&mut merging.was_unexpected, is_unexpected);
        if is_unexpected && was_unexpected && !merging.is_suspended() {
            merging.suspended_until = Some(Instant::now() + SUSPEND_FOR);
            tracing::warn!(
                target: "nadeo_proxy::reuse::batch",
                route = &*route.template,
                client,
                "the answer has an unexpected shape, so this route stops merging for an hour; a rule in `routes_file` can describe the new shape"
            );
        }
    }

    /// For an answer that was to be cached.
    pub(super) fn note_no_store(&self, route: &Route, no_store: bool) {
        let mut routes = self.0.lock();
        let quirk = routes.entry(Arc::clone(&route.template)).or_default();
        if no_store && quirk.no_store.is_none() {
            tracing::warn!(route = &*route.template, "{}", not_stored(&route.template));
        }
        if no_store || quirk.no_store.is_some() {
            quirk.no_store = Some(no_store);
        }
    }

    pub(super) fn problems(&self) -> Vec<String> {
        let mut problems = Vec::new();
        for (route, quirk) in self.0.lock().iter() {
            if quirk.merging.values().any(Merging::is_suspended) {
                problems.push(format!(
                    "{route} is not merging, because its answer changed shape; a rule in `routes_file` can describe the new one"
                ));
            }
            if quirk.no_store == Some(true) {
                problems.push(not_stored(route));
            }
        }
        problems
    }
}

impl Merging {
    fn is_suspended(&self) -> bool {
        self.suspended_until
            .is_some_and(|until| Instant::now() < until)
    }
}

fn not_stored(route: &str) -> String {
    format!(
        "Nadeo sends `no-store` on {route}, so it is not cached or read ahead; answers stay right, and cost more requests"
    )
}
