//! The one request that serves some of a batch's callers.

use std::sync::Arc;

use http::header::{ACCEPT, ACCEPT_ENCODING, ACCEPT_LANGUAGE};
use http::{HeaderMap, HeaderValue};

use crate::budget::Slot;
use crate::reuse::answer::Fetched;
use crate::reuse::plan::LookUp;
use crate::upstream::{Abandoned, Call, Payload, Reading, Upstream, UpstreamError};

/// What one caller wants of a batch.
pub(super) struct Demand {
    pub(super) look_up: Arc<LookUp>,
    /// Of its IDs, in the batch.
    pub(super) positions: Vec<u32>,
    /// All that it asks for is in this batch, and Nadeo would take its request as it is.
    pub(super) is_whole: bool,
}

pub(super) struct Request {
    pub(super) call: Arc<Call>,
    /// For each of the batch's IDs, whether it is asked for.
    pub(super) wanted: Vec<bool>,
    /// The position from which IDs are read ahead.
    pub(super) asked: usize,
    pub(super) callers: usize,
    /// Every caller wrote this very request, so it goes out unchanged.
    pub(super) is_as_written: bool,
}

impl Request {
    /// For the IDs that these callers want, and all from the position `asked` on.
    pub(super) fn new<'a>(
        first: &LookUp,
        ids: &[Arc<str>],
        asked: usize,
        demands: impl Iterator<Item = &'a Demand>,
    ) -> Result<Self, UpstreamError> {
        let mut demands = demands.peekable();
        let written = &demands.peek().ok_or(UpstreamError::Abandoned)?.look_up.call;
        let written = Arc::clone(written);
        let mut wanted = vec![false; ids.len()];
        wanted[asked..].fill(true);
        let mut is_as_written = asked == ids.len();
        let mut callers = 0;
        for demand in demands {
            for position in &demand.positions {
                wanted[*position as usize] = true;
            }
            is_as_written &= demand.is_whole && demand.look_up.call.target == written.target;
            callers += 1;
        }
        let mut request = Self {
            call: written,
            wanted,
            asked,
            callers,
            is_as_written,
        };
        if !is_as_written {
            let ids: Vec<&str> = request.select(ids).map(|(_, id)| id).collect();
            request.call = Arc::new(merged_call(first, &ids)?);
        }
        Ok(request)
    }

    /// Those of the batch's IDs that it asks for, with their positions.
    pub(super) fn select<'a>(&self, ids: &'a [Arc<str>]) -> impl Iterator<Item = (usize, &'a str)> {
        let ids = ids.iter().map(|id| &**id).enumerate();
        ids.filter(|(position, _)| self.wanted[*position])
    }

    pub(super) fn reads_ahead(&self) -> bool {
        self.asked < self.wanted.len()
    }

    /// Whether it asks this caller's route for none but this caller's IDs.
    pub(super) fn is_within(&self, demand: &Demand) -> bool {
        let wanted = |position: &&u32| self.wanted[**position as usize];
        let shared = demand.positions.iter().filter(wanted).count();
        self.call.route.id == demand.look_up.call.route.id
            && shared == self.wanted.iter().filter(|wanted| **wanted).count()
    }

    /// Sends it in the slot just granted, and reads its answer.
    pub(super) async fn send(
        &self,
        upstream: &Upstream,
        slot: Slot,
        abandoned: Abandoned<'_>,
    ) -> Result<Fetched, UpstreamError> {
        let reply = upstream
            .send_in(
                slot,
                &self.call,
                Payload::empty(),
                Reading::Whole,
                abandoned,
            )
            .await?;
        Ok(Fetched::new(reply, &self.call, &upstream.clock))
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
