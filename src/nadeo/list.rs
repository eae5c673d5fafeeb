//! Routes that take a list of IDs: how the list is spelled in a query, and how long it may be.

use std::borrow::Cow;

use foldhash::HashSet;
use percent_encoding::percent_decode_str;
use serde::Deserialize;

use super::api::Api;
use super::items::Shape;

/// Nadeo refuses a URI of 8,220 characters. This leaves room for the scheme and the host.
pub(crate) const MAX_TARGET: usize = 8150;
/// Longer parameters beside the list would leave little room for IDs.
const MAX_SCOPE: usize = 512;
/// Core answers 400 to a list with a longer UID in it.
const MAX_UID: usize = 27;

/// The `list` table of a route rule.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct List {
    /// The parameter that takes IDs joined by commas.
    commas: Option<String>,
    /// The parameter that is repeated, once for each ID.
    repeated: Option<String>,
    ids: IdKind,
    max: Option<usize>,
    /// Other parameters that may be present. Look-ups merge only where these are equal.
    #[serde(default)]
    scope: Vec<String>,
    /// Parameters of the scope without which, or with several values, Nadeo takes only one ID.
    #[serde(default)]
    requires: Vec<String>,
    /// What its IDs name, as in a route's `mentions`.
    pub(crate) kind: Option<String>,
    /// Accepted from earlier releases' rules, and not used.
    pub(super) same_as: Option<String>,
    pub(super) order: Option<Order>,
    pub(crate) answer: Shape,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum IdKind {
    Uuid,
    Uid,
    /// Anything, such as a name. Nadeo may spell it in another way, so it is never merged.
    Text,
}

/// How Nadeo orders a list's items.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Order {
    Id,
    Asked,
}

/// A query that a [`List`] understood.
#[derive(Debug)]
pub(crate) struct ListQuery<'a> {
    /// As the caller spelled them, without repeats or empty ones.
    pub(crate) ids: Vec<&'a str>,
    /// The other parameters in the order of their names, each followed by `&`.
    pub(crate) scope: String,
    /// No ID could make a merged request fail, or come back spelled differently.
    pub(crate) well_formed: bool,
    /// Nadeo takes the request as it is.
    pub(crate) fits: bool,
}

impl List {
    pub(super) fn check(&self) -> Result<(), &'static str> {
        let is_name = |name: &String| {
            (1..=64).contains(&name.len())
                && name
                    .bytes()
                    .all(|b| b.is_ascii_alphanumeric() || b"_-.[]".contains(&b))
        };
        match self.commas.as_ref().or(self.repeated.as_ref()) {
            None => Err("a list needs `commas` or `repeated`, the name of its parameter"),
            Some(name) if !is_name(name) => {
                Err("a list's parameter is named with letters, digits and `_-.[]`")
            }
            Some(_) if self.max == Some(0) => Err("a list's `max` must be at least 1"),
            Some(_) => Ok(()),
        }
    }

    /// `None` for a query with an unknown or repeated parameter, whose meaning is not certain.
    pub(crate) fn parse<'a>(&self, target: &'a str) -> Option<ListQuery<'a>> {
        self.parse_with(target, |name| self.scope.iter().any(|known| known == name))
    }

    /// For splitting alone: every other parameter goes along with each part.
    pub(crate) fn parse_leniently<'a>(&self, target: &'a str) -> Option<ListQuery<'a>> {
        let query = self.parse_with(target, |name| !self.is_list(name))?;
        Some(ListQuery {
            well_formed: false,
            ..query
        })
    }

    /// Whether Nadeo might drop some of the IDs in silence, however they are spelled.
    pub(crate) fn is_over_max(&self, target: &str) -> bool {
        let (Some(max), Some((_, query))) = (self.max, target.split_once('?')) else {
            return false;
        };
        let lists = form_urlencoded::parse(query.as_bytes()).filter(|(name, _)| self.is_list(name));
        lists.map(|(_, ids)| ids.split(',').count()).sum::<usize>() > max
    }

    pub(crate) fn parameter(&self) -> &str {
        self.commas
            .as_deref()
            .or(self.repeated.as_deref())
            .unwrap_or_default()
    }

    pub(crate) fn admits(&self, id: &str) -> bool {
        self.ids.admits(id)
    }

    pub(crate) fn order(&self, api: Api) -> Order {
        match self.order {
            Some(order) => order,
            None if api == Api::Core => Order::Id,
            None => Order::Asked,
        }
    }

    /// Whether an item, asked for by its ID alone, is all that the list would say of it.
    pub(crate) fn has_plain_items(&self) -> bool {
        self.requires.is_empty() && self.answer.item_id().is_some()
    }

    fn has_what_it_requires(&self, scope: &[(Cow<'_, str>, &str)]) -> bool {
        let is_single = |pair: &str| {
            !pair.ends_with('=') && !pair.to_ascii_uppercase().replace("%2C", ",").contains(',')
        };
        self.requires.iter().all(|required| {
            scope
                .iter()
                .any(|(name, pair)| name == required && is_single(pair))
        })
    }

    fn is_list(&self, name: &str) -> bool {
        self.commas.as_deref() == Some(name) || self.repeated.as_deref() == Some(name)
    }

    fn parse_with<'a>(
        &self,
        target: &'a str,
        is_scope: impl Fn(&str) -> bool,
    ) -> Option<ListQuery<'a>> {
        let mut joined = None;
        let mut ids = Vec::new();
        let mut scope = Vec::new();
        for pair in target
            .split_once('?')?
            .1
            .split('&')
            .filter(|pair| !pair.is_empty())
        {
            let (name, value) = pair.split_once('=')?;
            let name = percent_decode_str(name).decode_utf8().ok()?;
            if self.commas.as_deref() == Some(&name) && joined.is_none() {
                joined = Some(value);
            } else if self.repeated.as_deref() == Some(&name) {
                ids.push(value);
            } else if is_scope(&name) {
                scope.push((name, pair));
            } else {
                return None;
            }
        }
        let can_merge = self.has_what_it_requires(&scope);
        scope.sort_by(|a, b| a.0.cmp(&b.0));
        let scope: String = scope.iter().flat_map(|(_, pair)| [pair, "&"]).collect();
        if joined.is_some() != ids.is_empty() || scope.len() > MAX_SCOPE {
            return None;
        }
        let pieces = joined.into_iter().flat_map(|list| list.split(','));
        ids.extend(
            pieces
                .flat_map(|piece| piece.split("%2C"))
                .flat_map(|piece| piece.split("%2c")),
        );

        // Nothing is lost if Nadeo drops the empty ID after a last comma.
        let counted = ids
            .iter()
            .rposition(|id| !id.is_empty())
            .map_or(0, |last| last + 1);
        let fits = target.len() <= MAX_TARGET && self.max.is_none_or(|max| counted <= max);
        let well_formed = can_merge && ids.iter().all(|id| self.ids.admits(id));
        ids.retain(|id| !id.is_empty());
        if ids.len() > 1 {
            let mut seen = HashSet::default();
            ids.retain(|id| seen.insert(*id));
        }
        Some(ListQuery {
            ids,
            scope,
            well_formed,
            fits,
        })
    }

    /// An empty request to `path`, to be filled with IDs.
    pub(crate) fn room(&self, path: &str, scope: &str) -> Room {
        let (lead, separator) = self.spelling();
        let used = path.len() + 1 + scope.len() + lead.len();
        Room {
            ids: self.max.unwrap_or(usize::MAX),
            // Each ID is charged a separator, and the first needs none.
            bytes: (MAX_TARGET + separator.len()).saturating_sub(used),
            separator: separator.len(),
        }
    }

    pub(crate) fn target(&self, path: &str, scope: &str, ids: &[&str]) -> String {
        let (lead, separator) = self.spelling();
        format!("{path}?{scope}{lead}{}", ids.join(&separator))
    }

    /// What comes before the first ID, and what comes between two.
    fn spelling(&self) -> (String, String) {
        match (&self.commas, self.repeated.as_deref().unwrap_or_default()) {
            (Some(name), _) => (format!("{name}="), ",".to_owned()),
            (None, name) => (format!("{name}="), format!("&{name}=")),
        }
    }
}

