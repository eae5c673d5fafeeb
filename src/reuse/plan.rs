//! Reads a request once, and says how it can be reused.

use std::ops::Range;
use std::sync::Arc;

use http::header::{
    ACCEPT_ENCODING, ACCEPT_LANGUAGE, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING,
};
use http::{HeaderName, HeaderValue, Method};

use super::cache::{CacheKey, CacheKeys};
use super::freshness::Policy;
use super::quirks::Quirks;
use crate::clock::{Clock, Moment};
use crate::nadeo::{List, ListQuery, MAX_TARGET, Room, Route, Routes};
use crate::upstream::{Call, Payload, UpstreamError};
use crate::wire::members;

const BODY_HEADERS: [HeaderName; 3] = [CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING];

pub(super) struct Planner {
    pub(super) routes: Arc<Routes>,
    pub(super) keys: CacheKeys,
    pub(super) clock: Clock,
    pub(super) quirks: Arc<Quirks>,
    pub(super) merge: bool,
}

pub(super) enum Plan {
    /// It is sent by itself, and its answer is for its caller alone.
    Forward(Arc<Call>, Payload),
    LookUp(LookUp),
    /// A read whose list is in its body, or whose answer holds IDs that are worth reading ahead.
    ReadByPost(Arc<Call>, Payload),
}

/// A GET whose answer may come from the cache, or from other requests than its own.
#[derive(Clone)]
pub(crate) struct LookUp {
    pub(super) call: Arc<Call>,
    pub(super) policy: Policy,
    pub(super) asked: Moment,
    /// Of its items' list, or else of its whole answer.
    pub(super) key: CacheKey,
    /// `None` if the answer is reused only whole.
    pub(super) listing: Option<Box<Listing>>,
}

/// The items that a request asks for.
#[derive(Clone)]
pub(super) struct Listing {
    pub(super) form: ListForm,
    /// The list's route. It is the request's own, unless that is for a single item.
    pub(super) route: Arc<Route>,
    pub(super) list: Arc<List>,
    /// The other parameters, each followed by `&`.
    pub(super) scope: String,
    /// Where each is in the target, in the order asked.
    ids: Vec<Range<u32>>,
    /// Nadeo takes the request as it is.
    fits: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ListForm {
    /// A list whose items are cached and merged.
    Items,
    /// The same for one item, which is answered with no list round it.
    Single,
    /// A list over Nadeo's limit, whose items are neither cached nor merged.
    Split,
}

impl Planner {
    pub(super) fn plan(&self, mut call: Call, payload: Payload) -> Result<Plan, UpstreamError> {
        // The one encoding that suits every caller who may come to share the answer, and in which
        // an error can be searched for the token.
        let takes_identity = !refuses_identity(&call);
        if takes_identity {
            let identity = HeaderValue::from_static("identity");
            call.headers.insert(ACCEPT_ENCODING, identity);
        }
        if call.method != Method::GET {
            let has_rules = call.route.body_list.is_some() || !call.route.mentions.is_empty();
            return Ok(if has_rules && call.reads() {
                Plan::ReadByPost(Arc::new(call), payload)
            } else {
                Plan::Forward(Arc::new(call), payload)
            });
        }
        drop_any_language(&mut call);
        let payload = drop_empty_body(&mut call, payload);
        let is_plain = takes_identity
            && !call.uses_callers_auth
            && payload.bytes().is_some_and(|body| body.is_empty());
        let policy = if is_plain { Policy::of(&call) } else { None };
        let listing = self.listing(&call, self.merge && policy.is_some())?;
        let policy = match (policy, &listing) {
            (_, Some(listing)) if listing.form == ListForm::Split => Policy::default(),
            (Some(policy), _) => policy,
            (None, _) => return Ok(Plan::Forward(Arc::new(call), payload)),
        };
        let key = match &listing {
            Some(listing) => listing.key(&self.keys, &call),
            None => self.keys.of(&call),
        };
        let look_up = LookUp {
            call: Arc::new(call),
            policy,
            asked: self.clock.now(),
            key,
            listing: listing.map(Box::new),
        };
        if look_up.call.payer.is_named() && !look_up.fits_in_parts() {
            return Err(UpstreamError::TooLongForNadeo);
        }
        Ok(Plan::LookUp(look_up))
    }

