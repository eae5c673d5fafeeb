//! What follows a batch's request: its answer is kept, and each caller gets what holds for it.

use std::sync::Arc;

use super::delivery::{BatchItems, BatchResult, Subscriber};
use super::request::BatchRequest;
use crate::budget::QueueError;
use crate::clock::Clock;
use crate::nadeo::Items;
use crate::reuse::answer::{Answer, Fetched};
use crate::reuse::cache::{Cache, CacheKeys};
use crate::reuse::cache_status::Hit;
use crate::reuse::freshness::{Keep, ended_before};
use crate::reuse::keep::CacheWriter;
use crate::reuse::mentions::Mentions;
use crate::reuse::plan::{ListForm, LookUp};
use crate::reuse::quirks::Quirks;
use crate::upstream::{Call, Class, UpstreamError};

/// A request and what came of it, or why none was sent.
pub(super) type Sent = Result<(BatchRequest, Result<Fetched, UpstreamError>), UpstreamError>;

/// A batch that has left the table.
pub(super) struct FinishedBatch<'a> {
    /// The look-up that started it.
    pub(super) first: &'a LookUp,
    pub(super) clock: &'a Clock,
    pub(super) keys: &'a CacheKeys,
    pub(super) cache: &'a Cache,
    pub(super) mentions: &'a Mentions,
    pub(super) quirks: &'a Quirks,
}

impl FinishedBatch<'_> {
    /// Gives back the callers whom the outcome does not serve.
    pub(super) fn distribute(&self, sent: Sent, mut callers: Vec<Subscriber>) -> Vec<Subscriber> {
        let (mut request, outcome) = match sent {
            Ok(sent) => sent,
            Err(error) => return self.fail(callers, &self.first.call, &error),
        };
        request.keep_for(&callers);
        let part = match &outcome {
            Ok(Fetched::Whole(answer)) => self.store(&request, answer),
            _ => None,
        };
        let class = outcome
            .as_ref()
            .map_or_else(Class::of_error, Fetched::class);
        if part.is_none() && !request.ahead.is_empty() && class.may_be_too_much() {
            self.mentions.forget(
                self.first.kind().unwrap_or_default(),
                self.first.call.payer.client(),
            );
            return callers;
        }
        let fetched = match outcome {
            Ok(fetched) => fetched,
            Err(error) => return self.fail(callers, &request.call, &error),
        };
        let is_author = |caller: &Subscriber| Arc::ptr_eq(&caller.look_up.call, &request.call);
        let author = callers
            .iter()
            .position(is_author)
            .map(|at| callers.remove(at));
        let serve = |caller| serve(caller, &request, fetched.whole(), part.as_ref());
        let unserved = callers.into_iter().filter_map(serve).collect();
        if let Some(author) = author {
            author.deliver(Ok(BatchResult::Answer(fetched)));
        }
        unserved
    }

    /// `call` got no answer. Whoever might have had one by itself sends its own request.
    fn fail(
        &self,
        callers: Vec<Subscriber>,
        call: &Call,
        error: &UpstreamError,
    ) -> Vec<Subscriber> {
        let has_run_out = matches!(
            error,
            UpstreamError::Budget(
                QueueError::TooLong(_) | QueueError::OverRate { is_full: false, .. }
            )
        );
        for caller in callers {
            let has_time_left = has_run_out && caller.look_up.asked > self.first.asked;
            let is_other_client = caller.look_up.call.payer.client() != call.payer.client();
            if has_time_left || (call.payer.is_named() && is_other_client) {
                caller.deliver(Ok(BatchResult::SendOwn));
            } else {
                caller.deliver(Err(error.clone()));
            }
        }
        Vec::new()
    }

    /// Learns from the answer and keeps it. Gives its items, if it is a list that can be trusted.
    fn store(&self, request: &BatchRequest, answer: &Answer) -> Option<Arc<BatchItems>> {
        let Self {
            keys,
            quirks,
            mentions,
            ..
        } = self;
        let route = self.first.route();
        let is_data = answer.class == Class::Data;
        let items = is_data.then(|| self.items(request, answer)).flatten();
        if is_data && self.first.merges() && !request.is_as_written {
            quirks.note_shape(route, self.first.call.payer.client(), items.is_none());
        }
        if is_data && matches!(self.first.policy.keep, Keep::Always(_)) {
            quirks.note_no_store(route, !answer.may_be_kept());
        }
        if keys.is_current(&self.first.key, route) {
            self.keep(request, answer, items.as_ref());
        }
        let part = BatchItems {
            items: items?,
            callers: request.callers,
            part: answer.as_part(),
        };
        if !request.ahead.is_empty() {
            // After maps that were read ahead, their authors may be asked for too.
            mentions.note(route, &[&answer.body], self.first.kind());
        }
        Some(Arc::new(part))
    }

    fn items(&self, request: &BatchRequest, answer: &Answer) -> Option<Items> {
        let listing = self.first.listing.as_ref()?;
        let items = match request.call.route.list_route {
            Some(_) => listing.list.answer.split_single(&answer.body)?,
            None => listing.list.answer.split(&answer.body)?,
        };
        // In a list that is only split, Nadeo may spell an odd ID in another way.
        let were_asked_for = items.ids.iter().all(|id| request.ids.contains_key(&**id));
        (were_asked_for || listing.form == ListForm::Split).then_some(items)
    }

    fn keep(&self, request: &BatchRequest, answer: &Answer, items: Option<&Items>) {
        let keeper = CacheWriter {
            cache: self.cache,
            clock: self.clock,
            call: &request.call,
            answer,
        };
        let key = &self.first.key;
        let most = request.ids.values().copied().max().unwrap_or_default();
        if self.first.listing.is_none() {
            return keeper.whole(key, most);
        }
        for (id, &keep) in &request.ids {
            let origin = match request.call.route.list_route {
                Some(_) => Hit::OtherSpelling,
                None if request.ahead.contains(id) => Hit::ReadAhead,
                None => Hit::Plain,
            };
            match items {
                Some(items) => keeper.item(&key.item(id), keep, items.get(id), origin),
                None if request.is_as_written => keeper.invalidate(&key.item(id), keep),
                None => return,
            }
        }
        if items.is_none() {
            keeper.whole(&self.keys.of(&request.call), most);
        }
    }
}

/// Gives the caller back if another request must be made for it. `answer` is `None` if it was too
/// long to hold.
fn serve(
    caller: Subscriber,
    request: &BatchRequest,
    answer: Option<&Answer>,
    part: Option<&Arc<BatchItems>>,
) -> Option<Subscriber> {
    let call = &caller.look_up.call;
    let is_equal = call.target == request.call.target;
    let suits = |answer: &Answer| {
        answer.suits(call) && !ended_before(answer, &call.route, caller.look_up.asked)
    };
    let holds_for_caller = |answer: &Answer| {
        let is_own_error = answer.status.as_u16() >= 400 && request.is_within(&caller);
        answer.class.holds_for_everyone() || is_own_error
    };
    let result = match (answer, part) {
        (Some(answer), _) if is_equal && suits(answer) => {
            BatchResult::Answer(Fetched::Whole(answer.clone()))
        }
        (_, Some(part)) => BatchResult::Parts(vec![Arc::clone(part)]),
        _ if is_equal => BatchResult::Nothing,
        (Some(answer), _) if holds_for_caller(answer) => BatchResult::Error(answer.clone()),
        _ => return Some(caller),
    };
    caller.deliver(Ok(result));
    None
}
