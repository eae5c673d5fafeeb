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

    /// The part of a documented route that is open, with any ID that the list fixes in its place.
    pub(crate) fn open_parts(&self, operation: &Operation) -> Vec<String> {
        let Self::Only(patterns) = self else {
            return vec![operation.path.clone()];
        };
        let api = Api::from_path(&operation.path);
        let open_part = |pattern: &Pattern| {
            let fixed = operation
                .path
                .split('/')
                .skip(1)
                .enumerate()
                .map(|(index, segment)| match pattern.literal(index) {
                    Some(id) if segment.starts_with('{') => id,
                    _ => segment,
                });
            let path = format!("/{}", fixed.collect::<Vec<_>>().join("/"));
            let is_this_route = catalogue::find(&path)
                .iter()
                .any(|it| it.path == operation.path);
            (opens(pattern, api, &path) && is_this_route).then_some(path)
        };
        let mut parts: Vec<String> = patterns.iter().filter_map(open_part).collect();
        parts.sort();
        parts.dedup();
        parts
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
