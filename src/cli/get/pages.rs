//! Which page comes next, and which items it holds. No I/O.
//!
//! Nadeo's totals are not believed, and it may cut a page short in silence. So the offset moves by
//! the items that came, and only an empty page, a repeated one or the route's known end stops it.

use std::collections::HashMap;

use http::Method;
use serde_json::value::RawValue;

use crate::catalogue::{self, Paging};
use crate::cli::typed_path::TypedPath;

const OFFSET: &str = "offset";

pub(super) struct Pages {
    /// Without the page's size and offset.
    target: TypedPath,
    paging: &'static Paging,
    offset: u64,
    /// How many more items `--limit` allows.
    wanted: Option<u64>,
    previous: Vec<String>,
}

impl Pages {
    /// It starts at the target's own `offset`.
    pub(super) fn new(mut target: TypedPath, limit: Option<u64>) -> Result<Self, String> {
        let paging = paging_of(&target.path)?;
        let no_pages = |with: String| {
            format!("with `{with}` this route has no pages; leave out that, or --all and --limit")
        };
        for name in &paging.excludes {
            if target.parameter(name).is_some() {
                return Err(no_pages(name.clone()));
            }
        }
        for (name, needed) in &paging.needs {
            match target.parameter(name) {
                Some(given @ ("false" | "0")) => return Err(no_pages(format!("{name}={given}"))),
                _ => target.set(name, needed),
            }
        }
        let offset = target.parameter(OFFSET).unwrap_or("0").parse::<u32>();
        let offset = offset.map_err(|_| "`offset` must be a number of items, such as 100")?;
        target.remove(OFFSET);
        target.remove(&paging.size);
        Ok(Self {
            target,
            paging,
            offset: offset.into(),
            wanted: limit,
            previous: Vec::new(),
        })
    }

    /// `None` at the limit, or at the route's end.
    pub(super) fn next_target(&self) -> Option<TypedPath> {
        let size = self.allowed().min(self.paging.largest);
        if size == 0 {
            return None;
        }
        let mut target = self.target.clone();
        target.set(&self.paging.size, size);
        target.set(OFFSET, self.offset);
        Some(target)
    }

    /// One line of JSON for each item of the next page. There are none after the last page.
    pub(super) fn new_items(&self, body: &[u8]) -> Option<Vec<String>> {
        let allowed = usize::try_from(self.allowed()).unwrap_or(usize::MAX);
        let items = items_at(body, &self.paging.items)?.into_iter();
        let mut lines: Vec<_> = items.take(allowed).map(one_line).collect();
        // `--limit` may have made this page shorter than the one that it repeats.
        if self.previous.starts_with(&lines) {
            lines.clear();
        }
        Some(lines)
    }

    /// Moves past items that have been printed.
    pub(super) fn advance(&mut self, items: Vec<String>) {
        let count = items.len() as u64;
        self.offset += count;
        self.wanted = self.wanted.map(|wanted| wanted - count);
        self.previous = items;
    }

    pub(super) fn is_at_nadeos_end(&self) -> bool {
        self.paging.end.is_some_and(|end| self.offset >= end)
    }

    /// The command that prints the rest.
    pub(super) fn how_to_go_on(&self) -> String {
        let mut target = self.target.clone();
        target.set(OFFSET, self.offset);
        let flag = self
            .wanted
            .map_or("--all".into(), |n| format!("--limit {n}"));
        // A shell would expand the `$` codes in a name.
        let target = target.path_and_query().replace('$', "%24");
        format!(
            "To go on from offset {}, with your other flags as before: nadeo-proxy get {flag} \"{target}\"",
            self.offset
        )
    }

    fn allowed(&self) -> u64 {
        let to_end = self.paging.end.map(|end| end.saturating_sub(self.offset));
        to_end
            .into_iter()
            .chain(self.wanted)
            .min()
            .unwrap_or(u64::MAX)
    }
}

fn paging_of(path: &str) -> Result<&'static Paging, String> {
    let mut at_path = catalogue::find(path).into_iter();
    match at_path.find(|it| it.method == Method::GET && it.misfit(path).is_none()) {
        Some(operation) => operation.paging.as_ref().ok_or(format!(
            "{} has no pages; leave out --all and --limit",
            operation.path
        )),
        None => Err(format!(
            "this path is not in the catalogue, so its pages are not known; the nearest is {}",
            catalogue::by_nearness(path)[0]
        )),
    }
}

/// The array at a JSON pointer, each item as Nadeo wrote it. An empty array on the way has no items.
fn items_at<'a>(body: &'a [u8], pointer: &str) -> Option<Vec<&'a RawValue>> {
    let as_array = |value: &'a RawValue| serde_json::from_str::<Vec<&RawValue>>(value.get()).ok();
    let mut value: &RawValue = serde_json::from_slice(body).ok()?;
    for step in pointer.split('/').skip(1) {
        value = match as_array(value) {
            Some(items) if items.is_empty() => return Some(items),
            Some(items) => items.get(step.parse::<usize>().ok()?)?,
            None => {
                let mut fields: HashMap<String, _> = serde_json::from_str(value.get()).ok()?;
                fields.remove(step)?
            }
        };
    }
    as_array(value)
}

/// A JSON string cannot hold a raw line break, so each break and the space round it is layout.
fn one_line(item: &RawValue) -> String {
    let lines = item.get().split(['\n', '\r']);
    lines.map(str::trim_ascii).collect()
}
