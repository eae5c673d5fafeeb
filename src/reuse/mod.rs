//! More answers for fewer requests. Every GET that may be reused takes one way through:
//!
//! ```text
//! plan → look up → fetch what is missing → keep → compose
//! ```
//!
//! On a list route that happens item by item, and what is missing leaves together with other
//! callers' IDs. Any other answer is a list of one.
//!
//! ```text
//! plan.rs       whether a request can be shared or cached, and under which key
//! freshness.rs  when a cached answer is too old. Routes' lifetimes are in config/routes.toml
//! found.rs      what the cache has for a request
//! flight/       requests that are waiting or under way, and who shares them
//! keep.rs       what goes into the cache, and what its data says of its lifetime
//! compose.rs    the answer, from cached and fetched items
//! cache/        the store, in memory and on disk
//! ```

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
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use cache::{Cache, CacheKeys};
pub(crate) use cache::{CacheSettings, clear_cache};
pub(crate) use cache_status::{CacheStatus, Hit, Served, Source};
use compose::Composer;
use flight::{BatchResult, Flights, Sharing};
use found::CacheMatch;
use freshness::Use;
pub(crate) use freshness::takes_routes_lifetime;
use mentions::Mentions;
use plan::{LookUp, Plan, Planner};
use quirks::Quirks;
use refreshes::Refreshes;

use crate::budget::Budget;
use crate::clock::Clock;
use crate::nadeo::Routes;
use crate::tokens::TokenStore;
use crate::upstream::{BodyMode, Call, Class, Payload, Upstream, UpstreamError};
use crate::writes::Writes;

/// What [`Reuse`] works with.
pub(crate) struct ReuseParts {
    pub(crate) upstream: Arc<Upstream>,
    pub(crate) budget: Arc<Budget>,
    pub(crate) tokens: Arc<TokenStore>,
    pub(crate) writes: Arc<Writes>,
    pub(crate) routes: Arc<Routes>,
    pub(crate) clock: Clock,
    /// Shutdown waits for these.
    pub(crate) tasks: TaskTracker,
}

pub(crate) struct Reuse {
    upstream: Arc<Upstream>,
    budget: Arc<Budget>,
    clock: Clock,
    tasks: TaskTracker,
    planner: Planner,
    keys: CacheKeys,
    cache: Arc<Cache>,
    flights: Arc<Flights>,
    mentions: Arc<Mentions>,
    quirks: Arc<Quirks>,
    refreshes: Refreshes,
}

type Answered = Result<Served, UpstreamError>;

fn class_of(answered: &Answered) -> Class {
    answered
        .as_ref()
        .map_or_else(Class::of_error, |served| served.class)
}

impl Reuse {
    pub(crate) fn new(cache: CacheSettings, merge: bool, parts: ReuseParts) -> Self {
        let ReuseParts {
            upstream,
            budget,
            tokens,
            writes,
            routes,
            clock,
            tasks,
        } = parts;
        let cache = Arc::new(Cache::new(cache, Arc::clone(&writes), clock.clone()));
        let mentions = Arc::new(Mentions::new(Arc::clone(&writes)));
        let keys = CacheKeys { tokens, writes };
        let quirks = Arc::<Quirks>::default();
        Self {
            planner: Planner {
                routes,
                keys: keys.clone(),
                clock: clock.clone(),
                quirks: Arc::clone(&quirks),
                merge,
            },
            flights: Arc::new(Flights {
                upstream: Arc::clone(&upstream),
                budget: Arc::clone(&budget),
                tasks: tasks.clone(),
                clock: clock.clone(),
                keys: keys.clone(),
                cache: Arc::clone(&cache),
                mentions: Arc::clone(&mentions),
                quirks: Arc::clone(&quirks),
                table: Default::default(),
            }),
            refreshes: Refreshes::default(),
            upstream,
            budget,
            clock,
            tasks,
            keys,
            cache,
            mentions,
            quirks,
        }
    }

    /// A GET is a look-up even if its route has no cache, so that equal requests become one. Every
    /// way ends in [`Upstream::send`].
    pub(crate) async fn serve(self: &Arc<Self>, call: Call, payload: Payload) -> Answered {
        match self.planner.plan(call, payload)? {
            Plan::Forward(call, payload) => {
                let forwarding =
                    self.upstream
                        .forward(Arc::clone(&call), payload, BodyMode::Stream);
                Ok(Served::passed(forwarding.await?, &call))
            }
            Plan::ReadByPost(call, payload) => Box::pin(self.read_by_post(call, payload)).await,
            Plan::LookUp(look_up) => self.try_cache_first(look_up).await,
        }
    }

    async fn try_cache_first(self: &Arc<Self>, mut look_up: LookUp) -> Answered {
        // A `no-cache` answer must also replace the final copy that is on disk.
        let may_be_final = look_up.call.route.terms.once_ended.is_some();
        if (look_up.policy.reads_cache() || may_be_final) && self.cache.is_loading() {
            self.cache.wait_for_load().await;
        }
        // Another process may have written. Asking takes a system call, which live routes are spared.
        if look_up.policy.uses_cache() || self.flights.could_take(&look_up) {
            self.cache.sync_writes().await;
            look_up.follow_writes(&self.keys);
        }
        let look_up = Arc::new(look_up);
        let found = self.find(&look_up);
        let refresh_fails = match found.usable() {
            None | Some(Use::Fresh) => false,
            Some(Use::WhileRevalidating) => {
                self.revalidate(&look_up);
                let client = look_up.call.payer.client();
                self.refreshes
                    .is_failing(client, &self.keys.of(&look_up.call))
            }
            Some(Use::IfError) => {
                // It is as long as the list, and many callers may wait.
                drop(found);
                return Box::pin(self.ask_or_use_old_copy(&look_up)).await;
            }
        };
        if let Some(mut served) = self.composer(&look_up).cached(found) {
            served.cache_status.refresh_fails = refresh_fails;
            return Ok(served);
        }
        // A caller who takes old copies will be back, so its answer is fetched even if it hangs up.
        let if_abandoned = scopeguard::guard((), |()| {
            if look_up.policy.revalidates() {
                self.revalidate(&look_up);
            }
        });
        let answered = self.ask_nadeo(&look_up).await;
        ScopeGuard::into_inner(if_abandoned);
        answered
    }

