//! POSTs that take a list in their JSON body, and drop what is over their limit in silence.

use std::collections::HashSet;

use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::value::{RawValue, to_raw_value};

use super::items::RawObject;

/// The `body_list` table of a route rule. The answer is an array.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct BodyList {
    /// The body's field that holds the list.
    items: String,
    /// An item's field that holds its ID. A query parameter `name[ID]` goes with that item.
    id: String,
    max: std::num::NonZeroUsize,
}

/// One request's worth of a list.
pub(crate) struct BodyPart {
    pub(crate) target: String,
    pub(crate) body: Vec<u8>,
}

/// A list that is over Nadeo's limit. Its parts are made one at a time, since each holds a copy of
/// the body's other fields.
pub(crate) struct LongList<'a> {
    list: &'a BodyList,
    object: RawObject<'a>,
    items: Vec<&'a RawValue>,
}

impl LongList<'_> {
    pub(crate) fn parts(&self, target: &str) -> impl ExactSizeIterator<Item = Option<BodyPart>> {
        let chunks = self.items.chunks(self.list.max.get());
        chunks.map(move |items| self.list.part(target, &self.object, items))
    }
}

impl BodyList {
    /// `None` if Nadeo takes the request as it is, or could make no sense of it.
    pub(crate) fn over_limit<'a>(&'a self, body: &'a [u8]) -> Option<LongList<'a>> {
        let object: RawObject = serde_json::from_slice(body).ok()?;
        let items: Vec<&RawValue> = serde_json::from_str(object.get(&self.items)?.get()).ok()?;
        (items.len() > self.max.get()).then_some(LongList {
            list: self,
            object,
            items,
        })
    }

    fn part(&self, target: &str, object: &RawObject<'_>, items: &[&RawValue]) -> Option<BodyPart> {
        let list = to_raw_value(items).ok()?;
        let mut object = object.clone();
        object.insert(self.items.clone(), &list);
        let body = serde_json::to_vec(&object).ok()?;

        let Some((path, query)) = target.split_once('?') else {
            return Some(BodyPart {
                target: target.to_owned(),
                body,
            });
        };
        let ids: HashSet<String> = items.iter().filter_map(|item| self.id_of(item)).collect();
        let belongs = |pair: &&str| keyed_id(pair).is_none_or(|id| ids.contains(&id));
        let pairs: Vec<&str> = query.split('&').filter(belongs).collect();
        Some(BodyPart {
            target: format!("{path}?{}", pairs.join("&")),
            body,
        })
    }

    fn id_of(&self, item: &RawValue) -> Option<String> {
        let fields: RawObject = serde_json::from_str(item.get()).ok()?;
        serde_json::from_str(fields.get(&self.id)?.get()).ok()
    }
}

/// The `ID` of `name[ID]=value`.
fn keyed_id(pair: &str) -> Option<String> {
    let name = percent_decode_str(pair.split('=').next()?)
        .decode_utf8()
        .ok()?;
    let (_, id) = name.strip_suffix(']')?.split_once('[')?;
    Some(id.to_owned())
}
