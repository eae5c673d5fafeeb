//! Which page comes next, which items it holds, and whether an end can be believed. No I/O.
//!
//! Nadeo may cut a page short in silence, and its totals can be wrong. So the offset moves by the
//! items that came, and a total only raises a doubt.

use std::collections::HashMap;

use http::{Method, StatusCode};
use serde_json::Value;
use serde_json::value::RawValue;

use crate::catalogue::{self, NoItems, Paging};
use crate::cli::typed_path::TypedPath;

const OFFSET: &str = "offset";
const SEARCH: &str = "name";

pub(super) struct Pages {
    /// Without the page's size and offset.
    target: TypedPath,
    paging: &'static Paging,
    offset: u64,
    /// How many more items `--limit` allows.
    wanted: Option<u64>,
    previous: Vec<String>,
    pages_read: u64,
    /// The previous page had fewer items than were asked for, as a last page has.
    was_short: bool,
    /// As the previous page gave it.
    total: Option<u64>,
    /// Two pages gave different totals, or the same item.
    has_changed: bool,
    is_checking_end: bool,
}

pub(super) enum Page {
    /// One line of JSON each.
    Items(Vec<String>),
    /// It looks like the end, but may be a slip of Nadeo's.
    AskAgain,
    /// With the reason, if there may be more items all the same.
    End(Option<String>),
    /// Nadeo gives no more, though its count says that there are.
    Incomplete(String),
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
            pages_read: 0,
            was_short: false,
            total: None,
            has_changed: false,
            is_checking_end: false,
        })
    }

    /// `None` at the limit, or at the route's end.
    pub(super) fn next_target(&self) -> Option<TypedPath> {
        let size = self.size();
        if size == 0 {
            return None;
        }
        let mut target = self.target.clone();
        target.set(&self.paging.size, size);
        target.set(OFFSET, self.offset);
        Some(target)
    }

    /// What the answer to [`Self::next_target`] means. `None` if it is no page.
    pub(super) fn read(&mut self, status: StatusCode, body: &[u8]) -> Option<Page> {
        let allowed = usize::try_from(self.allowed()).unwrap_or(usize::MAX);
        let items = self.items_in(status, body)?.into_iter();
        let lines: Vec<_> = items.take(allowed).map(one_line).collect();
        let total = self.total_in(body);
        // `--limit` may have made this page shorter than the one that it repeats.
        if self.previous.starts_with(&lines) {
            return Some(self.judge_end(!lines.is_empty(), total.max(self.total)));
        }
        self.has_changed |= self.pages_read > 0 && total != self.total;
        self.has_changed |= lines
            .first()
            .is_some_and(|it| self.was_on_previous_page(it));
        self.total = total;
        self.was_short = (lines.len() as u64) < self.size();
        self.is_checking_end = false;
        self.pages_read += 1;
        self.previous.clone_from(&lines);
        Some(Page::Items(lines))
    }

    /// A new item moves all that are below it down, and some of them on to the next page.
    fn was_on_previous_page(&self, line: &str) -> bool {
        let item = without_place(line);
        let mut previous = self.previous.iter().map(|line| without_place(line));
        !item.is_null() && previous.any(|other| other == item)
    }

    fn items_in<'a>(&self, status: StatusCode, body: &'a [u8]) -> Option<Vec<&'a RawValue>> {
        let no_items = self.paging.no_items;
        if !status.is_success() {
            let is_end = status == StatusCode::NOT_FOUND && no_items == Some(NoItems::NotFound);
            return is_end.then(Vec::new);
        }
        let means_unknown_id = match body.trim_ascii() {
            b"" | b"{}" => no_items == Some(NoItems::Blank),
            // Nadeo writes an empty object so on some routes.
            b"[]" => !self.paging.items.is_empty(),
            _ => false,
        };
        if means_unknown_id {
            // Past the first page, the ID is known.
            return (self.offset == 0).then(Vec::new);
        }
        as_array(value_at(body, &self.paging.items)?)
    }

    fn total_in(&self, body: &[u8]) -> Option<u64> {
        let total = value_at(body, self.paging.total.as_ref()?)?;
        total.get().parse().ok()
    }

    /// For a page that is empty, or repeats the one before.
    fn judge_end(&mut self, is_repeat: bool, total: Option<u64>) -> Page {
        let offset = self.offset;
        if self.paging.search_end == Some(offset) && self.target.parameter(SEARCH).is_some() {
            return Page::End(Some(format!(
                "Nadeo ends a search at {offset} items; give a longer `{SEARCH}` to find the others"
            )));
        }
        let is_expected = match total {
            Some(total) => total <= offset && self.pages_read > 0,
            // A route that ignores the offset shows that on its second page.
            None if is_repeat => self.pages_read == 1,
            None => self.was_short,
        };
        if !is_expected && !self.is_checking_end {
            self.is_checking_end = true;
            return Page::AskAgain;
        }
        match total {
            Some(total) if total > offset => Page::Incomplete(format!(
                "Nadeo counts {total} items, but twice gave none after {offset}"
            )),
            None if is_repeat => Page::End(Some(format!(
                "at offset {offset}, Nadeo gave the page before again"
            ))),
            _ => Page::End(None),
        }
    }

    /// Moves past items that have been written.
    pub(super) fn advance(&mut self, count: u64) {
        self.offset += count;
        self.wanted = self.wanted.map(|wanted| wanted - count);
    }

    pub(super) fn offset(&self) -> u64 {
        self.offset
    }

    /// Why the items may not be all that were asked for, once there is no [`Self::next_target`].
    pub(super) fn doubt_at_limit(&self) -> Option<String> {
        let end = self.paging.end.filter(|_| self.wanted != Some(0))?;
        Some(format!(
            "Nadeo gives no more than {end} items on this route"
        ))
    }

    pub(super) fn doubt_of_change(&self) -> Option<String> {
        let doubt =
            "the list or its count changed between pages, so an item may be missing or come twice";
        self.has_changed.then(|| doubt.into())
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

    fn size(&self) -> u64 {
        self.allowed().min(self.paging.largest)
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
    if let Some(mistake) = catalogue::mixed_up_map(path, "") {
        return Err(mistake);
    }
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

/// The value at a JSON pointer, as Nadeo wrote it. An empty array on the way stands for it.
fn value_at<'a>(body: &'a [u8], pointer: &str) -> Option<&'a RawValue> {
    let mut value: &RawValue = serde_json::from_slice(body).ok()?;
    for step in pointer.split('/').skip(1) {
        value = match as_array(value) {
            Some(items) if items.is_empty() => break,
            Some(items) => items.get(step.parse::<usize>().ok()?)?,
            None => {
                let mut fields: HashMap<String, _> = serde_json::from_str(value.get()).ok()?;
                fields.remove(step)?
            }
        };
    }
    Some(value)
}

/// Null if nothing else is left of the item.
fn without_place(line: &str) -> Value {
    let Ok(Value::Object(mut fields)) = serde_json::from_str(line) else {
        return Value::Null;
    };
    fields.retain(|name, _| !matches!(name.as_str(), "position" | "rank"));
    if fields.is_empty() {
        return Value::Null;
    }
    fields.into()
}

fn as_array(value: &RawValue) -> Option<Vec<&RawValue>> {
    serde_json::from_str(value.get()).ok()
}

/// A JSON string cannot hold a raw line break, so each break and the space round it is layout.
fn one_line(item: &RawValue) -> String {
    let lines = item.get().split(['\n', '\r']);
    lines.map(str::trim_ascii).collect()
}
