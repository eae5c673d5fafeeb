//! Records that are set or removed on demand.

use serde_json::{Value, json};

use super::body::{JsonFields, invalid};
use crate::error::Error;
use crate::simulator::{NewRecord, RecordError, Simulator};

pub(super) const FIELDS: [&str; 5] = ["mapUid", "accountId", "time", "by", "remove"];
const ANY_ID: &str = "for IDs of the real game, start the demo with --any-id";
/// Log filters name this.
const LOG_TARGET: &str = "nadeo_proxy::cli::demo::controls";

/// Answers with the player's time after the change, which is null after a removal.
pub(super) fn change(nadeo: &Simulator, fields: &JsonFields) -> Result<Value, Error> {
    let map = fields.required("mapUid", "a map's UID, as text", Value::as_str)?;
    let player = fields.optional("accountId", "a player's ID, as text", Value::as_str)?;
    let time = fields.optional("time", "a whole number of milliseconds", Value::as_u64)?;
    let by = fields.optional("by", "a whole number of milliseconds, 1 or more", gain)?;
    let remove = fields.optional("remove", "true or false", Value::as_bool)?;
    let record = match (time, by, remove.unwrap_or(false)) {
        (time, None, false) => nadeo.set_record(map, player, time).map_err(explain)?,
        (None, Some(by), false) => improve(nadeo, map, player, by)?,
        (None, None, true) => return remove_record(nadeo, map, player),
        _ => {
            let problem = "give only one of `time`, `by` and `remove`";
            return Err(Error::DemoInput(problem.into()));
        }
    };
    log_record(&record);
    Ok(json!({ "mapUid": record.map_uid, "accountId": record.account_id, "time": record.time }))
}

fn gain(value: &Value) -> Option<u64> {
    value.as_u64().filter(|milliseconds| *milliseconds > 0)
}

fn improve(
    nadeo: &Simulator,
    map: &str,
    player: Option<&str>,
    by: u64,
) -> Result<NewRecord, Error> {
    let player = player.ok_or_else(|| invalid("accountId", "is missing; `by` needs a player"))?;
    let improved = nadeo.improve_record(map, player, by);
    improved.map_err(|error| match error {
        RecordError::TooFast => invalid("by", "must be less than the player's time"),
        other => explain(other),
    })
}

fn remove_record(nadeo: &Simulator, map: &str, player: Option<&str>) -> Result<Value, Error> {
    let player = nadeo.remove_record(map, player).map_err(explain)?;
    tracing::info!(target: LOG_TARGET, map, player, "a record was removed");
    Ok(json!({ "mapUid": map, "accountId": player, "time": null }))
}

fn explain(error: RecordError) -> Error {
    match error {
        RecordError::UnknownMap => invalid(
            "mapUid",
            format!("is not the UID of a map that is out; {ANY_ID}"),
        ),
        RecordError::UnknownPlayer => {
            invalid("accountId", format!("is not the ID of a player; {ANY_ID}"))
        }
        RecordError::SlowerThan(own) => invalid(
            "time",
            format!("is slower than this player's record, which is {own}; give a lower one"),
        ),
        RecordError::SlowerThanEveryone => {
            invalid("time", "beats no player's record; give a lower one")
        }
        RecordError::TooFast => invalid(
            "time",
            "must be 1 or more, so a record of 1 cannot be beaten",
        ),
        RecordError::TooSlow => invalid("time", "must be at most a day"),
        RecordError::NoRecord => invalid(
            "by",
            "needs a record, and this player's was removed; give `time`",
        ),
    }
}

pub(super) fn log_record(record: &NewRecord) {
    tracing::info!(
        target: LOG_TARGET,
        map = record.map_uid,
        player = record.account_id,
        time = record.time,
        "a record was set"
    );
}