    /// A list that Nadeo would cut short is never sent as it is.
    fn listing(&self, call: &Call, may_merge: bool) -> Result<Option<Listing>, UpstreamError> {
        let route = match call.route.list_route {
            Some(id) => &self.routes.all()[id],
            None => &call.route,
        };
        if route.lists.is_empty() {
            return Ok(None);
        }
        let may_merge = may_merge && self.quirks.merges(route, call.payer.client());
        let target = call.target.as_str();
        let listing = |form, list, query| Some(Listing::new(form, route, list, query, target));
        if call.route.list_route.is_some() {
            if !may_merge {
                return Ok(None);
            }
            let single = parse_single(route, call);
            return Ok(single.and_then(|(list, query)| listing(ListForm::Single, list, query)));
        }
        match parse_list(call) {
            Some((list, query)) if may_merge && query.well_formed => {
                Ok(listing(ListForm::Items, list, query))
            }
            Some((list, query)) if !query.fits && !query.ids.is_empty() => {
                Ok(listing(ListForm::Split, list, query))
            }
            None if route.lists.iter().any(|list| list.is_over_max(target)) => {
                Err(UpstreamError::Unsplittable)
            }
            _ => Ok(None),
        }
    }
}

impl LookUp {
    /// In the order asked. A whole answer has one, which is empty.
    pub(super) fn ids(&self) -> impl ExactSizeIterator<Item = &str> + Clone {
        const WHOLE: &[Range<u32>] = &[Range { start: 0, end: 0 }];
        let target = self.call.target.as_str();
        let spans = self.listing.as_ref().map_or(WHOLE, |listing| &listing.ids);
        spans
            .iter()
            .map(|span| &target[span.start as usize..span.end as usize])
    }

    pub(super) fn is(&self, form: ListForm) -> bool {
        self.listing
            .as_ref()
            .is_some_and(|listing| listing.form == form)
    }

    /// Whether its IDs may go in one request with other callers'.
    pub(super) fn merges(&self) -> bool {
        self.is(ListForm::Items) || self.is(ListForm::Single)
    }

    /// Whether Nadeo takes the request as it is.
    pub(super) fn fits(&self) -> bool {
        self.listing.as_ref().is_none_or(|listing| listing.fits)
    }

    /// Whether Nadeo takes each request that it can be split into.
    fn fits_in_parts(&self) -> bool {
        let Some(listing) = &self.listing else {
            return self.call.target.as_str().len() <= MAX_TARGET;
        };
        let fits_alone = |id| listing.room(&self.call).take(id);
        listing.fits || self.ids().all(fits_alone)
    }

    /// What its IDs name.
    pub(super) fn kind(&self) -> Option<&str> {
        self.listing.as_ref()?.list.kind.as_deref()
    }

    /// The route that `key` belongs to.
    pub(super) fn route(&self) -> &Arc<Route> {
        self.listing
            .as_ref()
            .map_or(&self.call.route, |listing| &listing.route)
    }

    /// Gives `key` the route's current generation.
    pub(super) fn follow_writes(&mut self, keys: &CacheKeys) {
        self.key.generation = keys.generation(self.route());
    }

