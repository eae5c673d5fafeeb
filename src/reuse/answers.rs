//! Whole answers in the cache, and the lifetimes that their data gives them.

use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use http::header::{CONTENT_LENGTH, DATE, ETAG};

use super::answer::Answer;
use super::cache::{Cache, CacheKey, Validity};
use super::cache_status::{CacheStatus, Served, Source};
use super::policy::{CachePolicy, Freshness, Use};
use crate::clock::{Clock, unix_millis};
use crate::nadeo::lifetime;
use crate::nadeo::path::segments;
use crate::upstream::Call;
use crate::wire;

/// Results may still be corrected for a while after the end.
const SETTLES_IN: Duration = Duration::from_hours(24);
const ENDED_KEPT_FOR: Duration = Duration::from_hours(24 * 60);

/// An answer from the cache, and what it is good for.
pub(super) struct CachedCopy {
    pub(super) served: Served,
    pub(super) usable: Use,
}

impl From<Freshness> for CacheStatus {
    fn from(freshness: Freshness) -> Self {
        let source = if freshness.usable == Use::IfError {
            Source::Stale
        } else {
            Source::Cache(freshness.hit)
        };
        Self::cached(freshness.age, freshness.lifetime, source)
    }
}

pub(super) fn find(
    cache: &Cache,
    key: &CacheKey,
    call: &Call,
    policy: CachePolicy,
) -> Option<CachedCopy> {
    let mut cached = cache
        .answer(key)
        .filter(|cached| cached.value.suits(call))?;
    if cached.validity == Validity::Final && !has_ended(cache, call) {
        cached.validity = Validity::Unstated;
    }
    let freshness = policy.judge(&cached)?;
    if cached.validity == Validity::Nothing && freshness.usable != Use::Fresh {
        return None;
    }
    let mut answer = Arc::unwrap_or_clone(cached.value);
    let seconds = cached.age.as_secs_f64().round() as i64;
    if !call.route.countdowns.is_empty() && seconds > 0 {
        let expires_in = call.route.terms.expires_in.as_deref();
        answer.body =
            lifetime::count_down(&answer.body, &call.route.countdowns, expires_in, seconds).into();
        answer.headers.remove(CONTENT_LENGTH);
        answer.headers.remove(ETAG);
    }
    Some(CachedCopy {
        served: answer.serve(freshness.into()),
        usable: freshness.usable,
    })
}

/// Learns from an answer what has ended, and keeps it if the policy or its data says so.
pub(super) fn keep(
    cache: &Cache,
    key: &CacheKey,
    call: &Call,
    policy: CachePolicy,
    answer: &Answer,
    clock: &Clock,
) {
    let terms = &call.route.terms;
    let has_use = policy.stores || terms.once_ended.is_some() || !call.route.ends.is_empty();
    if !has_use || policy.no_store || !cache.is_on() {
        return;
    }
    if !answer.may_be_kept() {
        // It still outdates the copy before it.
        let is_verdict = answer.status.is_success()
            || matches!(answer.status, StatusCode::NOT_FOUND | StatusCode::GONE);
        if is_verdict && !wire::is_web_page(&answer.headers) {
            cache.remove(key);
        }
        return;
    }
    learn_ends(cache, call, answer, clock);
    let validity = if lifetime::is_nothing(&answer.body) {
        Validity::Nothing
    } else if has_ended(cache, call) {
        Validity::Final
    } else if let Some(field) = &terms.expires_in {
        Validity::Seconds(lifetime::expires_in(&answer.body, field).as_secs())
    } else {
        Validity::Unstated
    };
    if policy.stores || validity == Validity::Final {
        cache.keep_answer(key, answer, validity, policy.keep_for);
    }
}

fn learn_ends(cache: &Cache, call: &Call, answer: &Answer, clock: &Clock) {
    if call.route.ends.is_empty() {
        return;
    }
    let Ok(json) = serde_json::from_slice(&answer.body) else {
        return;
    };
    // Nadeo's own clock, where it gives it.
    let now = wire::date(&answer.headers, DATE).unwrap_or_else(|| clock.wall());
    let settled = unix_millis(now) / 1000 - SETTLES_IN.as_secs().cast_signed();
    let subject_has_ended = has_ended(cache, call);
    for ends in &call.route.ends {
        for (id, has_ended) in ends.judge(&json, settled, subject_has_ended) {
            let fact = ["ended", &ends.kind, &id];
            if !has_ended {
                // Its organiser may have moved the end.
                cache.forget_fact(&fact);
            } else if cache.fact(&fact).is_none() {
                cache.keep_fact(&fact, ENDED_KEPT_FOR);
            }
        }
    }
}

/// Whether what the call's path names ended over a day ago.
fn has_ended(cache: &Cache, call: &Call) -> bool {
    let Some(rule) = &call.route.terms.once_ended else {
        return false;
    };
    let id = segments(call.target.path())
        .nth(rule.segment)
        .and_then(|id| str::from_utf8(id).ok());
    id.is_some_and(|id| cache.fact(&["ended", &rule.kind, id]).is_some())
}
