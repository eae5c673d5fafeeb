//! The request of one batch that has its slot, and the few that follow if it brings no items.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashSet;
use http::header::{ACCEPT, ACCEPT_ENCODING, ACCEPT_LANGUAGE};
use http::uri::PathAndQuery;
use http::{HeaderMap, HeaderValue, StatusCode};
use parking_lot::Mutex;

use super::answer::{self, Answer, Fetched};
use super::cache::Origin;
use super::items::{ItemCache, ItemKeys};
use super::policy::CachePolicy;
use super::recovery::{Fault, SAMPLES};
use super::suspended::Suspended;
use super::waiters::{Waiter, Waiters};
use crate::budget::{Caller, Slot};
use crate::nadeo::{Items, List, Rows};
use crate::upstream::{Abandoned, Call, Upstream, UpstreamError};
use crate::wire::WireError;

pub(super) type Delivery = Result<Arc<BatchResult>, UpstreamError>;
type Callers = Vec<Waiter<Demand, Delivery>>;

/// One caller's look-up on a list route.
pub(super) struct LookUp {
    pub(super) call: Arc<Call>,
    pub(super) list: Arc<List>,
    pub(super) keys: ItemKeys,
    /// The other parameters, each followed by `&`.
    pub(super) scope: String,
    /// Its IDs may go in one request with other callers'.
    pub(super) merges: bool,
    pub(super) policy: CachePolicy,
    /// Nothing came from the cache, and Nadeo would take the call as it is.
    pub(super) is_whole: bool,
}

/// What one caller wants of a batch.
pub(super) struct Demand {
    /// Of the program that asks.
    pub(super) name: Caller,
    /// Of its IDs, in the batch.
    pub(super) positions: Vec<u32>,
    pub(super) policy: CachePolicy,
    /// The caller's own request, if all that it asks for is in this batch.
    pub(super) own: Option<Arc<Call>>,
}

/// What some callers want of a batch between them. Each list runs beside the batch's IDs.
pub(super) struct Selection {
    pub(super) wanted: Vec<bool>,
    /// The policy of a caller who lets the item be cached.
    stored: Vec<Option<CachePolicy>>,
    callers: usize,
    /// Set if every caller made this very request, which then goes out unchanged.
    own: Option<Arc<Call>>,
}

pub(super) struct BatchResult {
    pub(super) target: PathAndQuery,
    pub(super) callers: usize,
    /// `None` if it was too long to hold.
    pub(super) answer: Option<Answer>,
    /// `None` unless the answer was a 200 in the route's shape.
    pub(super) items: Option<Items>,
    /// All of the batch's, by position.
    ids: Arc<[Arc<str>]>,
}

pub(super) struct BatchRequest<'a> {
    pub(super) upstream: &'a Upstream,
    pub(super) items: &'a ItemCache,
    pub(super) suspended: &'a Suspended,
    /// The look-up that started the batch.
    pub(super) first: &'a LookUp,
    pub(super) ids: Arc<[Arc<str>]>,
    pub(super) slot: Slot,
}

impl Demand {
    fn is_for(&self, call: &Call) -> bool {
        self.own
            .as_ref()
            .is_some_and(|own| own.target == call.target)
    }
}

impl Selection {
    pub(super) fn of<'a>(len: usize, demands: impl Iterator<Item = &'a Demand>) -> Self {
        let mut selection = Self {
            wanted: vec![false; len],
            stored: vec![None; len],
            callers: 0,
            own: None,
        };
        for demand in demands {
            for position in demand.positions.iter().map(|position| *position as usize) {
                selection.wanted[position] = true;
                if demand.policy.stores {
                    selection.stored[position] = Some(demand.policy);
                }
            }
            selection.own = if selection.callers == 0 {
                demand.own.clone()
            } else {
                selection.own.filter(|own| demand.is_for(own))
            };
            selection.callers += 1;
        }
        selection
    }

    /// The IDs that were added after the callers' own are asked for too.
    pub(super) fn read_ahead_to(&mut self, len: usize) {
        if len > self.wanted.len() {
            self.wanted.resize(len, true);
            self.own = None;
        }
    }

    /// Whether the IDs that were read ahead may be why the request failed.
    pub(super) fn blames_neighbours(&self, delivery: &Delivery) -> bool {
        let reads_ahead = self.wanted.len() > self.stored.len();
        let is_refusal = |answer: &Answer| matches!(answer.status.as_u16(), 401 | 429 | 503);
        match delivery {
            _ if !reads_ahead => false,
            Ok(result) => result.items.is_none() && !result.answer.as_ref().is_some_and(is_refusal),
            Err(UpstreamError::Wire(WireError::Silent | WireError::BrokeOff(_))) => true,
            Err(_) => false,
        }
    }
}

