//! The routes under `/_proxy/demo/`, which make things happen at the simulated Nadeo.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::routing::{any, post};
use axum::{Json, Router};
use serde_json::{Value, json};

use super::body::{JsonFields, invalid};
use super::faults::{self, FaultList, FaultRule};
use super::records;
use crate::app::ProxyReset;
use crate::clock::{Clock, rfc3339};
use crate::error::Error;
use crate::simulator::{Simulator, VALID_TIMES};
use crate::toml_file::{MONTHS, has_months};

#[derive(Clone)]
pub(super) struct Controls {
    pub(super) nadeo: Simulator,
    /// The proxy's.
    pub(super) clock: Clock,
    pub(super) faults: Arc<FaultList>,
    pub(super) proxy: ProxyReset,
}

impl Controls {
    pub(super) fn into_router(self) -> Router {
        let only_post = Error::DemoMethod("POST");
        let faults = post(add_fault).delete(end_faults);
        Router::new()
            .route(
                "/_proxy/demo/records",
                post(change_record).fallback(only_post.clone()),
            )
            .route(
                "/_proxy/demo/clock",
                post(advance_clock).fallback(only_post.clone()),
            )
            .route(
                "/_proxy/demo/faults",
                faults.fallback(Error::DemoMethod("POST, DELETE")),
            )
            .route("/_proxy/demo/reset", post(reset).fallback(only_post))
            .route("/_proxy/demo", any(Error::NoDemoRoute))
            .route("/_proxy/demo/", any(Error::NoDemoRoute))
            .route("/_proxy/demo/{*other}", any(Error::NoDemoRoute))
            .with_state(self)
    }
}

async fn change_record(State(demo): State<Controls>, body: Body) -> Result<Json<Value>, Error> {
    let fields = JsonFields::read(body, &records::FIELDS).await?;
    records::change(&demo.nadeo, &fields).map(Json)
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

async fn reset(State(demo): State<Controls>, body: Body) -> Result<Json<Value>, Error> {
    JsonFields::read_none(body).await?;
    demo.faults.clear();
    demo.faults.last_answer_is_read().await;
    demo.nadeo.reset_records();
    demo.nadeo.forget_first_requests();
    demo.proxy.run().await.map_err(Error::Internal)?;
    Ok(Json(json!({ "reset": true })))
}
