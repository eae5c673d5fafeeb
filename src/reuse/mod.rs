//! More answers for fewer requests. Every GET that may be reused takes one way through:
//!
//! ```text
//! plan → look up → fetch what is missing → keep → compose
//! ```
//!
//! On a list route that happens item by item, and what is missing leaves together with other
//! callers' IDs. Any other answer is a list of one.

mod answer;
mod body_list;
mod cache;
mod cache_status;
mod compose;
mod flight;
mod found;
mod freshness;
mod keep;
mod mentions;
mod plan;
mod quirks;
mod refreshes;

use std::pin::pin;
use std::sync::Arc;

use http::Method;
use scopeguard::ScopeGuard;
use tokio_util::sync::CancellationToken;

use answer::is_outage;
use cache::{Cache, CacheKey};
pub(crate) use cache::{CacheSettings, clear_cache};
pub(crate) use cache_status::{CacheStatus, Hit, Served, Source};
use compose::Composer;
use flight::{Company, Flights};
use found::Found;
use freshness::Use;
use mentions::Mentions;
use plan::{LookUp, Plan, Planner};
use quirks::Quirks;
use refreshes::Refreshes;

use crate::upstream::{Call, Payload, Reading, Upstream, UpstreamError};

pub(crate) struct Reuse {
    upstream: Arc<Upstream>,
    planner: Planner,
    cache: Arc<Cache>,
    flights: Arc<Flights>,
    mentions: Arc<Mentions>,
    quirks: Arc<Quirks>,
    refreshes: Refreshes,
}

type Answered = Result<Served, UpstreamError>;

impl Reuse {
    pub(crate) fn new(cache: CacheSettings, merge: bool, upstream: Arc<Upstream>) -> Self {
        let writes = Arc::clone(&upstream.writes);
        let cache = Arc::new(Cache::new(cache, writes, upstream.clock.clone()));
        let mentions = Arc::new(Mentions::new(Arc::clone(&upstream.writes)));
        let quirks = Arc::<Quirks>::default();
        Self {
            planner: Planner {
                upstream: Arc::clone(&upstream),
                quirks: Arc::clone(&quirks),
                merge,
            },
            flights: Arc::new(Flights {
                upstream: Arc::clone(&upstream),
                cache: Arc::clone(&cache),
                mentions: Arc::clone(&mentions),
                quirks: Arc::clone(&quirks),
                table: Default::default(),
            }),
            refreshes: Refreshes::default(),
            upstream,
            cache,
            mentions,
            quirks,
        }
    }

    /// The rarer ways are boxed, which keeps the future of every request small.
    pub(crate) async fn fetch(self: &Arc<Self>, call: Call, payload: Payload) -> Answered {
        let mut look_up = match self.planner.plan(call, payload)? {
            Plan::LookUp(look_up) => look_up,
            Plan::Pass(call, payload) => return Box::pin(self.pass(call, payload)).await,
        };
        // A `no-cache` answer must also replace the final copy that is on disk.
        let may_be_final = look_up.call.route.terms.once_ended.is_some();
        if (look_up.policy.reads_cache() || may_be_final) && self.cache.is_loading() {
            Box::pin(self.cache.wait_for_load()).await;
        }
        // Another process may have written. Asking takes a system call, which live routes are spared.
        if look_up.policy.uses_cache() || self.flights.could_take(&look_up) {
            self.cache.refresh();
            look_up.follow_writes(&self.upstream);
        }
        let look_up = Arc::new(look_up);
        let found = self.find(&look_up);
        match found.usable() {
            None | Some(Use::Fresh) => {}
            Some(Use::WhileRevalidating) => self.refresh(&look_up),
            Some(Use::IfError) => {
                // It is as long as the list, and many callers may wait.
                drop(found);
                return Box::pin(self.fetch_or_stale(&look_up)).await;
            }
        }
        match self.composer(&look_up).cached(found) {
            Some(served) => Ok(served),
            None => self.fetch_first(&look_up).await,
        }
    }

    /// A caller who takes old copies will be back, so its answer is fetched even if it hangs up.
    async fn fetch_first(self: &Arc<Self>, look_up: &Arc<LookUp>) -> Answered {
        let if_abandoned = scopeguard::guard((), |()| {
            if look_up.policy.revalidates() {
                self.refresh(look_up);
            }
        });
        let answered = self.fetch_missing(look_up).await;
        ScopeGuard::into_inner(if_abandoned);
        answered
    }

