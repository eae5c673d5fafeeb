//! What is known about one route. docs/reference/routes.md describes each field.

use std::sync::Arc;
use std::time::Duration;

use super::api::Api;
use super::body_list::BodyList;
use super::field::Field;
use super::lifetime::{self, Ends, OnceEnded};
use super::list::List;
use super::pattern::Pattern;

#[derive(Clone, Debug)]
pub(crate) struct Route {
    /// Unique within the table.
    pub(crate) id: usize,
    pub(crate) api: Api,
    /// The pattern as it was written. Also the metric label.
    pub(crate) template: Arc<str>,
    pub(crate) pattern: Pattern,
    /// A rule sets these on every route that it covers.
    pub(crate) terms: RouteTerms,
    /// A rule sets the rest on its own route alone, since they describe its answer.
    pub(crate) lists: Vec<Arc<List>>,
    pub(crate) body_list: Option<BodyList>,
    /// The path of the list route whose items are this route's one item.
    pub(super) same_item_as: Option<String>,
    /// The ID of that route.
    pub(crate) list_route: Option<usize>,
    /// Accepted from earlier releases' rules, and not used.
    pub(super) item_of: Option<String>,
    /// Fields that hold IDs, and the kind of each.
    pub(crate) mentions: Vec<(Field, String)>,
    /// Fields that count seconds from the moment of the answer.
    pub(crate) countdowns: Vec<Field>,
    pub(crate) ends: Vec<Ends>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct RouteTerms {
    /// How long an answer stays fresh. With zero, it is not cached.
    pub(crate) cache: Duration,
    pub(crate) stale_while_revalidate: Duration,
    /// The field that says in how many seconds the answer changes.
    pub(crate) expires_in: Option<Field>,
    /// An answer without that field is not fresh at all.
    pub(crate) needs_expiry: bool,
    pub(crate) once_ended: Option<OnceEnded>,
    /// A POST here changes nothing.
    pub(crate) reads: bool,
    /// The paths whose answers a write here can change. `None` is all of them.
    pub(crate) changes: Option<Vec<String>>,
}

impl Route {
    /// For how many seconds after it was asked for an answer surely holds, if it says.
    pub(crate) fn holds_for(&self, body: &[u8]) -> Option<u64> {
        lifetime::holds_for(body, self.terms.expires_in.as_ref()?, &self.countdowns)
    }

    pub(super) fn new(pattern: Pattern, template: &str) -> Self {
        Self {
            id: 0,
            api: pattern.api,
            template: template.into(),
            pattern,
            terms: RouteTerms::default(),
            lists: Vec::new(),
            body_list: None,
            same_item_as: None,
            list_route: None,
            item_of: None,
            mentions: Vec::new(),
            countdowns: Vec::new(),
            ends: Vec::new(),
        }
    }
}
