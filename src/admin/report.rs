//! `/_proxy/status`, as the server writes it and the commands read it. It never holds a token.
//!
//! Each name is an interface, which docs/reference/monitoring.md describes. The running proxy may be
//! of another release, so a reader takes the default for a field that is missing.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::nadeo::Audience;

/// What callers have cost at Nadeo, by the routes' labels.
pub(crate) type SentByLabel = BTreeMap<Arc<str>, u64>;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Status {
    pub(crate) version: String,
    pub(crate) started_at: Option<String>,
    pub(crate) uptime_seconds: Option<u64>,
    pub(crate) demo: bool,
    pub(crate) read_only: bool,
    pub(crate) ready: bool,
    pub(crate) problems: Vec<String>,
    pub(crate) account: Option<Account>,
    pub(crate) tokens: Vec<Token>,
    pub(crate) budget: Pace,
    pub(crate) queue: Queue,
    pub(crate) callers: Vec<Caller>,
    pub(crate) last_minutes: LastMinutes,
    pub(crate) clients: Vec<Client>,
    pub(crate) routes: Vec<RouteCost>,
    pub(crate) suggested_rules: Vec<Suggestion>,
    pub(crate) routes_file: Option<String>,
    pub(crate) counters: Counters,
    pub(crate) cache_hits: BTreeMap<String, u64>,
    pub(crate) cache_bytes: u64,
    /// Asked and sent in each second.
    pub(crate) history: Vec<[u64; 2]>,
    pub(crate) limits: Vec<Option<f64>>,
    pub(crate) recent: Vec<Request>,
    /// Absent unless it is asked for, and null if there are too many callers to know.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) sent_for_caller: Option<Option<SentByLabel>>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Account {
    pub(crate) id: String,
    pub(crate) name: String,
    /// `Client` or `Server`.
    pub(crate) usage: String,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Token {
    pub(crate) audience: String,
    pub(crate) state: TokenState,
    pub(crate) credentials_id: Option<Arc<str>>,
    pub(crate) issued_at: Option<String>,
    pub(crate) renews_at: Option<String>,
    pub(crate) expires_at: Option<String>,
    pub(crate) refresh_token_expires_at: Option<String>,
    pub(crate) age_seconds: Option<u64>,
    pub(crate) renews_in_seconds: Option<u64>,
    pub(crate) expires_in_seconds: Option<u64>,
    pub(crate) refreshes: u64,
    pub(crate) logins: u64,
    pub(crate) claims: Option<Claims>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum TokenState {
    Ready,
    Unconfigured,
    Renewing,
    Failing,
    Expired,
    /// A later release's.
    #[default]
    #[serde(other)]
    Unknown,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Claims {
    pub(crate) iat: Option<i64>,
    pub(crate) rat: Option<i64>,
    pub(crate) exp: Option<i64>,
    pub(crate) aud: Option<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Pace {
    pub(crate) rate: Option<f64>,
    pub(crate) sustained_rate: Option<f64>,
    pub(crate) burst_used: f64,
    pub(crate) paused_seconds: u64,
    pub(crate) replicas: Option<Replicas>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Replicas {
    pub(crate) count: u32,
    pub(crate) connected: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Queue {
    pub(crate) waiting: usize,
    /// The sum over all callers, so a request that two share counts twice.
    pub(crate) callers_waiting: usize,
    pub(crate) wait_seconds: u64,
    pub(crate) under_way: usize,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Caller {
    pub(crate) name: Arc<str>,
    pub(crate) waiting: usize,
    pub(crate) asked: u64,
    pub(crate) forwarded: u64,
    pub(crate) sent: u64,
    pub(crate) hung_up: u64,
}

/// The totals of all callers, with those that have no row.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct LastMinutes {
    pub(crate) asked: u64,
    pub(crate) hung_up: u64,
    /// With the logins and the probes.
    pub(crate) sent: u64,
    pub(crate) logins: u64,
    pub(crate) probes: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Client {
    pub(crate) name: String,
    pub(crate) kind: ClientKind,
    pub(crate) asked: u64,
    pub(crate) sent: u64,
    pub(crate) refused: u64,
    pub(crate) last_refusal: Option<Refusal>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ClientKind {
    Owner,
    Public,
    Key,
    Removed,
    #[default]
    #[serde(other)]
    Other,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Refusal {
    pub(crate) seconds_ago: u64,
    pub(crate) method: String,
    pub(crate) path: String,
    pub(crate) status: Option<u16>,
    pub(crate) problem: Arc<str>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct RouteCost {
    /// The metrics' label.
    pub(crate) route: Arc<str>,
    pub(crate) asked: u64,
    /// With the probes.
    pub(crate) sent: u64,
    #[serde(skip_serializing_if = "is_zero")]
    pub(crate) probes: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Suggestion {
    /// The metrics' label.
    pub(crate) route: Arc<str>,
    /// As in the rule.
    pub(crate) path: String,
    /// The requests that the rule would have saved.
    pub(crate) repeats: u64,
    /// The rule's lifetime in seconds, for a tool that would rather ask for it by itself.
    pub(crate) max_age: u64,
    /// For `routes_file`.
    pub(crate) rule: String,
}

/// Since the start.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Counters {
    pub(crate) asked: u64,
    pub(crate) refused: u64,
    pub(crate) failed: u64,
    pub(crate) hung_up: u64,
    pub(crate) nadeo_errors: u64,
    pub(crate) nadeo_refusals: u64,
    pub(crate) old_copies: u64,
    /// With the logins, the probes and the refreshes.
    pub(crate) sent: u64,
    pub(crate) logins: u64,
    pub(crate) probes: u64,
    pub(crate) refreshes: u64,
    pub(crate) saved: u64,
    pub(crate) saved_by_cache: u64,
    pub(crate) saved_by_sharing: u64,
    pub(crate) saved_by_merging: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Request {
    pub(crate) seconds_ago: u64,
    pub(crate) method: String,
    pub(crate) path: String,
    pub(crate) caller: Arc<str>,
    pub(crate) status: Option<u16>,
    pub(crate) outcome: String,
    pub(crate) ms: u64,
}

impl Status {
    /// A command has an empty one from a proxy that does not take it for its owner.
    pub(crate) fn is_empty(&self) -> bool {
        self.version.is_empty()
    }

    pub(crate) fn token(&self, audience: Audience) -> Option<&Token> {
        let mut tokens = self.tokens.iter();
        tokens.find(|token| token.audience == audience.name())
    }

    pub(crate) fn token_state(&self, audience: Audience) -> TokenState {
        let token = self.token(audience);
        token.map_or(TokenState::Unknown, |token| token.state)
    }
}

impl Account {
    pub(crate) fn is_server(&self) -> bool {
        self.usage == "Server"
    }
}

impl TokenState {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Ready => "ready",
            Self::Unconfigured => "unconfigured",
            Self::Renewing => "renewing",
            Self::Failing => "failing",
            Self::Expired => "expired",
            Self::Unknown => "unknown",
        }
    }
}

impl LastMinutes {
    pub(crate) fn sent_for_callers(&self) -> u64 {
        self.sent.saturating_sub(self.logins + self.probes)
    }
}

impl RouteCost {
    pub(crate) fn sent_for_callers(&self) -> u64 {
        self.sent.saturating_sub(self.probes)
    }
}

impl Counters {
    pub(crate) fn sent_for_callers(&self) -> u64 {
        self.sent.saturating_sub(self.logins + self.probes)
    }
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}
