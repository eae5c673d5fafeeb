//! `backoff.json`, which tells each new process what those before it were refused.

use std::collections::BTreeMap;

use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use super::backoff::Backoff;
use super::credentials::VaultKey;
use crate::state::shared_file::{Contents, Format};

const MAX_BACKOFFS: usize = 64;

pub(super) struct BackoffFormat;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct StoredBackoffs {
    version: u64,
    salt: String,
    backoffs: BTreeMap<String, Backoff>,
}

impl Format for BackoffFormat {
    const NAME: &str = "backoff.json";
    const VERSION: u64 = 1;
    type View = StoredBackoffs;
    type Stored = StoredBackoffs;

    fn load(&self, contents: Contents<StoredBackoffs>, view: &mut StoredBackoffs) {
        *view = contents.valid().unwrap_or_else(StoredBackoffs::new);
    }

    fn store(&self, view: &StoredBackoffs) -> StoredBackoffs {
        view.clone()
    }
}

impl StoredBackoffs {
    pub(super) fn new() -> Self {
        Self {
            version: BackoffFormat::VERSION,
            salt: format!("{:032x}", u128::from_ne_bytes(crate::crypto::random())),
            backoffs: BTreeMap::new(),
        }
    }

    /// Keeps the newer of `mine` and the stored one, and returns the stored one if that was it.
    pub(super) fn sync(&mut self, vault_key: &VaultKey, mine: Backoff) -> Option<Backoff> {
        let digest =
            crate::crypto::digest(&[&self.salt, vault_key.secret.expose_secret()].join("\n"));
        // So short that countless passwords fit it, and a search cannot tell which is right.
        let name = format!("{}:{:04x}", vault_key.id, digest >> 48);
        let found = self.backoffs.get(&name).cloned().unwrap_or_default();
        if found.stamp >= mine.stamp {
            return Some(found).filter(|found| found.stamp > mine.stamp);
        }
        self.backoffs.remove(&name);
        let mut others = Vec::from_iter(std::mem::take(&mut self.backoffs));
        others.sort_by_key(|(_, backoff)| backoff.at_ms);
        let newest = others.into_iter().rev().take(MAX_BACKOFFS - 1);
        self.backoffs = newest.chain([(name, mine)]).collect();
        None
    }
}
