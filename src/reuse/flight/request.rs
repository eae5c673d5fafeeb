//! The one request that serves some of a batch's callers.

use std::sync::Arc;

use foldhash::HashMap;
use http::header::{ACCEPT, ACCEPT_ENCODING, ACCEPT_LANGUAGE};
use http::{HeaderMap, HeaderValue};

use super::delivery::Subscriber;
use crate::reuse::freshness::Keep;
use crate::reuse::plan::LookUp;
use crate::upstream::{Call, UpstreamError};

pub(super) struct BatchRequest {
    pub(super) call: Arc<Call>,
    /// Each ID that it asks for, and the most that any of its callers allows.
    pub(super) ids: HashMap<Arc<str>, Keep>,
    /// Those of them that nobody has asked for yet.
    pub(super) ahead: Vec<Arc<str>>,
    pub(super) callers: usize,
    /// Every caller wrote this very request, so it goes out unchanged.
    pub(super) is_as_written: bool,
}

impl BatchRequest {
    /// `first` is the look-up that started the batch.
    pub(super) fn new(
        first: &LookUp,
        callers: &[Subscriber],
        ahead: Vec<Arc<str>>,
    ) -> Result<Self, UpstreamError> {
        // Equal requests go as the owner's if they can, on the owner's connections and tries.
        let calls = callers.iter().map(|caller| &caller.look_up.call);
        let written = calls
            .min_by_key(|call| call.payer.is_named())
            .ok_or(UpstreamError::Abandoned)?;
        let wrote_it = |Subscriber { look_up, ids, .. }: &Subscriber| {
            look_up.fits()
                && ids.len() == look_up.ids().len()
                && look_up.call.target == written.target
        };
        let is_as_written = ahead.is_empty() && callers.iter().all(wrote_it);
        let mut ids = HashMap::default();
        let all = callers.iter().flat_map(|caller| &caller.ids).chain(&ahead);
        let new = all.filter(|id| ids.insert(Arc::clone(id), Keep::Never).is_none());
        let in_order: Vec<&str> = new.map(|id| &**id).collect();
        let call = if is_as_written {
            Arc::clone(written)
        } else {
            Arc::new(merged_call(first, &in_order)?)
        };
        ids.extend(ahead.iter().map(|id| (Arc::clone(id), first.policy.keep)));
        let mut request = Self {
            call,
            ids,
            ahead,
            callers: callers.len(),
            is_as_written,
        };
        request.keep_for(callers);
        Ok(request)
    }

    /// What is cached of the answer suits these callers too.
    pub(super) fn keep_for(&mut self, callers: &[Subscriber]) {
        for caller in callers {
            for id in &caller.ids {
                if let Some(keep) = self.ids.get_mut(id) {
                    *keep = caller.look_up.policy.keep.max(*keep);
                }
            }
        }
    }

    /// Whether it asks this caller's route for none but this caller's IDs.
    pub(super) fn is_within(&self, caller: &Subscriber) -> bool {
        self.call.route.id == caller.look_up.call.route.id && caller.ids.len() == self.ids.len()
    }
}

/// A request for several callers carries nobody's own headers.
fn merged_call(first: &LookUp, ids: &[&str]) -> Result<Call, UpstreamError> {
    let listing = first.listing.as_ref().ok_or(UpstreamError::Unjoinable)?;
    let mut headers = HeaderMap::new();
    for (name, value) in &first.call.headers {
        if name == ACCEPT_LANGUAGE || name == ACCEPT_ENCODING {
            headers.append(name, value.clone());
        }
    }
    headers.insert(ACCEPT, HeaderValue::from_static("application/json"));
    let path = listing.path(&first.call);
    let target = listing.list.target(path, &listing.scope, ids);
    Ok(Call {
        route: Arc::clone(&listing.route),
        target: target
            .try_into()
            .map_err(|_| UpstreamError::TargetTooLong)?,
        headers,
        ..Call::clone(&first.call)
    })
}
