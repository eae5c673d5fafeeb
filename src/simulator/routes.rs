//! The simulator's data routes: the commonest ones, with their documented limits and quirks.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};

use super::data::{self, is_uuid, knows_uid, knows_uuid, number};
use super::{Answer, Options, PLAYER_TOKEN, Seen, account_id, answer, map_id, map_uid};

const MAX_URI: usize = 8220;
/// The scheme and the longest host, which count towards that limit.
const HOST_LEN: usize = "https://live-services.trackmania.nadeo.live".len();

/// A body for a 200, or another answer.
type Routed = Result<Value, Box<Answer>>;

struct Query(Vec<(String, String)>);

pub(super) fn answer_to(seen: &Seen, options: &Options, now: u64) -> Answer {
    let (path, query) = seen.target.split_once('?').unwrap_or((&seen.target, ""));
    let path: Vec<&str> = path.split_terminator('/').skip(1).collect();
    let query = Query(
        form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .collect(),
    );
    let is_get = seen.method != http::Method::POST && seen.method != http::Method::DELETE;
    let is_player = seen
        .headers
        .get("authorization")
        .is_some_and(|value| *value == format!("Bearer {PLAYER_TOKEN}"));

    let routed = match (seen.api.as_str(), &path[..]) {
        _ if HOST_LEN + seen.target.len() >= MAX_URI => {
            return answer(
                414,
                &[("content-type", "text/html")],
                "<h1>414 Request-URI Too Large</h1>",
            );
        }
        ("oauth", ["api", "user", ..]) if is_player => {
            Ok(json!({ "accountId": account_id(7), "displayName": "SimPlayer7" }))
        }
        ("oauth", ["api", "user", ..]) => Err(refusal(seen, 401, "Unauthorized")),
        _ if !seen.authorised => Err(refusal(seen, 401, "Unauthorized")),
        ("core", path) => core(seen, path, &query, options.server_account, is_get),
        ("live", ["api", path @ ..]) => live(seen, path, &query, now, is_get),
        ("meet", ["api", "cup-of-the-day", "current"]) => {
            Ok(json!({ "id": 1, "edition": 1, "competition": data::competition(now) }))
        }
        ("meet", ["api", "competitions"]) => Ok(json!([data::competition(now)])),
        ("meet", ["api", "competitions", _]) => Ok(data::competition(now)),
        ("meet", ["api", "matchmaking", kind, "leaderboard", ..]) => {
            Ok(json!({ "matchmakingId": number(kind), "cardinal": 0, "results": [] }))
        }
        ("oauth", ["api", "display-names"]) => query.uuids("accountId", 50).map(|ids| {
            let names: Map<_, _> = ids
                .iter()
                .map(|id| (id.clone(), data::display_name(id)))
                .collect();
            if names.is_empty() {
                json!([])
            } else {
                names.into()
            }
        }),
        _ => Err(unknown_route(seen)),
    };
    routed.map_or_else(|other| *other, |json| answer(200, &[], json.to_string()))
}

fn core(seen: &Seen, path: &[&str], query: &Query, server_account: bool, is_get: bool) -> Routed {
    let accounts = || query.uuids("accountIdList", usize::MAX);
    let map_by_id = |id: &str| data::core_map(&map_uid(number(id)), &id.to_ascii_lowercase());
    match path {
        ["maps", "favorites"] if !is_get => Err(Box::new(answer(204, &[], ""))),
        ["accounts", "displayNames"] => Err(refusal(seen, 401, "This route was removed.")),
        ["accounts", "clubTags" | "zones" | "skins"] | ["accounts", _, "trophies", ..]
            if server_account =>
        {
            Err(refusal(seen, 401, "Unauthorized"))
        }
        ["accounts", "clubTags"] => Ok(accounts()?.iter().map(|id| data::club_tag(id)).collect()),
        ["accounts", "zones"] => Ok(accounts()?.iter().map(|id| data::player_zone(id)).collect()),
        ["accounts", id, "trophies", ..] => {
            Ok(json!({ "accountId": id, "points": number(id) * 10 }))
        }
        ["webidentities"] | ["webidentities", "by-account"] => Ok(accounts()?
            .iter()
            .flat_map(|id| data::web_identities(id))
            .collect()),
        ["zones"] => Ok(data::zones()),
        ["maps"] | ["maps", "by-uid"] => Ok(query
            .uids(usize::MAX)?
            .iter()
            .map(|uid| data::core_map(uid, &map_id(number(uid))))
            .collect()),
        ["maps", "by-id"] => {
            let ids: BTreeSet<_> = query
                .list("mapIdList")
                .iter()
                .filter(|id| knows_uuid(id))
                .map(|id| id.to_ascii_lowercase())
                .collect();
            Ok(ids.iter().map(|id| map_by_id(id)).collect())
        }
        ["maps", id] if knows_uuid(id) => Ok(map_by_id(id)),
        ["maps", _, "file"] | ["storageObjects", _] => Err(Box::new(answer(
            307,
            &[("location", "https://files.simulated.invalid/map")],
            "",
        ))),
        ["v2", "mapRecords", "by-account"] => {
            let map = query
                .get("mapId")
                .filter(|id| is_uuid(id))
                .ok_or_else(invalid)?;
            Ok(accounts()?
                .iter()
                .map(|id| data::record(None, id, map))
                .collect())
        }
        ["v2", "mapRecords", "by-id"] => Ok(query
            .uuids("mapRecordIdList", usize::MAX)?
            .iter()
            .map(|id| data::record(Some(id), &account_id(number(id)), &map_id(1)))
            .collect()),
        _ => Err(unknown_route(seen)),
    }
}

