//! One request in the queue, and the place that it takes among its client's.

use super::lane::Lane;
use super::payer::{Payer, Priority, Quota};

pub(super) struct Queued<T> {
    pub(super) item: T,
    /// The first has waited longest. A renewal has none.
    pub(super) payers: Vec<Payer>,
    /// One for each payer.
    pub(super) lanes: Vec<Lane>,
    pub(super) is_suspended: bool,
}

impl<T> Queued<T> {
    pub(super) fn is_wanted(&self) -> bool {
        let is_refresh =
            !self.payers.is_empty() && self.payers.iter().all(|payer| payer.is_refresh);
        !self.is_suspended && !is_refresh
    }

    pub(super) fn take_place(&self) {
        if let Some((quota, priority)) = self.counted_in() {
            quota.count_queued(priority);
        }
    }

    pub(super) fn free_place(&self) {
        if let Some((quota, priority)) = self.counted_in() {
            quota.count_dequeued(priority);
        }
    }

    /// A refresh takes none of its client's places, since it may wait behind all of them.
    fn counted_in(&self) -> Option<(&Quota, Priority)> {
        let starter = self.payers.first().filter(|payer| !payer.is_refresh)?;
        Some((starter.quota.as_deref()?, starter.priority))
    }
}
