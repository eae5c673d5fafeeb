//! A list that is too long for Nadeo and cannot join batches: several requests with nobody else's
//! IDs in them, then one whole answer or one error.

use std::sync::Arc;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use http::StatusCode;

use super::{Answer, CacheStatus, Fetched, Reuse, Served, key};
use crate::nadeo::{Items, List, ListQuery};
use crate::upstream::{Call, UpstreamError};

impl Reuse {
    pub(super) async fn split(
        &self,
        call: &Call,
        list: &List,
        query: &ListQuery<'_>,
    ) -> Result<Served, UpstreamError> {
        let generation = self.upstream.generation();
        let fetch = |target: String| async move {
            let key = key(call, &target);
            let target = target
                .try_into()
                .map_err(|_| UpstreamError::TargetTooLong)?;
            self.flights
                .join(
                    &Arc::new(Call {
                        target,
                        ..call.clone()
                    }),
                    &key,
                    generation,
                )
                .await
        };
        let mut parts: FuturesUnordered<_> = list
            .targets(call.target.path(), query)
            .into_iter()
            .map(fetch)
            .collect();

        let mut cache_status = CacheStatus::forwarded("bypass");
        cache_status.detail = Some("split");
        let (mut items, mut answers) = (Items::new(), Vec::new());
        while let Some(part) = parts.next().await {
            let Fetched::Whole { answer, .. } = part? else {
                return Err(UpstreamError::Unjoinable);
            };
            if !answer.status.is_success() && !answer.status.is_redirection() {
                return Ok(Arc::unwrap_or_clone(answer).serve(cache_status));
            }
            let found = (answer.status == StatusCode::OK)
                .then(|| list.answer.split(&answer.body))
                .flatten();
            items.extend(found.ok_or(UpstreamError::Unjoinable)?);
            answers.push(answer);
        }
        Ok(Answer::composed(
            list.answer.join(items.values()),
            answers.iter().map(AsRef::as_ref),
        )
        .serve(cache_status))
    }
}