/// What is left of one request's limits.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Room {
    ids: usize,
    bytes: usize,
    separator: usize,
}

impl Room {
    /// For a request that goes as its caller wrote it.
    pub(crate) const UNLIMITED: Self = Self {
        ids: usize::MAX,
        bytes: usize::MAX,
        separator: 0,
    };

    /// Takes the room for `id`, if there is that much.
    pub(crate) fn take(&mut self, id: &str) -> bool {
        let left = self
            .ids
            .checked_sub(1)
            .zip(self.bytes.checked_sub(id.len() + self.separator));
        left.map(|left| (self.ids, self.bytes) = left).is_some()
    }
}

impl IdKind {
    /// Upper-case UUIDs are left out: how Nadeo matches and spells them is not documented.
    fn admits(self, id: &str) -> bool {
        match self {
            Self::Text => false,
            Self::Uid => {
                (1..=MAX_UID).contains(&id.len())
                    && id.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
            }
            Self::Uuid => {
                id.len() == 36
                    && id.bytes().enumerate().all(|(at, byte)| match at {
                        8 | 13 | 18 | 23 => byte == b'-',
                        _ => matches!(byte, b'0'..=b'9' | b'a'..=b'f'),
                    })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn list() -> List {
        toml::from_str("commas = 'l'\nrepeated = 'l[]'\nids = 'uid'\nmax = 3\nscope = ['s']\nanswer = { shape = 'object' }").unwrap()
    }

    #[test]
    fn every_spelling_of_a_list_gives_the_same_ids() {
        for target in [
            "/?l=a,b,a&s=1",
            "/?s=1&l=a%2Cb%2ca&",
            "/?l[]=a&s=1&l%5B%5D=b",
        ] {
            let query = list().parse(target).unwrap();
            assert_eq!((query.ids, query.scope.as_str()), (vec!["a", "b"], "s=1&"));
            assert!(query.fits && query.well_formed);
        }
    }

    #[test]
    fn a_query_with_anything_unforeseen_is_not_a_list() {
        for target in [
            "/",
            "/?s=1",
            "/?l=a&l=b",
            "/?l=a&l[]=b",
            "/?l=a&length=1",
            "/?l",
        ] {
            assert!(list().parse(target).is_none(), "{target}");
        }
        assert!(!list().parse("/?l=a,").unwrap().well_formed);
        assert!(!list().parse("/?l=a,a,a,a").unwrap().fits);
        assert!(list().parse("/?l=a,b,c,").unwrap().fits);
        assert!(!list().parse("/?l=a,,b,c").unwrap().fits);
    }
}