    /// A copy with the lowest priority, for a background refresh.
    pub(super) fn as_refresh(&self) -> Self {
        let call = Call {
            payer: self.call.payer.for_refresh(),
            ..Call::clone(&self.call)
        };
        Self {
            call: Arc::new(call),
            ..self.clone()
        }
    }
}

impl Listing {
    fn new(
        form: ListForm,
        route: &Arc<Route>,
        list: &Arc<List>,
        query: ListQuery<'_>,
        target: &str,
    ) -> Self {
        let span = |id: &&str| {
            let start = (id.as_ptr().addr() - target.as_ptr().addr()) as u32;
            start..start + id.len() as u32
        };
        Self {
            form,
            route: Arc::clone(route),
            list: Arc::clone(list),
            ids: query.ids.iter().map(span).collect(),
            scope: query.scope,
            fits: query.fits,
        }
    }

    /// As it is documented, so that callers with and without the last slash can merge.
    pub(super) fn path<'a>(&'a self, call: &'a Call) -> &'a str {
        let template = &*self.route.template;
        if template.contains(['{', '*']) {
            call.target.path()
        } else {
            template
        }
    }

    /// Of an empty request.
    pub(super) fn room(&self, call: &Call) -> Room {
        self.list.room(self.path(call), &self.scope)
    }

    fn key(&self, keys: &CacheKeys, call: &Call) -> CacheKey {
        let list = [self.path(call), "?", &self.scope, self.list.parameter()].concat();
        keys.named(call, &self.route, &list)
    }
}

/// The list in a request, and its rule. With an unknown parameter beside it, it is not well formed.
pub(super) fn parse_list(call: &Call) -> Option<(&Arc<List>, ListQuery<'_>)> {
    let target = call.target.as_str();
    let lists = || call.route.lists.iter();
    lists()
        .find_map(|list| Some((list, list.parse(target)?)))
        .or_else(|| lists().find_map(|list| Some((list, list.parse_leniently(target)?))))
}

/// A request for one item, read as a list of one on `route`.
fn parse_single<'a>(route: &'a Route, call: &'a Call) -> Option<(&'a Arc<List>, ListQuery<'a>)> {
    let (_, id) = call.target.as_str().rsplit_once('/')?;
    let holds_it = |list: &&Arc<List>| list.has_plain_items() && list.admits(id);
    let list = route.lists.iter().find(holds_it)?;
    let query = ListQuery {
        ids: vec![id],
        scope: String::new(),
        well_formed: true,
        fits: true,
    };
    call.target.query().is_none().then_some((list, query))
}

/// Node's `fetch` sends `Accept-Language: *`, which means the same as no header (RFC 9110, 12.5.4).
fn drop_any_language(call: &mut Call) {
    let is_any = |member: &str| matches!(member.split(';').next().map(str::trim), Some("*" | ""));
    if call.headers.contains_key(ACCEPT_LANGUAGE)
        && members(&call.headers, ACCEPT_LANGUAGE).all(is_any)
    {
        call.headers.remove(ACCEPT_LANGUAGE);
    }
}

/// One client sends `{}` with every GET.
fn drop_empty_body(call: &mut Call, payload: Payload) -> Payload {
    if !payload
        .bytes()
        .is_some_and(|body| matches!(body.trim_ascii(), b"" | b"{}"))
    {
        return payload;
    }
    if call.headers.keys().any(|name| BODY_HEADERS.contains(name)) {
        for name in BODY_HEADERS {
            call.headers.remove(name);
        }
    }
    Payload::empty()
}

/// RFC 9110, section 12.5.3: no encoding at all is acceptable unless it is ruled out.
fn refuses_identity(call: &Call) -> bool {
    let refused = |coding: &str| {
        members(&call.headers, ACCEPT_ENCODING).find_map(|member| {
            let (name, weight) = member.split_once(';').unwrap_or((member, ""));
            let is_zero = || {
                weight
                    .split_once('=')
                    .is_some_and(|(_, q)| q.trim().parse() == Ok(0.0))
            };
            name.trim().eq_ignore_ascii_case(coding).then(is_zero)
        })
    };
    refused("identity")
        .or_else(|| refused("*"))
        .unwrap_or(false)
}
