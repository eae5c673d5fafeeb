//! The routes under `/_proxy/demo/`, which make things happen at the simulated Nadeo.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::routing::post;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::body::{JsonFields, invalid};
use super::faults::{self, FaultList, FaultRule};
use crate::clock::{Clock, rfc3339};
use crate::error::Error;
use crate::simulator::{NewRecord, RecordError, Simulator, VALID_TIMES};
use crate::toml_file::{MONTHS, has_months};

const ANY_ID: &str = "for IDs of the real game, start the demo with --any-id";

#[derive(Clone)]
pub(super) struct Controls {
    pub(super) nadeo: Simulator,
    /// The proxy's.
    pub(super) clock: Clock,
    pub(super) faults: Arc<FaultList>,
}

impl Controls {
    pub(super) fn into_router(self) -> Router {
        let only_post = Error::DemoMethod("POST");
        let faults = post(add_fault).delete(end_faults);
        Router::new()
            .route(
                "/_proxy/demo/records",
                post(set_record).fallback(only_post.clone()),
            )
            .route(
                "/_proxy/demo/clock",
                post(advance_clock).fallback(only_post),
            )
            .route(
                "/_proxy/demo/faults",
                faults.fallback(Error::DemoMethod("POST, DELETE")),
            )
            .with_state(self)
    }
}

async fn set_record(State(demo): State<Controls>, body: Body) -> Result<Json<Value>, Error> {
    let fields = JsonFields::read(body, &["mapUid", "accountId", "time"]).await?;
    let map = fields.required("mapUid", "a map's UID, as text", Value::as_str)?;
    let player = fields.optional("accountId", "a player's ID, as text", Value::as_str)?;
    let time = fields.optional("time", "a whole number of milliseconds", Value::as_u64)?;
    let record = demo.nadeo.set_record(map, player, time).map_err(explain)?;
    log_record(&record);
    Ok(Json(
        json!({ "mapUid": record.map_uid, "accountId": record.account_id, "time": record.time }),
    ))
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
    }
}

pub(super) fn log_record(record: &NewRecord) {
    tracing::info!(
        map = record.map_uid,
        player = record.account_id,
        time = record.time,
        "a record was set"
    );
}

async fn advance_clock(State(demo): State<Controls>, body: Body) -> Result<Json<Value>, Error> {
    let fields = JsonFields::read(body, &["advance"]).await?;
    let expected = "a duration such as \"25h\" or \"7d\"; the clock only moves forward";
    let text = fields.required("advance", expected, Value::as_str)?;
    if has_months(text) {
        return Err(invalid(
            "advance",
            format!("{MONTHS}, and for months, `months`"),
        ));
    }
    let span = humantime::parse_duration(text)
        .map_err(|_| invalid("advance", format!("must be {expected}")))?;
    let then = demo.nadeo.unix_time().saturating_add(span);
    if then >= VALID_TIMES.end {
        return Err(invalid(
            "advance",
            "is too long; the demo's world ends with 2099",
        ));
    }
    demo.nadeo.skip(span);
    demo.clock.skip(span);
    Ok(Json(
        json!({ "now": rfc3339(then.as_secs().cast_signed()) }),
    ))
}

async fn add_fault(State(demo): State<Controls>, body: Body) -> Result<Json<Value>, Error> {
    let fields = JsonFields::read(body, &faults::FIELDS).await?;
    let rule = FaultRule::parse(&fields)?;
    if rule.has_unknown_path() {
        tracing::warn!(
            "the fault's `path` is that of no documented route, so it may never happen; `nadeo-proxy routes` lists them"
        );
    }
    let in_force = demo.faults.add(rule)?;
    Ok(Json(json!({ "faults": in_force })))
}

async fn end_faults(State(demo): State<Controls>) -> Json<Value> {
    demo.faults.clear();
    Json(json!({ "faults": 0 }))
}