    /// The old copy is the answer if Nadeo cannot answer or has asked for a pause. It is judged again
    /// then, since it may have ended during the wait.
    async fn ask_or_use_old_copy(&self, look_up: &Arc<LookUp>) -> Answered {
        let stale = || self.composer(look_up).cached(self.find(look_up));
        let mut fetching = pin!(self.ask_nadeo(look_up));
        let answered = tokio::select! {
            biased;
            () = self.budget.paused() => match stale() {
                Some(served) => return Ok(served),
                None => fetching.await,
            },
            answered = &mut fetching => answered,
        };
        if class_of(&answered).takes_old_copy(self.upstream.is_down(look_up.call.api())) {
            return stale().map_or(answered, Ok);
        }
        answered
    }

    /// For what the cache lacks, with other callers' IDs if that may be. At any doubt, as the caller wrote it.
    async fn ask_nadeo(&self, look_up: &Arc<LookUp>) -> Answered {
        self.upstream.wait_for_token(&look_up.call).await?;
        for sharing in Sharing::in_turn(look_up) {
            if let Some(served) = self.join_or_start(sharing, look_up).await? {
                return Ok(served);
            }
        }
        if !look_up.fits() {
            return Err(UpstreamError::Unjoinable);
        }
        // The equal requests' answers were too long to share, or did not suit this caller.
        let call = Arc::clone(&look_up.call);
        let reply = Box::pin(
            self.upstream
                .forward(call, Payload::empty(), BodyMode::Stream),
        )
        .await?;
        let why = look_up.policy.why_forwarded(false);
        Ok(Served::relayed(reply, CacheStatus::forwarded(why)))
    }

    /// `None` if that kind of sharing brought no answer for this caller.
    async fn join_or_start(
        &self,
        sharing: Sharing,
        look_up: &Arc<LookUp>,
    ) -> Result<Option<Served>, UpstreamError> {
        // On the queue's clock, which does not count the host's sleep towards `max_wait`.
        let began = Instant::now();
        let mut waited = None;
        loop {
            let found = self.find(look_up);
            if found.usable() == Some(Use::Fresh) {
                return Ok(self.composer(look_up).cached(found));
            }
            if sharing == Sharing::MergeIds && found.is_not_in_list {
                return Ok(None);
            }
            let is_as_written = sharing == Sharing::IdenticalOnly && look_up.fits();
            let have = found.into_fresh(!is_as_written);
            let subscriptions =
                self.flights
                    .join(look_up, sharing, have.missing(look_up), waited)?;
            let is_own = subscriptions.started_one;
            match subscriptions.wait().await? {
                BatchResult::SendOwn => waited = Some(began.elapsed()),
                result => return Ok(self.composer(look_up).fetched(&have, result, is_own)),
            }
        }
    }

    /// Fetches a new copy in the background, with low priority.
    fn revalidate(self: &Arc<Self>, look_up: &LookUp) {
        let key = self.keys.of(&look_up.call);
        if !self.refreshes.begin(look_up.call.payer.client(), &key) {
            return;
        }
        let look_up = Arc::new(look_up.as_refresh());
        let reuse = Arc::clone(self);
        self.tasks.spawn(async move {
            let answered = reuse.ask_nadeo(&look_up).await;
            reuse
                .refreshes
                .end(look_up.call.payer.client(), key, class_of(&answered));
        });
    }

    async fn read_by_post(&self, call: Arc<Call>, payload: Payload) -> Answered {
        if let Some(list) = &call.route.body_list {
            let body = payload.bytes().ok_or(UpstreamError::Unsplittable)?;
            if let Some(long) = list.over_limit(body) {
                return body_list::fetch(&self.upstream, &self.clock, &self.mentions, &call, long)
                    .await;
            }
        }
        let has_mentions = call.method == Method::POST
            && !call.uses_callers_auth
            && !call.route.mentions.is_empty();
        let body_mode = if has_mentions {
            BodyMode::Whole
        } else {
            BodyMode::Stream
        };
        let reply = self
            .upstream
            .forward(Arc::clone(&call), payload, body_mode)
            .await?;
        if has_mentions && let Some(body) = reply.response.body().whole() {
            self.mentions.note(&call.route, &[body], None);
        }
        Ok(Served::passed(reply, &call))
    }

    fn find(&self, look_up: &LookUp) -> CacheMatch {
        CacheMatch::of(look_up, &self.cache, &self.keys, &self.clock)
    }

    fn composer<'a>(&'a self, look_up: &'a LookUp) -> Composer<'a> {
        Composer {
            look_up,
            mentions: &self.mentions,
            clock: &self.clock,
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
        problems
    }
}
