//! Makes a look-up's answer from what the cache had and what was fetched. Only this code orders
//! items and writes a list, so an answer is the same on every path.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use foldhash::HashSet;
use futures_util::stream;
use http::header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE, ETAG};
use http::{HeaderValue, Response};
use http_body_util::StreamBody;
use hyper::body::Frame;

use super::answer::{Answer, Part};
use super::cache_status::{CacheStatus, Served, Source};
use super::flight::{BatchItems, BatchResult};
use super::found::{CacheMatch, FreshItems};
use super::mentions::Mentions;
use super::plan::{ListForm, Listing, LookUp};
use crate::clock::Clock;
use crate::error::WARNING_HEADER;
use crate::nadeo::{Joined, Order, Rows, lifetime};
use crate::upstream::Class;
use crate::wire::Body;

/// A longer answer is copied out of its items only as fast as its caller reads.
const MAX_AT_ONCE: usize = 32 * 1024;
/// hyper queues 16 of these for a connection.
const CHUNK: usize = 4096;

pub(super) struct Composer<'a> {
    pub(super) look_up: &'a LookUp,
    pub(super) mentions: &'a Mentions,
    pub(super) clock: &'a Clock,
}

/// An ID, and what Nadeo says of it.
type IdRows<'a> = (&'a str, &'a Rows);

impl Composer<'_> {
    /// `None` unless the cache had all of it.
    pub(super) fn cached(&self, found: CacheMatch) -> Option<Served> {
        let freshness = found.freshness()?;
        if let Some((answer, _)) = found.whole {
            let answer = self.counted_down(Arc::unwrap_or_clone(answer), freshness.age);
            self.note(&[&answer.body]);
            return Some(answer.serve(freshness.into()));
        }
        let rows = found.items.iter().flatten().map(|(rows, _)| rows);
        let items = self.look_up.ids().zip(rows).collect();
        let body = self.write(self.look_up.listing.as_ref()?, items)?;
        Some(json(body, freshness.into()))
    }

    /// `None` if what arrived makes no answer for this caller. `is_own` says that it started a request.
    pub(super) fn fetched(
        &self,
        have: &FreshItems,
        result: BatchResult,
        is_own: bool,
    ) -> Option<Served> {
        let mut status = CacheStatus::forwarded(match have.oldest {
            Some(_) => "partial",
            None => self.look_up.policy.why_forwarded(have.had_copy),
        });
        status.source = match result {
            _ if is_own => Source::Nadeo,
            BatchResult::Answer(_) => Source::Shared,
            _ => Source::Merged,
        };
        if self.look_up.is(ListForm::Split) {
            status.detail = Some("split");
        }
        match result {
            BatchResult::Nothing | BatchResult::SendOwn => None,
            BatchResult::Error(answer) => Some(answer.serve(status)),
            BatchResult::Answer(fetched) => {
                if let Some(answer) = fetched.whole() {
                    self.note(&[&answer.body]);
                }
                Some(fetched.serve(status))
            }
            BatchResult::Parts(parts) => self.join(have, &parts, status),
        }
    }

    fn join(
        &self,
        have: &FreshItems,
        parts: &[Arc<BatchItems>],
        mut status: CacheStatus,
    ) -> Option<Served> {
        let listing = self.look_up.listing.as_ref()?;
        let items = match listing.form {
            ListForm::Split => all_items(parts),
            ListForm::Items | ListForm::Single => self.own_items(have, parts)?,
        };
        let is_merged =
            status.source == Source::Merged || parts.iter().any(|part| part.callers > 1);
        status.detail = match listing.form {
            ListForm::Single => Some("from-list"),
            ListForm::Split => Some("split"),
            ListForm::Items if !self.look_up.fits() && parts.len() > 1 => Some("split"),
            ListForm::Items => is_merged.then_some("merged"),
        };
        status.age = have
            .oldest
            .map(|generated_at| self.clock.now().since(generated_at));
        let mut served = json(self.write(listing, items)?, status);
        for items in parts {
            add_part(&mut served, &items.part);
        }
        Some(served)
    }

    /// In the order asked.
    fn own_items<'a>(
        &'a self,
        have: &'a FreshItems,
        parts: &'a [Arc<BatchItems>],
    ) -> Option<Vec<IdRows<'a>>> {
        let absent = &parts.first()?.items.absent;
        let item = |(position, id)| {
            let fetched = || parts.iter().find_map(|part| part.items.by_id.get(id));
            (id, have.item(position).or_else(fetched).unwrap_or(absent))
        };
        Some(self.look_up.ids().enumerate().map(item).collect())
    }

    /// `items` come in the order asked. `None` if a single item is not among them.
    fn write(&self, listing: &Listing, mut items: Vec<IdRows<'_>>) -> Option<Body> {
        if listing.list.order(listing.route.api) == Order::Id {
            items.sort_by_key(|(id, _)| *id);
        }
        let pieces: Vec<&[u8]> = items.iter().map(|(_, rows)| rows.json()).collect();
        self.note(&pieces);
        if listing.form == ListForm::Single {
            let (_, rows) = items.first().filter(|(_, rows)| rows.count() == 1)?;
            return Some(Bytes::copy_from_slice(rows.json()).into());
        }
        let rows = items.into_iter().map(|(_, rows)| rows);
        Some(body(listing.list.answer.join(rows)))
    }

    /// The answer as Nadeo would give it now.
    fn counted_down(&self, mut answer: Answer, age: Duration) -> Answer {
        let route = &self.look_up.call.route;
        let seconds = age.as_secs_f64().round() as i64;
        if !route.countdowns.is_empty() && seconds > 0 {
            let expires_in = route.terms.expires_in.as_ref();
            let later = lifetime::count_down(&answer.body, &route.countdowns, expires_in, seconds);
            answer.body = later.into();
            answer.headers.remove(CONTENT_LENGTH);
            answer.headers.remove(ETAG);
        }
        answer
    }

    fn note(&self, pieces: &[&[u8]]) {
        // A look-up for one ID says nothing new of it, and would separate it from the IDs near it.
        let known = if self.look_up.ids().len() == 1 {
            self.look_up.kind()
        } else {
            None
        };
        self.mentions.note(&self.look_up.call.route, pieces, known);
    }
}

