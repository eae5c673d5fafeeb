//! The routes that a client may use. What is not listed is denied.

use crate::catalogue::{self, Operation};
use crate::nadeo::path::segments;
use crate::nadeo::{Api, Pattern};

#[derive(Clone, PartialEq)]
pub(crate) enum AllowList {
    Everything,
    Only(Vec<Pattern>),
}

impl AllowList {
    /// `path` has no prefix, and has passed [`is_plain`].
    pub(super) fn permits(&self, api: Api, path: &str) -> bool {
        match self {
            Self::Everything => true,
            Self::Only(patterns) => patterns.iter().any(|pattern| opens(pattern, api, path)),
        }
    }
}

/// A documented route, split once, since `check` holds it against every path of every list.
pub(crate) struct DocumentedRoute {
    pub(crate) operation: &'static Operation,
    pattern: Pattern,
}

impl DocumentedRoute {
    pub(crate) fn all() -> Vec<Self> {
        let route = |operation: &'static Operation| {
            let pattern = Pattern::parse(None, &operation.path).ok()?;
            Some(Self { operation, pattern })
        };
        catalogue::operations().iter().filter_map(route).collect()
    }

    /// The part of it that an entry of a list opens, with any ID that the entry fixes in its place.
    pub(crate) fn part_opened_by(&self, entry: &Pattern) -> Option<String> {
        if !entry.overlaps(&self.pattern) {
            return None;
        }
        let template = &self.operation.path;
        let mut parts: Vec<&str> = template.split('/').collect();
        for index in self.pattern.parameters() {
            parts[index + 1] = entry.literal(index).unwrap_or(parts[index + 1]);
        }
        let path = parts.join("/");
        let mut ids = self.pattern.parameters();
        let is_other_route = ids.any(|index| catalogue::is_route_word(&path, index))
            && !catalogue::find(&path).iter().any(|it| it.path == *template);
        (opens(entry, self.pattern.api(), &path) && !is_other_route).then_some(path)
    }
}

/// `{name}` stands for an ID, and never for the name of another route, such as `mine`.
fn opens(pattern: &Pattern, api: Api, path: &str) -> bool {
    let parts: Vec<&[u8]> = segments(path).collect();
    pattern.api() == api
        && pattern.matches(&parts)
        && !pattern
            .parameters()
            .any(|index| catalogue::is_route_word(path, index))
}

/// Whether every server reads this path as we do.
pub(super) fn is_plain(path: &str) -> bool {
    let is_odd = |byte: u8| matches!(byte, b'%' | b';' | b'\\') || !byte.is_ascii_graphic();
    let has_dots = segments(path).any(|segment| segment == b"." || segment == b"..");
    !path.bytes().any(is_odd) && !path.contains("//") && !has_dots
}
