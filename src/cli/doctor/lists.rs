//! Checks what merging rests on: the shape and order of lists, and that an item is the same by any route.

use serde_json::Value;

use super::lifetimes::rule;
use super::reader::{ApiReader, JsonBody, OLD_CORE_MAPS};
use super::report::{Check, Finding, Report};
use crate::config::Config;
use crate::nadeo::{Api, Items, Order};

const CORE_MAPS: &str = "/maps/by-uid/";
const LIVE_MAPS: &str = "/api/token/map/get-multiple";
const NAMES: &str = "/api/display-names";
/// Well formed, and the name of nothing.
const UNKNOWN_UID: &str = "Unknown_0000000000000000000";
const UNKNOWN_UUID: &str = "00000000-0000-4000-8000-000000000000";
const MOST_IDS: usize = 3;

struct Lists<'a> {
    config: &'a Config,
    reader: &'a mut ApiReader,
}

/// One item of a list answer, and the ID that it was asked for by.
struct ListSample {
    id: String,
    json: Value,
    /// The IDs of all the answer's items, as they were asked for and as they came.
    asked: Vec<String>,
    came: Vec<String>,
}

pub(super) async fn check(
    config: &Config,
    months: &JsonBody,
    reader: &mut ApiReader,
    report: &mut Report,
) {
    let mut lists = Lists { config, reader };
    let mut uids = ids(&months.json, "mapUid");
    // Neither rising nor falling, so that any sorting shows.
    uids.sort_unstable();
    let middle = uids.len() / 2;
    uids.rotate_left(middle);
    let core = lists.shape(Api::Core, CORE_MAPS, &uids, UNKNOWN_UID).await;
    let core = report.note(Check::ListArray, core);
    let live = lists.shape(Api::Live, LIVE_MAPS, &uids, UNKNOWN_UID).await;
    let live = report.note(Check::ListWrapped, live);

    if let Some(map) = core.as_ref().or(live.as_ref()) {
        let authors = ids(&map.json, "author");
        let names = lists.shape(Api::OAuth, NAMES, &authors, UNKNOWN_UUID).await;
        report.note(Check::ListObject, names);
    }
    if let Some(map) = &live {
        report.note(Check::OrderLive, lists.order(Api::Live, LIVE_MAPS, map));
        let single = lists.single(Api::Live, "/api/token/map/", Some(&map.id), map);
        report.note(Check::SingleLive, single.await);
    }
    if let Some(map) = &core {
        report.note(Check::OrderCore, lists.order(Api::Core, CORE_MAPS, map));
        report.note(Check::ListAlone, lists.alone(CORE_MAPS, map).await);
        let single = lists.single(Api::Core, "/maps/", ids(&map.json, "mapId").pop(), map);
        report.note(Check::SingleCore, single.await);
        // Last, since a route that was removed answers 401, which may cost a renewal.
        report.note(Check::Spelling, lists.alone(OLD_CORE_MAPS, map).await);
    }
}

