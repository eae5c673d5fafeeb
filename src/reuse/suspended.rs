//! The list routes that do not merge at present, because their answers changed shape.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::nadeo::Route;

/// One odd answer should not end merging for months.
const SUSPEND_FOR: Duration = Duration::from_hours(1);

/// Until when, by route template.
#[derive(Default)]
pub(super) struct Suspended(Mutex<HashMap<Arc<str>, Instant>>);

impl Suspended {
    pub(super) fn contains(&self, route: &Route) -> bool {
        self.0
            .lock()
            .get(&route.template)
            .is_some_and(|until| Instant::now() < *until)
    }

    pub(super) fn suspend(&self, route: &Route) {
        if self.contains(route) {
            return;
        }
        self.0
            .lock()
            .insert(Arc::clone(&route.template), Instant::now() + SUSPEND_FOR);
        tracing::warn!(
            target: "nadeo_proxy::reuse::batch",
            route = &*route.template,
            "the answer has an unexpected shape, so this route stops merging for an hour; a rule in `routes_file` can describe the new shape"
        );
    }

    pub(super) fn problems(&self) -> Vec<String> {
        let routes = self.0.lock();
        let suspended = routes.iter().filter(|(_, until)| Instant::now() < **until);
        let describe = |(route, _)| {
            format!(
                "{route} is not merging, because its answer changed shape; a rule in `routes_file` can describe the new one"
            )
        };
        suspended.map(describe).collect()
    }
}
