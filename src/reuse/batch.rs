//! Look-ups on one list route that wait for a slot leave as one request.
//!
//! A batch takes its place in the queue as soon as it has one ID, and takes on more only while it
//! waits anyway. Like a shared GET, it is a future that its callers hold together.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use foldhash::{HashMap, HashSet};
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared, WeakShared};
use http::StatusCode;
use http::header::{ACCEPT, ACCEPT_ENCODING, ACCEPT_LANGUAGE};
use http::uri::PathAndQuery;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Answer;
use crate::budget::{Ticket, TicketId};
use crate::nadeo::{Items, List, Room, Route};
use crate::upstream::{Call, Upstream, UpstreamError};

/// One odd answer, such as a maintenance page, should not end merging for months.
const STOP_FOR: Duration = Duration::from_hours(1);

type Request = BoxFuture<'static, Result<Arc<Outcome>, UpstreamError>>;
/// Look-ups may merge when this is equal: the generation, then route, scope and language.
pub(super) type GroupKey = (u64, Arc<str>);

pub(super) struct Batches {
    upstream: Arc<Upstream>,
    groups: Mutex<HashMap<GroupKey, Group>>,
    /// By route template.
    stopped: Mutex<HashMap<Arc<str>, Instant>>,
}

#[derive(Default)]
struct Group {
    batches: BTreeMap<u64, Batch>,
    /// The batch, waiting or in flight, that will bring each ID.
    bringing: HashMap<Arc<str>, u64>,
    counter: u64,
}

struct Batch {
    request: WeakShared<Request>,
    ticket: Option<TicketId>,
    /// `None` once it has left.
    room: Option<Room>,
    ids: Vec<Arc<str>>,
    riders: BTreeMap<u64, Rider>,
}

#[derive(Default)]
struct Rider {
    ids: Vec<Arc<str>>,
    /// The rider's own request, if all that it asks for is in this batch.
    whole: Option<Call>,
}

/// The IDs that one caller needs from Nadeo.
pub(super) struct Order<'a> {
    pub(super) call: &'a Call,
    pub(super) list: &'a List,
    pub(super) group: GroupKey,
    pub(super) scope: &'a str,
    pub(super) ids: &'a [&'a str],
    /// These are all of the call's IDs, and Nadeo would take it as it is.
    pub(super) is_whole: bool,
}

/// A caller's place in one batch. Dropping it takes the caller's IDs out again.
pub(super) struct Seat {
    place: Place,
    rider: u64,
    pub(super) request: Shared<Request>,
    pub(super) ids: Vec<Arc<str>>,
    /// This caller started the batch, so the request counts as its own.
    pub(super) is_first: bool,
}

#[derive(Clone)]
struct Place {
    batches: Arc<Batches>,
    group: GroupKey,
    batch: u64,
}

/// Takes a batch off the list when it ends or is given up.
struct Listed(Place);

pub(super) struct Outcome {
    pub(super) target: PathAndQuery,
    pub(super) riders: usize,
    /// `None` if it was too long to hold.
    pub(super) answer: Option<Answer>,
    /// `None` unless the answer was a 200 in the route's shape.
    pub(super) items: Option<Items>,
}

impl Batches {
    pub(super) fn new(upstream: Arc<Upstream>) -> Self {
        Self {
            upstream,
            groups: Mutex::default(),
            stopped: Mutex::default(),
        }
    }

    /// Seats every ID, or none.
    pub(super) fn board(self: &Arc<Self>, order: &Order<'_>) -> Result<Vec<Seat>, UpstreamError> {
        // Declared before the lock is taken, because dropping a seat takes it too.
        let mut seats = BTreeMap::new();
        let mut groups = self.groups.lock();
        let group = groups.entry(order.group.clone()).or_default();
        let seated = order
            .ids
            .iter()
            .try_for_each(|id| self.seat(group, order, id, &mut seats));

        let is_whole = order.is_whole && seats.len() == 1;
        for seat in seats.values() {
            if let Some(batch) = group
                .batches
                .get_mut(&seat.place.batch)
                .filter(|batch| batch.room.is_some())
            {
                batch.riders.insert(
                    seat.rider,
                    Rider {
                        ids: seat.ids.clone(),
                        whole: is_whole.then(|| order.call.clone()),
                    },
                );
                self.upstream
                    .budget
                    .promote(batch.ticket, &order.call.caller);
            }
        }
        if group.batches.is_empty() {
            groups.remove(&order.group);
        }
        drop(groups);
        seated.map(|()| seats.into_values().collect())
    }

