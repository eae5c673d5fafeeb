//! More answers for fewer requests.
//!
//! A plain GET is answered from the cache, or shares an equal request in flight. On a list route
//! the same happens item by item, and what is missing leaves together with other callers' IDs and
//! with those that are likely to be asked for next. Everything else goes straight upstream.

mod answer;
mod answers;
mod batch;
mod batch_request;
mod batch_table;
mod body_list;
mod cache;
mod cache_status;
mod composed;
mod items;
mod lookup;
mod mentions;
mod policy;
mod recovery;
mod single_flight;
mod single_item;
mod suspended;
mod waiters;

use std::sync::Arc;

use foldhash::HashSet;
use http::header::{ACCEPT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING};
use http::{HeaderName, HeaderValue, Method};
use parking_lot::Mutex;
use scopeguard::ScopeGuard;
use tokio_util::sync::CancellationToken;

use answer::is_outage;
use answers::CachedCopy;
use cache::{Cache, CacheKey};
pub(crate) use cache::{CacheSettings, clear_cache};
pub(crate) use cache_status::{CacheStatus, Hit, Served, Source};
use items::ItemCache;
use lookup::{ListRequest, Lists};
use policy::{CachePolicy, Use, refuses_identity};
use single_flight::SingleFlight;
use single_item::SingleItems;

use crate::nadeo::{List, ListQuery, Routes};
use crate::upstream::{Call, Payload, Reading, Upstream, UpstreamError};

const BODY_HEADERS: [HeaderName; 3] = [CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING];
/// Past this, a stale copy is served and not yet refreshed.
const MAX_REVALIDATING: usize = 256;

pub(crate) struct Settings {
    pub(crate) cache: CacheSettings,
    pub(crate) merge: bool,
    pub(crate) routes: Arc<Routes>,
}

pub(crate) struct Reuse {
    upstream: Arc<Upstream>,
    cache: Arc<Cache>,
    items: Arc<ItemCache>,
    single_items: Arc<SingleItems>,
    single_flight: Arc<SingleFlight>,
    lists: Lists,
    revalidating: Mutex<HashSet<CacheKey>>,
    merge: bool,
}

type Answered = Result<Served, UpstreamError>;

impl Reuse {
    pub(crate) fn new(settings: Settings, upstream: Arc<Upstream>) -> Self {
        let cache = Arc::new(Cache::new(
            settings.cache,
            Arc::clone(&upstream.writes),
            upstream.clock.clone(),
        ));
        let items = Arc::new(ItemCache {
            upstream: Arc::clone(&upstream),
            cache: Arc::clone(&cache),
            routes: settings.routes,
        });
        let single_items = Arc::new(SingleItems::new(Arc::clone(&items)));
        let single_flight = SingleFlight::new(
            Arc::clone(&upstream),
            Arc::clone(&cache),
            Arc::clone(&single_items),
        );
        Self {
            lists: Lists::new(Arc::clone(&upstream), Arc::clone(&items)),
            single_flight: Arc::new(single_flight),
            revalidating: Mutex::default(),
            merge: settings.merge,
            upstream,
            cache,
            items,
            single_items,
        }
    }

    /// The rarer ways are boxed, which keeps the future of every request small.
    pub(crate) async fn fetch(self: &Arc<Self>, mut call: Call, payload: Payload) -> Answered {
        // The one encoding that suits every caller who may come to share the answer, and in which
        // an error can be searched for the token.
        let takes_identity = !refuses_identity(&call);
        if takes_identity {
            call.headers
                .insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        }
        if call.method != Method::GET {
            return Box::pin(self.other_method(call, payload)).await;
        }
        let payload = drop_empty_body(&mut call, payload);
        let is_plain =
            takes_identity && !call.personal && payload.bytes().is_some_and(|body| body.is_empty());
        let call = Arc::new(call);
        let Some(policy) = CachePolicy::of(&call).filter(|_| is_plain) else {
            return Box::pin(self.unshared_get(call, payload)).await;
        };
        let served = self.get(&call, policy).await?;
        self.learn_from(&call, &served);
        Ok(served)
    }