    /// The old copy is the answer if Nadeo is down or has asked for a pause. It is judged again
    /// then, since it may have ended during the wait.
    async fn fetch_or_stale(&self, look_up: &Arc<LookUp>) -> Answered {
        let stale = || self.composer(look_up).cached(self.find(look_up));
        let mut fetching = pin!(self.fetch_missing(look_up));
        let answered = tokio::select! {
            biased;
            () = self.upstream.budget.paused() => match stale() {
                Some(served) => return Ok(served),
                None => fetching.await,
            },
            answered = &mut fetching => answered,
        };
        if is_outage(answered.as_ref().map(|served| served.response.status())) {
            return stale().map_or(answered, Ok);
        }
        answered
    }

    /// With other callers' IDs if that may be. At any doubt, as the caller wrote it.
    async fn fetch_missing(&self, look_up: &Arc<LookUp>) -> Answered {
        self.upstream.ready(look_up.call.api()).await?;
        for company in Company::in_turn(look_up) {
            if let Some(served) = self.fetch_in(*company, look_up).await? {
                return Ok(served);
            }
        }
        if !look_up.fits() {
            return Err(UpstreamError::Unjoinable);
        }
        // The equal requests' answers were too long to share, or did not suit this caller.
        let call = Arc::clone(&look_up.call);
        let reply = Box::pin(self.upstream.send(call, Payload::empty(), Reading::Stream)).await?;
        let why = look_up.policy.why_forwarded(false);
        Ok(Served::relayed(reply, CacheStatus::forwarded(why)))
    }

    /// `None` if that company brought no answer for this caller.
    async fn fetch_in(
        &self,
        company: Company,
        look_up: &Arc<LookUp>,
    ) -> Result<Option<Served>, UpstreamError> {
        let found = self.find(look_up);
        if found.usable() == Some(Use::Fresh) {
            return Ok(self.composer(look_up).cached(found));
        }
        if company == Company::Others && found.is_not_in_list {
            return Ok(None);
        }
        let is_as_written = company == Company::Equals && look_up.fits();
        let have = found.into_fresh(!is_as_written);
        let seats = self.flights.join(look_up, company, have.missing(look_up))?;
        let is_own = seats.started_one;
        let brought = seats.wait().await?;
        Ok(self.composer(look_up).fetched(&have, brought, is_own))
    }

    /// Fetches a new copy in the background, on a slot that nobody else wants.
    fn refresh(self: &Arc<Self>, look_up: &LookUp) {
        let key = CacheKey::of(&self.upstream, &look_up.call);
        if !self.refreshes.begin(&key) {
            return;
        }
        let look_up = Arc::new(look_up.as_spare());
        let reuse = Arc::clone(self);
        self.upstream.tasks.spawn(async move {
            let answered = reuse.fetch_missing(&look_up).await;
            reuse.refreshes.end(key, &answered);
        });
    }

    async fn pass(&self, call: Arc<Call>, payload: Payload) -> Answered {
        let is_get = call.method == Method::GET;
        let is_query = call.method == Method::POST && call.reads() && !call.personal;
        if let Some(list) = call
            .route
            .body_list
            .as_ref()
            .filter(|_| !is_get && call.reads())
        {
            let body = payload.bytes().ok_or(UpstreamError::Unsplittable)?;
            if let Some(long) = list.over_limit(body) {
                return body_list::fetch(&self.upstream, &self.mentions, &call, long).await;
            }
        }
        let has_mentions = is_query && !call.route.mentions.is_empty();
        let reading = if has_mentions {
            Reading::Whole
        } else {
            Reading::Stream
        };
        let reply = self
            .upstream
            .send(Arc::clone(&call), payload, reading)
            .await?;
        if let Some(body) = reply.response.body().whole().filter(|_| has_mentions) {
            self.mentions.note(&call.route, &[body], None);
        }
        let why = if is_get { "bypass" } else { "method" };
        Ok(Served::relayed(reply, CacheStatus::forwarded(why)))
    }

    fn find(&self, look_up: &LookUp) -> Found {
        Found::of(look_up, &self.cache, &self.upstream)
    }

    fn composer<'a>(&'a self, look_up: &'a LookUp) -> Composer<'a> {
        Composer {
            look_up,
            mentions: &self.mentions,
            clock: &self.upstream.clock,
        }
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
        self.flights.len()
    }

    /// Each names its cause and its fix.
    pub(crate) fn problems(&self) -> Vec<String> {
        let mut problems = self.quirks.problems();
        problems.extend(self.cache.problem());
        problems.extend(self.upstream.writes.problem());
        problems
    }
}