/// Nadeo may spell an odd ID in another way, so every item is taken, each once.
fn all_items(parts: &[Arc<BatchItems>]) -> Vec<IdRows<'_>> {
    let mut seen = HashSet::default();
    let mut all = Vec::new();
    for BatchItems { items, .. } in parts.iter().map(Arc::as_ref) {
        let new = items.ids.iter().filter(|id| seen.insert(*id));
        all.extend(new.map(|id| (id.as_str(), items.get(id))));
        // It holds the fields beside the items, which an empty answer needs too.
        all.push(("", &items.absent));
    }
    all
}

/// A 200 that is put together here.
pub(super) fn json(body: Body, cache_status: CacheStatus) -> Served {
    let mut response = Response::new(body);
    let headers = response.headers_mut();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
    Served {
        response,
        class: Class::Data,
        at_nadeo: Duration::ZERO,
        cache_status,
    }
}

/// One of Nadeo's answers went into `served`.
pub(super) fn add_part(served: &mut Served, part: &Part) {
    served.at_nadeo = served.at_nadeo.max(part.at_nadeo);
    let headers = served.response.headers_mut();
    if !part.may_be_kept {
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
    if let Some(warning) = &part.warning {
        headers.insert(WARNING_HEADER, warning.clone());
    }
}

pub(super) fn body(joined: Joined) -> Body {
    let len = joined.len();
    if len <= MAX_AT_ONCE {
        return joined.to_bytes().into();
    }
    let frames = chunks(joined).map(|chunk| Ok::<_, Infallible>(Frame::data(chunk)));
    Body::stream(StreamBody::new(stream::iter(frames))).with_len(Some(len as u64))
}

fn chunks(joined: Joined) -> impl Iterator<Item = Bytes> {
    let mut rows = joined.rows.into_iter().peekable();
    let middle = std::iter::from_fn(move || {
        rows.peek()?;
        let mut chunk = Vec::with_capacity(CHUNK);
        while let Some(next) =
            rows.next_if(|next| chunk.is_empty() || chunk.len() + next.json().len() < CHUNK)
        {
            chunk.extend_from_slice(next.json());
            chunk.extend(rows.peek().map(|_| b','));
        }
        Some(chunk.into())
    });
    std::iter::once(joined.open.into())
        .chain(middle)
        .chain([joined.close.into()])
}
