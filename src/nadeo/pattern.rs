//! A set of paths on one API. `{name}` stands for one segment, and a final `*` for the rest.

use super::api::Api;
use super::path::is_under;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Pattern {
    pub(super) api: Api,
    pub(super) segments: Vec<Segment>,
}

/// Ordered from the most specific.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Segment {
    Literal(String),
    Any,
    Rest,
}

impl Pattern {
    /// For an error where there is no `api` field to point to.
    pub(crate) const FORM: &str = "like \"/api/token/club/{clubId}/*\": with no host, prefix or query, and `*` only at the end";

    pub(super) fn new(api: Api, template: &str) -> Self {
        let segment = |part: &str| match part {
            "*" => Segment::Rest,
            _ if part.starts_with('{') => Segment::Any,
            _ => Segment::Literal(part.to_owned()),
        };
        Self {
            api,
            segments: template
                .split_terminator('/')
                .skip(1)
                .map(segment)
                .collect(),
        }
    }

    /// With no `api`, the path picks it.
    pub(crate) fn parse(api: Option<Api>, template: &str) -> Result<Self, &'static str> {
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/{}-_.~".contains(&byte);
        let path = template.strip_suffix("/*").unwrap_or(template);
        if !template.starts_with('/') || path.len() > 200 || !path.bytes().all(is_plain) {
            return Err(
                "`path` must look like \"/api/token/club/{clubId}/*\": no host, no query, `*` only at the end",
            );
        }
        if Api::ALL
            .iter()
            .any(|api| is_under(&template[1..], api.name()))
        {
            return Err(
                "`path` is Nadeo's own, with no /core/, /live/, /meet/ or /oauth/ prefix; `api` names the API",
            );
        }
        Ok(Self::new(
            api.unwrap_or_else(|| Api::from_path(template)),
            template,
        ))
    }

    /// Whether this stands for a whole family of routes, not for one.
    pub(crate) fn is_family(&self) -> bool {
        self.segments.last() == Some(&Segment::Rest)
    }

    pub(crate) fn api(&self) -> Api {
        self.api
    }

    /// The word at `index`, from 0, unless any will do there.
    pub(crate) fn literal(&self, index: usize) -> Option<&str> {
        match self.segments.get(index)? {
            Segment::Literal(word) => Some(word),
            Segment::Any | Segment::Rest => None,
        }
    }

    /// Where each `{name}` is.
    pub(crate) fn parameters(&self) -> impl Iterator<Item = usize> {
        (0..self.segments.len()).filter(|index| self.segments[*index] == Segment::Any)
    }

    pub(crate) fn matches(&self, parts: &[&[u8]]) -> bool {
        self.spans(parts.len())
            && self
                .segments
                .iter()
                .zip(parts)
                .all(|(segment, part)| match segment {
                    Segment::Literal(text) => text.as_bytes() == *part,
                    Segment::Any | Segment::Rest => true,
                })
    }

    /// Whether every path of `other` is one of these.
    pub(super) fn covers(&self, other: &Self) -> bool {
        self.api == other.api
            && self.spans(other.segments.len())
            && self
                .segments
                .iter()
                .zip(&other.segments)
                .all(|(mine, theirs)| match mine {
                    Segment::Literal(_) => mine == theirs,
                    Segment::Any => *theirs != Segment::Rest,
                    Segment::Rest => true,
                })
    }

    /// Whether some path is in both.
    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        self.api == other.api
            && (self.spans(other.segments.len()) || other.spans(self.segments.len()))
            && self
                .segments
                .iter()
                .zip(&other.segments)
                .all(|pair| match pair {
                    (Segment::Literal(mine), Segment::Literal(theirs)) => mine == theirs,
                    _ => true,
                })
    }

    fn spans(&self, parts: usize) -> bool {
        if self.is_family() {
            parts + 1 >= self.segments.len()
        } else {
            parts == self.segments.len()
        }
    }
}
