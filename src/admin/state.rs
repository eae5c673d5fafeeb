//! What the proxy's own routes look at.

use std::path::PathBuf;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;

use crate::nadeo::Routes;
use crate::proxy::ClientKey;
use crate::reuse::Reuse;
use crate::telemetry::Activity;
use crate::tokens::Vault;
use crate::upstream::Upstream;

pub(crate) struct Admin {
    pub(crate) key: Arc<ClientKey>,
    pub(crate) activity: Arc<Activity>,
    pub(crate) upstream: Arc<Upstream>,
    pub(crate) reuse: Arc<Reuse>,
    pub(crate) routes: Arc<Routes>,
    pub(crate) vault: Arc<dyn Vault>,
    /// Cancelled on the first signal, while requests are still served.
    pub(crate) stopping: CancellationToken,
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) is_demo: bool,
    pub(crate) read_only: bool,
}

impl Admin {
    pub(super) fn ready(&self) -> Result<(), String> {
        if self.stopping.is_cancelled() {
            return Err("the proxy is shutting down".into());
        }
        self.upstream.tokens.ready().map_err(|why| why.to_string())
    }
}
