//! A route for one item, served from the list route that holds the same item.
//!
//! The first item is fetched on its own. The next list request then carries that ID too, so that
//! the two spellings can be compared at no cost. A list request that turns out not to serve its
//! caller is wasted, so one is risked only against requests that have been saved. The exception is
//! the first, for an ID that Nadeo itself has named: without it, a plain loop would save nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::Duration;

use foldhash::HashMap;
use http::Response;
use http::header::{CONTENT_TYPE, HeaderValue};
use parking_lot::Mutex;

use super::answer::Answer;
use super::answers::CachedCopy;
use super::cache::Origin;
use super::cache_status::{CacheStatus, Served};
use super::items::{ItemCache, ItemKeys, Verdict};
use super::lookup::{ListRequest, Lists};
use super::policy::{CachePolicy, Use};
use crate::nadeo::{List, Route, Rows};
use crate::upstream::{Call, UpstreamError};

pub(super) struct SingleItems {
    items: Arc<ItemCache>,
    /// Requests saved, less list requests wasted.
    credit: AtomicI64,
    /// By route, the ID that was last fetched on its own.
    witnesses: Mutex<HashMap<usize, Arc<str>>>,
}

/// A request for one item that a list could hold.
struct Single<'a> {
    id: &'a str,
    list_route: &'a Arc<Route>,
    list: &'a Arc<List>,
    keys: ItemKeys,
}

impl SingleItems {
    pub(super) fn new(items: Arc<ItemCache>) -> Self {
        Self {
            items,
            credit: AtomicI64::new(0),
            witnesses: Mutex::default(),
        }
    }

    pub(super) fn note_saving(&self) {
        self.credit.fetch_add(1, Relaxed);
    }

    /// The item as the list route gave it, if the two are known to agree.
    pub(super) fn find(&self, call: &Call, policy: CachePolicy) -> Option<CachedCopy> {
        let single = self.parse(call)?;
        let cached = self
            .items
            .get(&single.keys, single.id, policy)
            .filter(|cached| cached.origin == Origin::Twin && cached.value.count() == 1)?;
        let freshness = policy.judge(&cached)?;
        let mut response = Response::new(cached.value.json().to_vec().into());
        response
            .headers_mut()
            .insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        let served = Served {
            response,
            at_nadeo: Duration::ZERO,
            cache_status: freshness.into(),
        };
        Some(CachedCopy {
            served,
            usable: freshness.usable,
        })
    }

    /// `None` if the caller's own request is to be sent.
    pub(super) async fn fetch(
        &self,
        lists: &Lists,
        call: &Call,
        policy: CachePolicy,
    ) -> Result<Option<Served>, UpstreamError> {
        let Some((list_call, list)) = self.list_call(lists, call, policy) else {
            return Ok(None);
        };
        let listed = lists
            .merge(ListRequest {
                call: &list_call,
                list: &list,
                policy,
            })
            .await?;
        let copy = self
            .find(call, policy)
            .filter(|copy| copy.usable == Use::Fresh);
        let Some((listed, copy)) = listed.zip(copy) else {
            self.credit.fetch_sub(1, Relaxed);
            return Ok(None);
        };
        let mut cache_status = CacheStatus::forwarded("uri-miss");
        cache_status.source = listed.cache_status.source;
        cache_status.detail = Some("from-list");
        Ok(Some(Served {
            response: copy.served.response,
            at_nadeo: listed.at_nadeo,
            cache_status,
        }))
    }

    /// Keeps a single answer as an item too, so that it can be compared with the list's.
    pub(super) fn keep(&self, call: &Call, policy: CachePolicy, answer: &Answer) {
        let Some(single) = self
            .parse(call)
            .filter(|_| policy.stores && answer.may_be_kept())
        else {
            return;
        };
        let body = answer.body.trim_ascii();
        if serde_json::from_slice::<serde_json::Map<_, _>>(body).is_ok_and(|item| !item.is_empty())
        {
            self.items.keep(
                &single.keys,
                single.id,
                &Rows::new(body, 1),
                answer,
                Origin::Asked,
                policy,
            );
            self.witnesses
                .lock()
                .insert(call.route.id, single.id.into());
        }
    }

    /// `None` unless it is likely to serve this caller, and others too.
    fn list_call(
        &self,
        lists: &Lists,
        call: &Call,
        policy: CachePolicy,
    ) -> Option<(Arc<Call>, Arc<List>)> {
        let single = self.parse(call).filter(|_| policy.reads_ahead())?;
        let kind = single.list.kind.as_deref().unwrap_or_default();
        let has_neighbours = !lists
            .batcher
            .mentions
            .lock()
            .neighbours(kind, single.id)
            .is_empty();
        let has_company = self.items.upstream.budget.waiting() > 0;
        let credit = self.credit.load(Relaxed);
        let is_worth_it = (has_neighbours && credit >= 0) || (has_company && credit > 0);
        if !is_worth_it || lists.batcher.suspended.contains(single.list_route) {
            return None;
        }
        let witness = match single.keys.verdict() {
            Verdict::Different => return None,
            Verdict::Same => None,
            Verdict::Unknown => Some(self.witness(call, &single, policy)?),
        };
        let ids: Vec<&str> = [single.id].into_iter().chain(witness.as_deref()).collect();
        let target = single
            .list
            .target(&single.list_route.template, "", &ids)
            .try_into()
            .ok()?;
        let call = Call {
            route: Arc::clone(single.list_route),
            target,
            ..call.clone()
        };
        Some((Arc::new(call), Arc::clone(single.list)))
    }

    fn witness(&self, call: &Call, single: &Single<'_>, policy: CachePolicy) -> Option<Arc<str>> {
        let witness = Arc::clone(self.witnesses.lock().get(&call.route.id)?);
        self.items
            .is_fresh(&single.keys, &witness, policy)
            .then_some(witness)
    }

    fn parse<'a>(&'a self, call: &'a Call) -> Option<Single<'a>> {
        let twin = call
            .route
            .twins
            .iter()
            .find(|twin| twin.own_parameter.is_empty())?;
        let list_route = &self.items.routes.all()[twin.route];
        let list = list_route.lists.first()?;
        let (_, id) = call
            .target
            .as_str()
            .rsplit_once('/')
            .filter(|(_, id)| list.admits(id) && call.target.query().is_none())?;
        let keys = self.items.keys(call, &call.route.template, "", "");
        Some(Single {
            id,
            list_route,
            list,
            keys,
        })
    }
}