    /// From the cache if it has a copy that will do, else from Nadeo, else a stale copy after all.
    async fn get(self: &Arc<Self>, call: &Arc<Call>, policy: CachePolicy) -> Answered {
        if policy.reads_cache() && self.cache.is_loading() {
            Box::pin(self.cache.wait_for_load()).await;
        }
        if policy.reads_cache() || policy.stores || !call.route.lists.is_empty() {
            self.cache.refresh();
        }
        let key = CacheKey::of(&self.upstream, call);
        let Some(copy) = self.find(call, &key, policy) else {
            if policy.revalidates() {
                return Box::pin(self.fill(call, key, policy)).await;
            }

            return self.ask_nadeo(call, key, policy, false).await;
        };
        match copy.usable {
            Use::Fresh => {}
            Use::WhileRevalidating => self.revalidate(call, key, policy),
            Use::IfError => {
                return Box::pin(self.ask_nadeo_or(copy.served, call, key, policy)).await;
            }
        }
        Ok(copy.served)
    }

    /// The best of a whole answer and one that is put together from items.
    fn find(&self, call: &Arc<Call>, key: &CacheKey, policy: CachePolicy) -> Option<CachedCopy> {
        if !policy.reads_cache() {
            return None;
        }
        let whole = answers::find(&self.cache, key, call, policy);
        if !self.merge || whole.as_ref().is_some_and(|copy| copy.usable == Use::Fresh) {
            return whole;
        }
        let from_items = match parse_list(call) {
            Some((list, query)) if query.well_formed => {
                self.lists.find(ListRequest { call, list, policy }, &query)
            }
            _ => self.single_items.find(call, policy),
        };
        from_items
            .into_iter()
            .chain(whole)
            .min_by_key(|copy| copy.usable)
    }

    async fn ask_nadeo(
        &self,
        call: &Arc<Call>,
        mut key: CacheKey,
        policy: CachePolicy,
        had_copy: bool,
    ) -> Answered {
        if !call.route.lists.is_empty() || call.route.item_of.is_some() {
            // It is as long as the list, and many callers may wait.
            drop(key);
            if let Some(served) = Box::pin(self.ask_by_item(call, policy)).await? {
                return Ok(served);
            }
            key = CacheKey::of(&self.upstream, call);
        }
        let mut cache_status = CacheStatus::forwarded(policy.why_forwarded(had_copy));
        let joined = self.single_flight.get(call, key, policy).await?;
        if joined.is_shared {
            cache_status.source = Source::Shared;
        }
        Ok(joined.fetched.serve(cache_status))
    }

    /// A caller who takes old copies will be back, so the answer is fetched even if it hangs up.
    async fn fill(
        self: &Arc<Self>,
        call: &Arc<Call>,
        key: CacheKey,
        policy: CachePolicy,
    ) -> Answered {
        let if_abandoned = scopeguard::guard((), |()| {
            self.revalidate(call, CacheKey::of(&self.upstream, call), policy)
        });
        let answered = self.ask_nadeo(call, key, policy, false).await;
        ScopeGuard::into_inner(if_abandoned);
        answered
    }

    /// `stale` is the answer if Nadeo is down, or has asked for a pause.
    async fn ask_nadeo_or(
        &self,
        stale: Served,
        call: &Arc<Call>,
        key: CacheKey,
        policy: CachePolicy,
    ) -> Answered {
        let answered = tokio::select! {
            biased;
            () = self.upstream.budget.paused() => return Ok(stale),
            answered = self.ask_nadeo(call, key, policy, true) => answered,
        };
        if is_outage(answered.as_ref().map(|served| served.response.status())) {
            Ok(stale)
        } else {
            answered
        }
    }

    /// Merging and splitting, each where it applies. `None` if the caller's own request is to be sent.
    async fn ask_by_item(
        &self,
        call: &Arc<Call>,
        policy: CachePolicy,
    ) -> Result<Option<Served>, UpstreamError> {
        if self.merge && !self.lists.batcher.suspended.contains(&call.route) {
            if call.route.lists.is_empty() {
                return self.single_items.fetch(&self.lists, call, policy).await;
            }
            let mergeable =
                parse_list(call).and_then(|(list, query)| query.well_formed.then_some(list));
            if let Some(list) = mergeable {
                return self.lists.merge(ListRequest { call, list, policy }).await;
            }
        }
        self.split(call).await
    }

