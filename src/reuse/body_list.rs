//! A POST whose list is over Nadeo's limit: several requests, then one whole answer or one error.

use std::sync::Arc;

use bytes::Bytes;
use http::header::CONTENT_LENGTH;
use serde_json::value::RawValue;

use super::answer::{Answer, Fetched};
use super::cache_status::{CacheStatus, Served};
use super::compose;
use super::mentions::Mentions;
use crate::clock::Clock;
use crate::nadeo::{Joined, LongList, Rows};
use crate::upstream::{BodyMode, Call, Payload, Upstream, UpstreamError};

/// Nadeo sometimes answers `[]` to a good request, which in a part would pass unnoticed.
const TRIES_IF_EMPTY: usize = 3;
/// More than the longest target has room to give scores for.
const MAX_PARTS: usize = 40;

/// One part after another, so that a long list holds one place in the queue.
pub(super) async fn fetch(
    upstream: &Arc<Upstream>,
    clock: &Clock,
    mentions: &Mentions,
    call: &Call,
    list: LongList<'_>,
) -> Result<Served, UpstreamError> {
    let parts = list.parts(call.target.as_str());
    if parts.len() > MAX_PARTS {
        return Err(UpstreamError::Unsplittable);
    }
    let mut cache_status = CacheStatus::forwarded("method");
    cache_status.detail = Some("split");
    let mut rows = Vec::new();
    let mut answers = Vec::new();
    for part in parts {
        let part = part.ok_or(UpstreamError::Unsplittable)?;
        let body = Bytes::from(part.body);
        let mut call = call.clone();
        call.target = part
            .target
            .try_into()
            .map_err(|_| UpstreamError::TargetTooLong)?;
        call.headers.insert(CONTENT_LENGTH, body.len().into());
        let call = Arc::new(call);
        for _ in 0..TRIES_IF_EMPTY {
            let answer = send(upstream, clock, &call, body.clone()).await?;
            if answer.status.as_u16() >= 400 {
                return Ok(answer.serve(cache_status));
            }
            let items: Vec<&RawValue> =
                serde_json::from_slice(&answer.body).map_err(|_| UpstreamError::Unjoinable)?;
            if !items.is_empty() {
                rows.extend(items.iter().map(|item| Rows::new(item.get(), 1)));
                answers.push(answer);
                break;
            }
        }
    }
    let joined = Joined {
        open: "[".into(),
        rows,
        close: "]".into(),
    };
    let mut served = compose::json(compose::body(joined), cache_status);
    for answer in answers {
        mentions.note(&call.route, &[&answer.body], None);
        compose::add_part(&mut served, &answer.as_part());
    }
    Ok(served)
}

async fn send(
    upstream: &Arc<Upstream>,
    clock: &Clock,
    call: &Arc<Call>,
    body: Bytes,
) -> Result<Answer, UpstreamError> {
    let reply = upstream
        .forward(Arc::clone(call), Payload::from(body), BodyMode::Whole)
        .await?;
    match Fetched::new(reply, call, clock) {
        Fetched::Whole(answer) => Ok(answer),
        Fetched::Streaming(_) => Err(UpstreamError::Unjoinable),
    }
}
