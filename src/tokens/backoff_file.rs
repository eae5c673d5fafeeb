//! `backoff.json`, which tells each new process what those before it were refused.

use std::collections::BTreeMap;
use std::io;

use secrecy::ExposeSecret;
use serde::{Deserialize, Serialize};

use super::backoff::Backoff;
use super::credentials::VaultKey;
use crate::state::shared_file::{Contents, Locked};

pub(super) const NAME: &str = "backoff.json";
const VERSION: u64 = 1;
const MAX_BACKOFFS: usize = 64;

#[derive(Serialize, Deserialize)]
struct StoredBackoffs {
    version: u64,
    salt: String,
    backoffs: BTreeMap<String, Backoff>,
}

/// Leaves the newer of `mine` and the stored one in the file, and returns the stored one if that was it.
pub(super) fn sync(
    locked: Locked,
    vault_key: &VaultKey,
    mine: Backoff,
) -> io::Result<Option<Backoff>> {
    let mut stored = match locked.parse(VERSION)? {
        Contents::Valid(stored) => stored,
        Contents::Empty | Contents::Damaged => StoredBackoffs {
            version: VERSION,
            salt: format!("{:032x}", u128::from_ne_bytes(crate::crypto::random())),
            backoffs: BTreeMap::new(),
        },
    };
    let digest =
        crate::crypto::digest(&[&stored.salt, vault_key.secret.expose_secret()].join("\n"));
    // So short that countless passwords fit it, and a search cannot tell which is right.
    let name = format!("{}:{:04x}", vault_key.id, digest >> 48);
    let found = stored.backoffs.remove(&name).unwrap_or_default();
    if found.stamp >= mine.stamp {
        return Ok(Some(found).filter(|found| found.stamp > mine.stamp));
    }
    let mut others = Vec::from_iter(stored.backoffs);
    others.sort_by_key(|(_, backoff)| backoff.at_ms);
    let newest = others.into_iter().rev().take(MAX_BACKOFFS - 1);
    stored.backoffs = newest.chain([(name, mine)]).collect();
    locked.write(&stored)?;
    Ok(None)
}
