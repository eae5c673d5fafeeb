//! A map has an ID and a UID, each route takes only one of them, and people mix them up.

use super::operation::{is_map_uid, is_uuid, segments};

/// A shorter word is more likely a misspelt route than a UID.
const SHORTEST_UID: usize = 25;

/// Says so if a request has one in the place of the other. It does not repeat the value.
pub(crate) fn mixed_up_map(path: &str, query: &str) -> Option<String> {
    let operation = *super::find(path).first()?;
    let in_path = segments(&operation.path)
        .zip(segments(path))
        .filter_map(|(ours, value)| mistake(&operation.parameter_at(ours)?.name, value));
    let in_query = form_urlencoded::parse(query.as_bytes()).filter_map(|(name, list)| {
        let parameter = operation.parameters.iter().find(|it| it.name == name)?;
        list.split(',')
            .find_map(|value| mistake(&parameter.name, value))
    });
    in_path.chain(in_query).next()
}

fn mistake(name: &str, value: &str) -> Option<String> {
    match name {
        "mapUid" | "mapUidList" if is_uuid(value) => Some(format!(
            "this is a map ID, but `{name}` takes a map UID. GET /maps/{{mapId}} takes a map ID, and gives its `mapUid`"
        )),
        "mapId" | "mapIdList" if is_map_uid(value) && value.len() >= SHORTEST_UID => Some(format!(
            "this is a map UID, but `{name}` takes a map ID. GET /api/token/map/{{mapUid}} takes a map UID, and gives its `mapId`"
        )),
        _ => None,
    }
}
