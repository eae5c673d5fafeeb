//! What the proxy's own routes look at.

use std::path::PathBuf;
use std::sync::Arc;

use axum::Router;
use tokio_util::sync::CancellationToken;

use super::edits::StartFiles;
use crate::budget::Budget;
use crate::clients::Clients;
use crate::clock::{Clock, Moment};
use crate::nadeo::Routes;
use crate::reuse::Reuse;
use crate::telemetry::Activity;
use crate::tokens::{TokenStore, Vault};
use crate::upstream::Health;
use crate::writes::Writes;

pub(crate) struct Admin {
    pub(crate) clients: Arc<Clients>,
    pub(crate) activity: Arc<Activity>,
    pub(crate) budget: Arc<Budget>,
    pub(crate) tokens: Arc<TokenStore>,
    pub(crate) health: Arc<Health>,
    pub(crate) writes: Arc<Writes>,
    pub(crate) clock: Clock,
    pub(crate) started: Moment,
    pub(crate) reuse: Arc<Reuse>,
    pub(crate) routes: Arc<Routes>,
    pub(crate) vault: Arc<dyn Vault>,
    /// Cancelled on the first signal, while requests are still served.
    pub(crate) stopping: CancellationToken,
    pub(crate) state_dir: Option<PathBuf>,
    /// `None` outside the demo.
    pub(crate) demo_routes: Option<Router>,
    pub(crate) read_only: bool,
    pub(crate) has_cache: bool,
    pub(crate) start_files: StartFiles,
}

impl Admin {
    pub(crate) fn mark_not_ready(&self) {
        self.stopping.cancel();
    }

    pub(super) fn ready(&self) -> Result<(), String> {
        if self.stopping.is_cancelled() {
            return Err("the proxy is shutting down".into());
        }
        self.tokens.ready().map_err(|why| why.to_string())
    }
}
