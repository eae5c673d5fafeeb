//! What a replica tells pace.lua, and what it hears back. Times cross as whole microseconds.

use std::collections::HashMap;
use std::time::Duration;

use redis::{FromRedisValue, ParsingError, Script, ScriptInvocation, Value};
use serde::de::value::{Error, MapDeserializer};
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::share::{ABSENT_AFTER, RESERVED_FOR, SETTLING, TRICKLE_COUNT};
use crate::budget::{Pace, Rate};

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Want {
    Nothing,
    Slot,
    /// A slot, from the front of the line.
    Urgent,
}

#[derive(Serialize)]
pub(super) struct PaceRequest<'a> {
    replica: &'a str,
    want: Want,
    /// Zero with no rate, as are `cost` and `credit`.
    #[serde(with = "micros")]
    gap: Duration,
    #[serde(with = "micros")]
    cost: Duration,
    #[serde(with = "micros")]
    credit: Duration,
    /// What is left of a pause that this replica passes on.
    #[serde(with = "micros")]
    new_pause: Duration,
    /// With `known_debt`, restores a budget that Redis has lost.
    #[serde(with = "micros")]
    known_pause: Duration,
    #[serde(with = "micros")]
    known_debt: Duration,
    #[serde(with = "micros")]
    absent_after: Duration,
    #[serde(with = "micros")]
    reserved_for: Duration,
    #[serde(with = "micros")]
    settling: Duration,
    trickle_count: u32,
    pub(super) standing: Standing,
}

/// What a replica holds and remembers. The default is a newcomer's.
#[derive(Default, Serialize)]
pub(super) struct Standing {
    /// It holds one in `count` of the rate. Zero is no share.
    pub(super) count: u32,
    /// It is sending on its share, without asking.
    pub(super) alone: bool,
    /// It gives up its share.
    pub(super) leaving: bool,
    /// `known_debt` may hold requests that Redis has not counted.
    pub(super) unshared_debt: bool,
    /// No slot may come sooner than this.
    #[serde(with = "micros")]
    pub(super) new_next: Duration,
    /// From the last reply, as are `heard` and `members`. Zero before the first.
    pub(super) epoch: u64,
    #[serde(with = "micros")]
    pub(super) heard: Duration,
    pub(super) members: Vec<String>,
}

#[derive(Deserialize)]
pub(super) struct PaceReply {
    /// Redis's clock, from which `wait`, `next`, `debt` and `pause` count.
    #[serde(with = "micros")]
    pub(super) time: Duration,
    /// When the budget's key was made.
    pub(super) epoch: u64,
    /// Zero if a slot was taken, or none was wanted.
    #[serde(with = "micros")]
    pub(super) wait: Duration,
    #[serde(with = "micros")]
    pub(super) next: Duration,
    #[serde(with = "micros")]
    pub(super) debt: Duration,
    #[serde(with = "micros")]
    pub(super) pause: Duration,
    /// This replica may use one in `count` of the rate without asking. Zero is no share.
    pub(super) count: u32,
    pub(super) rank: u32,
    /// Other replicas that are in line for a slot.
    pub(super) others_busy: u32,
    /// Millionths of the rate that are not set aside for replicas that are on their own.
    pub(super) usable_ppm: u32,
    /// All replicas, this one included.
    #[serde(skip)]
    pub(super) members: Vec<String>,
}

impl<'a> PaceRequest<'a> {
    pub(super) fn new(
        replica: &'a str,
        want: Want,
        known: Pace,
        own_pause: Instant,
        now: Instant,
    ) -> Self {
        Self {
            replica,
            want,
            gap: known.rate.map(Rate::gap).unwrap_or_default(),
            cost: known.rate.map(Rate::cost).unwrap_or_default(),
            credit: known.rate.map(Rate::credit).unwrap_or_default(),
            new_pause: own_pause - now,
            known_pause: known.pause_ends - now,
            known_debt: known.debt_ends - now,
            absent_after: ABSENT_AFTER,
            reserved_for: RESERVED_FOR,
            settling: SETTLING,
            trickle_count: TRICKLE_COUNT,
            standing: Standing::default(),
        }
    }

    pub(super) fn invocation<'s>(&self, script: &'s Script, prefix: &str) -> ScriptInvocation<'s> {
        let mut call = script.prepare_invoke();
        call.key(format!("{prefix}:pace"));
        call.key(format!("{prefix}:replicas"));
        call.key(format!("{prefix}:line"));
        call.key(format!("{prefix}:members"));
        call.arg(serde_json::to_string(self).expect("strings and integers are valid JSON"));
        call
    }
}

impl FromRedisValue for PaceReply {
    fn from_redis_value(value: Value) -> Result<Self, ParsingError> {
        let fields = HashMap::<String, u64>::from_redis_value(value)?;
        let members = fields
            .keys()
            .filter_map(|field| field.strip_prefix("member:"))
            .map(String::from)
            .collect();
        let reply = Self::deserialize(MapDeserializer::new(fields.into_iter()))
            .map_err(|error: Error| ParsingError::from(error.to_string()))?;
        Ok(Self { members, ..reply })
    }
}

mod micros {
    use std::time::Duration;

    use serde::{Deserialize, Deserializer, Serializer};

    pub(super) fn serialize<S: Serializer>(span: &Duration, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_u64(span.as_micros() as u64)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Duration, D::Error> {
        u64::deserialize(from).map(Duration::from_micros)
    }
}