impl Lists<'_> {
    /// Asks for known IDs and an unknown one, and gives the item of one that is known.
    async fn shape(
        &mut self,
        api: Api,
        path: &str,
        known: &[&str],
        unknown: &str,
    ) -> Result<ListSample, Finding> {
        if !self.config.merge {
            return Err(Finding::not_checked("`merge` is off"));
        }
        if known.is_empty() {
            return Err(Finding::not_checked(
                "Nadeo's answers held no ID to ask for",
            ));
        }
        let items = self.items(api, path, &[known, &[unknown]].concat()).await?;
        if items.by_id.keys().any(|id| !known.contains(&id.as_str())) {
            return Err(stop_merging(format!(
                "{path} gave an item for an ID that is unknown or was not asked for"
            )));
        }
        let asked = known.iter().filter(|id| items.by_id.contains_key(**id));
        let asked: Vec<String> = asked.map(|id| (*id).to_owned()).collect();
        let item = known.iter().find_map(|id| {
            Some(ListSample {
                id: (*id).to_owned(),
                json: item(&items, id)?,
                asked: asked.clone(),
                came: items.ids.clone(),
            })
        });
        item.ok_or_else(|| stop_merging(format!("{path} left out every known ID")))
    }

    fn order(&self, api: Api, path: &str, map: &ListSample) -> Result<(), Finding> {
        let route = self.config.routes.find(api, path);
        let list = match route.lists.first() {
            Some(list) if !map.asked.is_sorted() => list,
            _ => return Err(Finding::not_checked("Nadeo knew too few of the IDs")),
        };
        let (order, detail, field) = if map.came.is_sorted() {
            (Order::Id, "is sorted by ID", "list.order = \"id\"")
        } else if map.came == map.asked {
            (
                Order::Asked,
                "keeps the order asked",
                "list.order = \"asked\"",
            )
        } else {
            return Err(stop_merging(format!(
                "{path} is neither sorted by ID nor in the order asked"
            )));
        };
        if order == list.order(api) {
            return Ok(());
        }
        Err(Finding::wrong_assumption(
            format!("{path} {detail}"),
            &rule(route, field),
        ))
    }

    async fn alone(&mut self, path: &str, map: &ListSample) -> Result<(), Finding> {
        let items = self.items(Api::Core, path, &[&map.id]).await?;
        let other = item(&items, &map.id).unwrap_or_default();
        difference(path, &other, map).map_or(Ok(()), |detail| Err(stop_merging(detail)))
    }

    async fn single(
        &mut self,
        api: Api,
        folder: &str,
        id: Option<&str>,
        map: &ListSample,
    ) -> Result<(), Finding> {
        let id =
            id.ok_or_else(|| Finding::not_checked("the list's item holds no ID to ask for"))?;
        let path = format!("{folder}{id}");
        let answer = self.reader.get(api, &path).await?;
        let route = self.config.routes.find(api, &path);
        match difference(&format!("{folder}{{id}}"), &answer.json, map) {
            None => Ok(()),
            Some(detail) if route.list_route.is_some() => Err(Finding::wrong_assumption(
                detail,
                &rule(route, "same_item_as = \"\""),
            )),
            Some(detail) => Err(Finding::not_checked(format!(
                "{detail}, but no rule says that they are the same"
            ))),
        }
    }

    /// Spelled and taken apart by the route's rule, as a merged request would be.
    async fn items(&mut self, api: Api, path: &str, ids: &[&str]) -> Result<Items, Finding> {
        let list = self.config.routes.find(api, path).lists.first();
        let list = list.ok_or_else(|| Finding::not_checked("no rule makes it a list route"))?;
        if list.is_over_max(&list.target(path, "", ids)) {
            return Err(Finding::not_checked(
                "its rule's `max` is too low to send the list whole",
            ));
        }
        let answer = self.reader.get(api, &list.target(path, "", ids)).await?;
        let items = list.answer.split(&answer.bytes);
        items.ok_or_else(|| {
            stop_merging(format!(
                "{path} does not have the shape that its rule gives"
            ))
        })
    }
}

/// The first few values of this field, at any depth, that are safe to put in a URL.
fn ids<'a>(json: &'a Value, field: &str) -> Vec<&'a str> {
    let is_id = |id: &&str| {
        (1..=64).contains(&id.len())
            && id
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b"_-".contains(&b))
    };
    let (mut found, mut left) = (Vec::new(), vec![json]);
    while found.len() < MOST_IDS
        && let Some(value) = left.pop()
    {
        let id = value[field].as_str().filter(is_id);
        found.extend(id.filter(|id| !found.contains(id)));
        left.extend(value.as_array().into_iter().flatten());
        left.extend(
            value
                .as_object()
                .into_iter()
                .flat_map(|fields| fields.values()),
        );
    }
    found
}

/// All of an ID's rows, so that a second one counts as a difference.
fn item(items: &Items, id: &str) -> Option<Value> {
    let rows = items.get(id);
    let parse = |open: &[u8], close: &[u8]| {
        serde_json::from_slice(&[open, rows.json(), close].concat()).ok()
    };
    // An object's row is a bare field.
    (rows.count() > 0).then(|| {
        parse(b"", b"")
            .or_else(|| parse(b"[", b"]"))
            .or_else(|| parse(b"{", b"}"))
    })?
}

fn difference(route: &str, other: &Value, map: &ListSample) -> Option<String> {
    if *other == map.json {
        return None;
    }
    // Only the names of fields are shown, and only those that both items have.
    let fields = map.json.as_object().into_iter().flatten();
    let differing: Vec<_> = fields
        .filter(|(name, value)| other.get(name).is_some_and(|other| other != *value))
        .filter(|(name, _)| name.bytes().all(|b| b.is_ascii_alphabetic()))
        .map(|(name, _)| format!("`{name}`"))
        .collect();
    Some(if differing.is_empty() {
        format!("{route} gave other fields, or no item")
    } else {
        format!("{route} differs in {}", differing.join(", "))
    })
}

fn stop_merging(detail: String) -> Finding {
    Finding::wrong_assumption(detail, "Set `merge = false`.")
}