impl BatchResult {
    pub(super) fn rows(&self, position: u32) -> Option<&Rows> {
        Some(self.items.as_ref()?.get(&self.ids[position as usize]))
    }

    /// `None` if it brought items.
    pub(super) fn fault(&self) -> Option<Fault> {
        self.items
            .is_none()
            .then(|| Fault::of(self.answer.as_ref()))
    }
}

impl BatchRequest<'_> {
    /// Asks for the selected IDs in the slot just granted, and caches what comes.
    pub(super) async fn fetch(&self, selection: &Selection, abandoned: Abandoned<'_>) -> Delivery {
        let ids = self.select(&selection.wanted);
        let call = match &selection.own {
            Some(own) => Arc::clone(own),
            None => Arc::new(merged_call(self.first, &ids)?),
        };
        let answer = match answer::fetch(self.upstream, self.slot, &call, abandoned).await? {
            Fetched::Whole(answer) => Some(answer),
            Fetched::Streaming(_) => None,
        };
        let ok = answer
            .as_ref()
            .filter(|answer| answer.status == StatusCode::OK);
        let items = ok.and_then(|answer| self.first.list.answer.split(&answer.body));
        let items = items.filter(|items| !self.first.merges || were_all_asked_for(items, &ids));
        if let Some((answer, items)) = ok.zip(items.as_ref())
            && self.first.keys.own.is_current(self.upstream, &call)
        {
            self.store(selection, items, answer);
        }
        Ok(Arc::new(BatchResult {
            target: call.target.clone(),
            callers: selection.callers,
            answer,
            items,
            ids: Arc::clone(&self.ids),
        }))
    }

    /// An ID that the answer leaves out is stored too, as unknown.
    fn store(&self, selection: &Selection, items: &Items, answer: &Answer) {
        for (position, id) in self.ids.iter().enumerate().take(selection.wanted.len()) {
            let (origin, policy) = match selection.stored.get(position) {
                Some(Some(policy)) => (Origin::Asked, *policy),
                Some(None) => continue,
                None => (Origin::ReadAhead, self.first.policy),
            };
            self.items
                .keep(&self.first.keys, id, items.get(id), answer, origin, policy);
        }
    }

    /// Gives each caller its result, by the steps that `recovery` describes.
    pub(super) async fn settle(
        &self,
        mut callers: Callers,
        selection: &Selection,
        mut delivery: Delivery,
    ) {
        // Others may have joined a caller's own request while it was in flight.
        if let Some(own) = &selection.own {
            let answered = callers.extract_if(.., |caller| caller.demand.is_for(own));
            deliver(answered, &delivery);
        }
        let first_fault = fault_to_mend(&delivery);
        let may_help = |fault: Fault| fault.may_pass() || selection.own.is_some();
        let resends = first_fault.is_some_and(may_help) || selection.blames_neighbours(&delivery);
        if !callers.is_empty() && resends {
            // A resend holds these callers' IDs alone.
            delivery = self.resend(&mut callers).await;
        }
        let Some(fault) = fault_to_mend(&delivery).filter(|_| !callers.is_empty()) else {
            return deliver(callers, &delivery);
        };
        if fault == Fault::Shape && first_fault == Some(Fault::Shape) && self.first.merges {
            self.suspended.suspend(&self.first.call.route);
        }
        if callers.len() <= 1 {
            return deliver(callers, &delivery);
        }
        let mut sampled = HashSet::default();
        while let Some(refusal) = self.sample(&mut callers, fault, &mut sampled).await {
            // One program's IDs may all be bad, and say nothing of another's.
            let shares = |caller: &mut Waiter<Demand, Delivery>| {
                sampled.len() > 1 || sampled.contains(&caller.demand.name)
            };
            deliver(callers.extract_if(.., shares), &refusal);
        }
        self.halve(callers).await;
    }

    /// Serves a few callers alone, and adds their programs to `sampled`. Gives their result if they
    /// all fail alike.
    async fn sample(
        &self,
        callers: &mut Callers,
        fault: Fault,
        sampled: &mut HashSet<Caller>,
    ) -> Option<Delivery> {
        let mut tried = HashSet::default();
        let mut last = None;
        for sample in 0..SAMPLES {
            // From far apart, and with no ID in common, so that one bad ID cannot fail them all.
            let is_new = |caller: &Waiter<Demand, Delivery>| {
                caller
                    .demand
                    .positions
                    .iter()
                    .all(|position| !tried.contains(position))
            };
            let start = callers.len() * sample / SAMPLES;
            let index = start + callers[start..].iter().position(is_new)?;
            let mut alone = vec![callers.remove(index)];
            tried.extend(alone[0].demand.positions.iter().copied());
            sampled.insert(Arc::clone(&alone[0].demand.name));
            let delivery = self.resend(&mut alone).await;
            deliver(alone, &delivery);
            if fault_to_mend(&delivery) != Some(fault) {
                return None;
            }
            last = Some(delivery);
        }
        last
    }

    async fn halve(&self, callers: Callers) {
        let mut groups = VecDeque::from(halves(callers));
        groups.retain(|group| !group.is_empty());
        while let Some(mut group) = groups.pop_front() {
            let delivery = self.resend(&mut group).await;
            if group.len() > 1 && fault_to_mend(&delivery).is_some() {
                groups.extend(halves(group));
            } else {
                deliver(group, &delivery);
            }
        }
    }

    /// Asks again for these callers' IDs, from the batch's place in the queue. Those who have gone
    /// by then are taken out.
    async fn resend(&self, callers: &mut Callers) -> Delivery {
        let waiters = Mutex::new(Waiters::from(std::mem::take(callers)));
        let abandoned = Abandoned(&|cx| waiters.lock().poll_abandoned(cx));
        let call = &self.first.call;
        let delivery = async {
            let ticket = async {
                self.upstream
                    .budget
                    .resend_part(self.slot, &call.caller, call.api())?
                    .wait()
                    .await
            };
            abandoned.unless(ticket).await?;
            let selection = Selection::of(self.ids.len(), waiters.lock().demands());
            self.fetch(&selection, abandoned).await
        };
        let delivery = delivery.await;
        *callers = waiters.lock().take();
        delivery
    }

    fn select(&self, marks: &[bool]) -> Vec<&str> {
        let marked = self.ids.iter().zip(marks).filter(|(_, mark)| **mark);
        marked.map(|(id, _)| &**id).collect()
    }
}

