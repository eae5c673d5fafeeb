//! `tokens.json`, which lets a restart, or a second process, go on without a login.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;

use super::backoff::Backoff;
use super::backoff_file::{BackoffFormat, StoredBackoffs};
use super::credentials::VaultKey;
use super::lease_file;
use super::pair::{Saved, TokenPair};
use super::vault::{Lease, NoVault, Vault, VaultFuture};
use crate::clock::Clock;
use crate::problem::Problem;
use crate::state::private_file;
use crate::state::shared_file::{self, Contents, SharedFile, when_free};

const NAME: &str = "tokens.json";
const VERSION: u64 = 1;
/// Room for several accounts that share a folder. Those that end first make way.
const MAX_PAIRS: usize = 24;
const SAVE_RETRY: Duration = Duration::from_secs(5);
const MAX_LEN: u64 = 1 << 20;

pub(crate) struct TokenFile {
    folder: PathBuf,
    clock: Clock,
    backoffs: Mutex<SharedFile<BackoffFormat>>,
    problem: Mutex<Problem>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct StoredTokens {
    version: u64,
    #[serde(rename = "chains")]
    pub(crate) pairs: BTreeMap<String, Saved>,
}

pub(crate) fn parse(bytes: &[u8]) -> io::Result<Contents<StoredTokens>> {
    shared_file::parse(bytes, NAME, VERSION)
}

impl TokenFile {
    pub(crate) fn new(folder: PathBuf, clock: Clock) -> Self {
        Self {
            backoffs: SharedFile::new(Some(folder.clone()), BackoffFormat, StoredBackoffs::new())
                .into(),
            folder,
            clock,
            problem: Mutex::default(),
        }
    }

    fn report(&self, error: &io::Error) {
        let problem = format!(
            "cannot keep tokens in {} ({error}), so a restart will log in again; set `state_dir` to a folder that this user can write",
            self.folder.display()
        );
        if let Some(new) = self.problem.lock().set(Some(problem)) {
            tracing::warn!("{new}");
        }
    }
}

impl Vault for TokenFile {
    fn sync<'a>(
        &'a self,
        vault_key: &'a VaultKey,
        mine: &'a TokenPair,
    ) -> VaultFuture<'a, TokenPair> {
        let folder = self.folder.clone();
        let id = vault_key.id.clone();
        let mine = mine.save(self.clock.now(), self.clock.unix_millis());
        Box::pin(async move {
            let saving = mine.stamp > 0;
            match spawn_blocking(move || sync(&folder, id, mine))
                .await
                .unwrap_or_else(|error| Err(error.into()))
            {
                Ok(newer) => {
                    if saving {
                        self.problem.lock().clear();
                    }
                    newer.map(|saved| saved.restore(self.clock.now(), self.clock.unix_millis()))
                }
                Err(error) => {
                    self.report(&error);
                    None
                }
            }
        })
    }

    // If these two fail, so does the saving of tokens, which says why.
    fn sync_backoff<'a>(
        &'a self,
        vault_key: &'a VaultKey,
        mine: &'a Backoff,
    ) -> VaultFuture<'a, Backoff> {
        let sync = move |stored: &mut StoredBackoffs| {
            let (now, epoch_ms) = (self.clock.now(), self.clock.unix_millis());
            let newer = stored.sync(vault_key, mine.save(now, epoch_ms))?;
            Some(newer.restore(now, epoch_ms))
        };
        Box::pin(when_free(move || self.backoffs.lock().try_change(sync)))
    }

    fn lease<'a>(
        &'a self,
        vault_key: &'a VaultKey,
        waited: Duration,
    ) -> VaultFuture<'a, Box<dyn Lease>> {
        let lease = lease_file::take(&self.folder, vault_key, waited, self.clock.clone());
        Box::pin(async { lease.unwrap_or(Some(Box::new(NoVault))) })
    }

    fn sync_every(&self) -> Option<Duration> {
        self.problem.lock().is_set().then_some(SAVE_RETRY)
    }

    fn problem(&self) -> Option<String> {
        self.problem.lock().text()
    }
}

fn sync(folder: &Path, id: String, mine: Saved) -> io::Result<Option<Saved>> {
    // A folder that cannot be locked may still be read.
    let lock = private_file::lock(folder, "tokens.lock");
    let path = folder.join(NAME);
    let mut pairs = read(&path)?;
    let stored = pairs.get(&id).map_or(0, |saved| saved.stamp);
    if stored > mine.stamp {
        return Ok(pairs.remove(&id));
    }
    if stored == mine.stamp {
        return Ok(None);
    }
    let _lock = lock?;
    while pairs.len() >= MAX_PAIRS {
        let first_to_end = pairs
            .iter()
            .min_by_key(|(_, saved)| saved.ends_ms())
            .map(|(id, _)| id.clone());
        pairs.remove(&first_to_end.unwrap_or_default());
    }
    pairs.insert(id, mine);
    let stored = StoredTokens {
        version: VERSION,
        pairs,
    };
    private_file::write(&path, &serde_json::to_vec_pretty(&stored)?)?;
    Ok(None)
}

fn read(path: &Path) -> io::Result<BTreeMap<String, Saved>> {
    let mut bytes = Vec::new();
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(BTreeMap::new()),
        file => file?.take(MAX_LEN).read_to_end(&mut bytes)?,
    };
    match parse(&bytes)? {
        Contents::Valid(stored) => Ok(stored.pairs),
        Contents::Empty | Contents::Damaged => {
            let aside = path.with_added_extension("damaged");
            fs::rename(path, &aside)
                .map_err(|_| io::Error::other(format!("its {NAME} is damaged")))?;
            tracing::warn!(
                "{} is damaged; moved it to {} and starting afresh",
                path.display(),
                aside.display()
            );
            Ok(BTreeMap::new())
        }
    }
}