    fn seat(
        self: &Arc<Self>,
        group: &mut Group,
        order: &Order<'_>,
        id: &str,
        seats: &mut BTreeMap<u64, Seat>,
    ) -> Result<(), UpstreamError> {
        let id: Arc<str> = id.into();
        let found = group
            .bringing
            .get(&id)
            .copied()
            .or_else(|| group.add_to_newest(&id));
        let found =
            found.and_then(|number| Some((number, group.batches.get(&number)?.request.upgrade()?)));
        group.counter += 1;
        let place = |batch| Place {
            batches: Arc::clone(self),
            group: order.group.clone(),
            batch,
        };
        let (number, request) = match found {
            Some(found) => found,
            None => (
                group.counter,
                self.start(group, order, place(group.counter), &id)?,
            ),
        };
        let rider = group.counter;
        let new_seat = || Seat {
            place: place(number),
            rider,
            request,
            ids: Vec::new(),
            is_first: number == rider,
        };
        seats.entry(number).or_insert_with(new_seat).ids.push(id);
        Ok(())
    }

    fn start(
        &self,
        group: &mut Group,
        order: &Order<'_>,
        place: Place,
        id: &Arc<str>,
    ) -> Result<Shared<Request>, UpstreamError> {
        // A request for several callers carries nobody's own headers.
        let mut call = order.call.clone();
        let common = order
            .call
            .headers
            .iter()
            .filter(|(name, _)| [ACCEPT_LANGUAGE, ACCEPT_ENCODING].contains(name));
        call.headers = common
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        call.headers
            .insert(ACCEPT, http::HeaderValue::from_static("application/json"));

        let ticket = self.upstream.reserve(&call)?;
        let (number, ticket_id) = (place.batch, ticket.id());
        let mut room = order.list.room(order.path(), order.scope);
        room.take(id);
        let request = fly(
            Listed(place),
            ticket,
            call,
            order.list.clone(),
            order.scope.to_owned(),
        )
        .boxed()
        .shared();
        if let Some(request) = request.downgrade() {
            let batch = Batch {
                request,
                ticket: ticket_id,
                room: Some(room),
                ids: vec![Arc::clone(id)],
                riders: BTreeMap::new(),
            };
            group.batches.insert(number, batch);
            group.bringing.insert(Arc::clone(id), number);
        }
        Ok(request)
    }

    pub(super) fn is_stopped(&self, route: &Route) -> bool {
        self.stopped
            .lock()
            .get(&route.template)
            .is_some_and(|until| Instant::now() < *until)
    }

    /// The route's answer did not have the shape that its rule describes.
    pub(super) fn stop(&self, route: &Route) {
        if !self.is_stopped(route) {
            self.stopped
                .lock()
                .insert(Arc::clone(&route.template), Instant::now() + STOP_FOR);
            tracing::warn!(
                route = &*route.template,
                "the answer has an unexpected shape, so this route stops merging for an hour; a rule in `routes_file` can describe the new shape"
            );
        }
    }

    pub(super) fn stopped_routes(&self) -> Vec<Arc<str>> {
        let stopped = self.stopped.lock();
        stopped
            .iter()
            .filter(|(_, until)| Instant::now() < **until)
            .map(|(route, _)| Arc::clone(route))
            .collect()
    }

    pub(super) fn len(&self) -> usize {
        self.groups
            .lock()
            .values()
            .map(|group| group.batches.len().max(1))
            .sum()
    }
}