/// `None` if sending other requests would not help.
fn fault_to_mend(delivery: &Delivery) -> Option<Fault> {
    delivery
        .as_ref()
        .ok()?
        .fault()
        .filter(|fault| *fault != Fault::ForEveryone)
}

fn deliver(callers: impl IntoIterator<Item = Waiter<Demand, Delivery>>, delivery: &Delivery) {
    for caller in callers {
        let _ = caller.reply.send(delivery.clone());
    }
}

fn halves(mut callers: Callers) -> [Callers; 2] {
    let second = callers.split_off(callers.len() / 2);
    [callers, second]
}

/// A request for several callers carries nobody's own headers.
fn merged_call(first: &LookUp, ids: &[&str]) -> Result<Call, UpstreamError> {
    let mut headers = HeaderMap::new();
    for (name, value) in &first.call.headers {
        if name == ACCEPT_LANGUAGE || name == ACCEPT_ENCODING {
            headers.append(name, value.clone());
        }
    }
    headers.insert(ACCEPT, HeaderValue::from_static("application/json"));
    let target = first.list.target(list_path(&first.call), &first.scope, ids);
    let target = target
        .try_into()
        .map_err(|_| UpstreamError::TargetTooLong)?;
    Ok(Call {
        target,
        headers,
        ..Call::clone(&first.call)
    })
}

fn were_all_asked_for(items: &Items, ids: &[&str]) -> bool {
    let asked: HashSet<&str> = ids.iter().copied().collect();
    items.by_id.keys().all(|id| asked.contains(id.as_str()))
}

/// The documented spelling of a list route's path, so that callers with and without the last
/// slash can merge.
pub(super) fn list_path(call: &Call) -> &str {
    let template = &*call.route.template;
    if template.contains(['{', '*']) {
        call.target.path()
    } else {
        template
    }
}