    /// `None` if Nadeo takes the request as it is. One that it would cut short is never sent.
    async fn split(&self, call: &Arc<Call>) -> Result<Option<Served>, UpstreamError> {
        let target = call.target.as_str();
        let lists = &call.route.lists;
        let leniently = || {
            lists
                .iter()
                .find_map(|list| Some((list, list.parse_leniently(target)?)))
        };
        match parse_list(call).or_else(leniently) {
            Some((list, query)) if !query.fits => {
                let request = ListRequest {
                    call,
                    list,
                    policy: CachePolicy::default(),
                };
                self.lists.split(request, query).await.map(Some)
            }
            None if lists.iter().any(|list| list.is_over_max(target)) => {
                Err(UpstreamError::Unsplittable)
            }
            _ => Ok(None),
        }
    }

    /// Fetches a new copy in the background, on a slot that nobody else wants.
    fn revalidate(self: &Arc<Self>, call: &Call, key: CacheKey, policy: CachePolicy) {
        let mut revalidating = self.revalidating.lock();
        if revalidating.len() >= MAX_REVALIDATING || !revalidating.insert(key.clone()) {
            return;
        }
        let call = Arc::new(Call {
            is_spare: true,
            ..call.clone()
        });
        let reuse = Arc::clone(self);
        self.upstream.tasks.spawn(async move {
            let _ = reuse.ask_nadeo(&call, key.clone(), policy, true).await;
            reuse.revalidating.lock().remove(&key);
        });
    }

    fn learn_from(&self, call: &Call, served: &Served) {
        if matches!(
            served.cache_status.source,
            Source::Cache(_) | Source::Shared | Source::Merged
        ) {
            self.single_items.note_saving();
        }
        if !call.route.mentions.is_empty()
            && let Some(body) = served.response.body().whole()
        {
            self.lists.batcher.mentions.lock().note(&call.route, body);
        }
    }

    async fn unshared_get(&self, call: Arc<Call>, payload: Payload) -> Answered {
        match self.split(&call).await? {
            Some(served) => Ok(served),
            None => self.bypass(call, payload, "bypass").await,
        }
    }

    async fn other_method(&self, call: Call, payload: Payload) -> Answered {
        if let Some(list) = call.route.body_list.as_ref().filter(|_| call.reads()) {
            let body = payload.bytes().ok_or(UpstreamError::Unsplittable)?;
            if let Some(long) = list.over_limit(body) {
                return body_list::fetch(&self.upstream, &call, long).await;
            }
        }
        self.bypass(Arc::new(call), payload, "method").await
    }

    async fn bypass(&self, call: Arc<Call>, payload: Payload, why: &'static str) -> Answered {
        let reply = self.upstream.send(call, payload, Reading::Stream).await?;
        Ok(Served::relayed(reply, CacheStatus::forwarded(why)))
    }

    /// Loads the cache from disk, and writes it behind until shutdown.
    pub(crate) fn run_cache(&self, closing: CancellationToken) -> impl Future<Output = ()> + use<> {
        Arc::clone(&self.cache).run(closing)
    }

    pub(crate) async fn flush_cache(&self) {
        self.cache.flush().await;
    }

    pub(crate) fn cache_bytes(&self) -> u64 {
        self.cache.refresh();
        self.cache.bytes()
    }

    /// Shared and merged requests that are waiting or in flight.
    pub(crate) fn under_way(&self) -> usize {
        self.single_flight.len() + self.lists.batcher.len()
    }

    /// Each names its cause and its fix.
    pub(crate) fn problems(&self) -> Vec<String> {
        let mut problems = self.lists.batcher.suspended.problems();
        problems.extend(self.items.problems());
        problems.extend(self.cache.problem());
        problems.extend(self.upstream.writes.problem());
        problems
    }
}

fn parse_list(call: &Call) -> Option<(&Arc<List>, ListQuery<'_>)> {
    call.route
        .lists
        .iter()
        .find_map(|list| Some((list, list.parse(call.target.as_str())?)))
}

/// One client sends `{}` with every GET.
fn drop_empty_body(call: &mut Call, payload: Payload) -> Payload {
    if !payload
        .bytes()
        .is_some_and(|body| matches!(body.trim_ascii(), b"" | b"{}"))
    {
        return payload;
    }
    if call.headers.keys().any(|name| BODY_HEADERS.contains(name)) {
        for name in BODY_HEADERS {
            call.headers.remove(name);
        }
    }
    Payload::empty()
}