/// Waits for the slot, then asks for the IDs of whoever is still aboard.
async fn fly(
    listed: Listed,
    ticket: Ticket,
    mut call: Call,
    list: List,
    scope: String,
) -> Result<Arc<Outcome>, UpstreamError> {
    let (reserved, place) = (Instant::now(), &listed.0);
    ticket.wait().await.map_err(UpstreamError::Budget)?;
    let (ids, mut riders) = place
        .with_group(|group| group.close(place.batch))
        .unwrap_or_default();

    let target = |rider: &Rider| rider.whole.as_ref().map(|call| call.target.clone());
    let all_equal = riders
        .windows(2)
        .all(|pair| target(&pair[0]) == target(&pair[1]));
    let unchanged = riders
        .first_mut()
        .filter(|_| all_equal)
        .and_then(|rider| rider.whole.take());
    let rewritten = unchanged.is_none();
    if let Some(own) = unchanged {
        call = own;
    } else {
        let ids: Vec<&str> = ids.iter().map(|id| &**id).collect();
        call.target = list
            .target(path(&call), &scope, &ids)
            .try_into()
            .map_err(|_| UpstreamError::TargetTooLong)?;
    }

    let answer = Answer::fetch(&place.batches.upstream, &call, reserved)
        .await?
        .ok();
    let ok = answer
        .as_ref()
        .filter(|answer| answer.status == StatusCode::OK);
    let asked: HashSet<&str> = ids.iter().map(|id| &**id).collect();
    let items = ok
        .and_then(|answer| list.answer.split(&answer.body))
        .filter(|items| items.keys().all(|id| asked.contains(id.as_str())));
    if rewritten && ok.is_some() && items.is_none() {
        place.batches.stop(&call.route);
    }
    Ok(Arc::new(Outcome {
        target: call.target,
        riders: riders.len(),
        answer,
        items,
    }))
}

/// The documented spelling of a list route's path, so that callers with and without the last
/// slash can merge.
pub(super) fn path(call: &Call) -> &str {
    let template = &*call.route.template;
    if template.contains(['{', '*']) {
        call.target.path()
    } else {
        template
    }
}

impl Order<'_> {
    fn path(&self) -> &str {
        path(self.call)
    }
}

impl Group {
    fn add_to_newest(&mut self, id: &Arc<str>) -> Option<u64> {
        let (number, batch) = self.batches.iter_mut().next_back()?;
        batch.room.as_mut()?.take(id).then(|| {
            batch.ids.push(Arc::clone(id));
            self.bringing.insert(Arc::clone(id), *number);
            *number
        })
    }

    /// Gives the IDs that somebody still waits for, and the riders.
    fn close(&mut self, number: u64) -> (Vec<Arc<str>>, Vec<Rider>) {
        let Some(batch) = self.batches.get_mut(&number) else {
            return Default::default();
        };
        batch.room = None;
        let riders: Vec<Rider> = std::mem::take(&mut batch.riders).into_values().collect();
        let wanted: HashSet<&Arc<str>> = riders.iter().flat_map(|rider| &rider.ids).collect();
        for id in batch.ids.extract_if(.., |id| !wanted.contains(id)) {
            self.bringing.remove(&id);
        }
        (batch.ids.clone(), riders)
    }
}

impl Place {
    fn with_group<T>(&self, change: impl FnOnce(&mut Group) -> T) -> Option<T> {
        let mut groups = self.batches.groups.lock();
        let group = groups.get_mut(&self.group)?;
        let result = change(group);
        if group.batches.is_empty() {
            groups.remove(&self.group);
        }
        Some(result)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.place.with_group(|group| {
            group
                .batches
                .get_mut(&self.place.batch)?
                .riders
                .remove(&self.rider)
        });
    }
}

impl Drop for Listed {
    fn drop(&mut self) {
        self.0.with_group(|group| {
            for id in group
                .batches
                .remove(&self.0.batch)
                .into_iter()
                .flat_map(|batch| batch.ids)
            {
                group.bringing.remove(&id);
            }
        });
    }
}
