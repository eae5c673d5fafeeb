//! The pools of connections to Nadeo. Each client has its own, since one request that a server
//! dislikes can close an HTTP/2 connection under all the others.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use super::call::Call;
use crate::budget::{Budget, PacedClient, Purpose};
use crate::nadeo::Api;
use crate::wire::Connector;

/// Clients come and go with their file. This is enough for all that it can hold at once.
const MAX_POOLS: usize = 512;

/// An API, and a named client unless it is the owner.
type PoolKey = (Api, Option<Arc<str>>);

pub(super) struct Connections {
    connector: Connector,
    budget: Arc<Budget>,
    pools: Mutex<HashMap<PoolKey, Arc<PacedClient>>>,
}

impl Connections {
    pub(super) fn new(connector: Connector, budget: Arc<Budget>) -> Self {
        Self {
            connector,
            budget,
            pools: Mutex::default(),
        }
    }

    /// A probe's answer counts for everyone, so it travels on the owner's.
    pub(super) fn of(&self, call: &Call, purpose: Purpose) -> Arc<PacedClient> {
        let new = || {
            Arc::new(PacedClient::pooled(
                &self.connector,
                Arc::clone(&self.budget),
            ))
        };
        let mut pools = self.pools.lock();
        if pools.len() >= MAX_POOLS {
            pools.clear();
        }
        let key = match purpose {
            Purpose::Request { .. } => (call.api(), call.payer.named_client()),
            _ => (call.api(), None),
        };
        Arc::clone(pools.entry(key).or_insert_with(new))
    }

    /// The next request looks the host's name up again. Those in flight go on.
    pub(super) fn close(&self, api: Api) {
        self.pools.lock().retain(|(its, _), _| *its != api);
    }
}