fn live(seen: &Seen, path: &[&str], query: &Query, now: u64, is_get: bool) -> Routed {
    let count = |name, default: u64, most| {
        query
            .get(name)
            .and_then(|n| n.parse().ok())
            .unwrap_or(default)
            .min(most)
    };
    match path {
        ["token", "map", "get-multiple"] => {
            let maps: Vec<Value> = query
                .uids(100)?
                .iter()
                .map(|uid| data::live_map(uid))
                .collect();
            Ok(json!({ "itemCount": maps.len(), "mapList": maps }))
        }
        ["token", "map", "favorite", _, "add" | "remove"] if !is_get => {
            Err(Box::new(answer(204, &[], "")))
        }
        ["token", "map", uid] if knows_uid(uid) => Ok(data::live_map(uid)),
        ["token", "map", _] => Err(refusal(seen, 500, "No such map.")),
        ["token", "leaderboard", "group", group, "map", uid, "top"] => Ok(data::leaderboard(
            group,
            uid,
            count("offset", 0, 10_000),
            count("length", 5, 100),
        )),
        ["token", "leaderboard", "group", "map"] if !is_get => Ok(json!([])),
        ["token", "leaderboard", "trophy", "player"] if !is_get => {
            Ok(json!({ "rankings": [], "length": 0 }))
        }
        ["token", "campaign", "month"] => Ok(data::tracks_of_the_day(now)),
        ["token", "campaign", "official"] | ["campaign", "official"] => Ok(data::campaigns()),
        ["token", "club", id] | ["token", "club", id, "edit"] => {
            Ok(json!({ "id": id.parse().unwrap_or(1), "name": "Simulated club", "tag": "SIM" }))
        }
        _ => Err(unknown_route(seen)),
    }
}

impl Query {
    fn get(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.as_str())
    }

    /// `name=a,b`, or `name[]=a&name[]=b`.
    fn list(&self, name: &str) -> Vec<&str> {
        let repeated = self
            .0
            .iter()
            .filter(|(key, _)| key.strip_suffix("[]") == Some(name))
            .map(|(_, id)| id.as_str());
        self.get(name)
            .into_iter()
            .flat_map(|list| list.split(','))
            .chain(repeated)
            .collect()
    }

    /// The known ones, in an order of their own. One malformed ID fails the whole request.
    fn uuids(&self, name: &str, most: usize) -> Result<BTreeSet<String>, Box<Answer>> {
        let ids = self.list(name);
        if ids.is_empty() || ids.len() > most || !ids.iter().all(|id| is_uuid(id)) {
            return Err(invalid());
        }
        Ok(ids
            .into_iter()
            .filter(|id| knows_uuid(id))
            .map(str::to_ascii_lowercase)
            .collect())
    }

    /// The known ones. Malformed UIDs are passed over.
    fn uids(&self, most: usize) -> Result<BTreeSet<&str>, Box<Answer>> {
        let uids = self.list("mapUidList");
        if uids.len() > most {
            Err(invalid())
        } else {
            Ok(uids.into_iter().filter(|uid| knows_uid(uid)).collect())
        }
    }
}

pub(super) fn core_error(status: u16, message: &str) -> Answer {
    answer(
        status,
        &[],
        json!({ "code": "C-SIM-00", "correlation_id": "simulated", "message": message })
            .to_string(),
    )
}

fn invalid() -> Box<Answer> {
    Box::new(core_error(400, "There was a validation error."))
}

fn unknown_route(seen: &Seen) -> Box<Answer> {
    refusal(seen, 404, "The simulator does not have this route.")
}

fn refusal(seen: &Seen, status: u16, message: &str) -> Box<Answer> {
    let other = || {
        answer(
            status,
            &[],
            json!({ "error": "SimulatedError", "message": message, "traceId": "simulated" })
                .to_string(),
        )
    };
    Box::new(if seen.api == "core" {
        core_error(status, message)
    } else {
        other()
    })
}
