//! `tokens.json`, which lets a restart, or a second process, go on without a login.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;

use super::chain::{Chain, Saved};
use super::credentials::Owner;
use super::vault::{Lease, LocalLease, Vault};
use crate::clock::Clock;
use crate::problem::Problem;
use crate::state::private_file;

const NAME: &str = "tokens.json";
const VERSION: u32 = 1;
/// Room for several accounts that share a folder. Those that end first make way.
const MAX_CHAINS: usize = 24;
const SAVE_RETRY: Duration = Duration::from_secs(5);
const MAX_LEN: u64 = 1 << 20;

pub(crate) struct TokenFile {
    folder: PathBuf,
    clock: Clock,
    problem: Mutex<Problem>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Contents {
    version: u32,
    pub(crate) chains: BTreeMap<String, Saved>,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Unreadable {
    Damaged,
    /// Written by a later release, whose file must not be overwritten.
    Newer,
}

pub(crate) fn parse(bytes: &[u8]) -> Result<Contents, Unreadable> {
    let json: serde_json::Value = serde_json::from_slice(bytes).map_err(|_| Unreadable::Damaged)?;
    if json["version"]
        .as_u64()
        .is_some_and(|version| version > VERSION.into())
    {
        return Err(Unreadable::Newer);
    }
    serde_json::from_value(json).map_err(|_| Unreadable::Damaged)
}

impl TokenFile {
    pub(crate) fn new(folder: PathBuf, clock: Clock) -> Self {
        Self {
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
    fn sync<'a>(&'a self, owner: &'a Owner, mine: &'a Chain) -> BoxFuture<'a, Option<Chain>> {
        let folder = self.folder.clone();
        let id = owner.id.clone();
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
                    newer.map(|saved| saved.open(self.clock.now(), self.clock.unix_millis()))
                }
                Err(error) => {
                    self.report(&error);
                    None
                }
            }
        })
    }

    fn lease<'a>(&'a self, owner: &'a Owner) -> BoxFuture<'a, Option<Box<dyn Lease>>> {
        let folder = self.folder.clone();
        let name = format!("{}.lock", owner.audience.name());
        Box::pin(async move {
            match spawn_blocking(move || private_file::try_lock(&folder, &name)).await {
                Ok(Ok(lock)) => lock.map(|lock| Box::new(lock) as _),
                // The save that follows will fail too, and say why.
                _ => Some(Box::new(LocalLease) as _),
            }
        })
    }

    fn sync_every(&self) -> Option<Duration> {
        self.problem.lock().is_set().then_some(SAVE_RETRY)
    }

    fn problem(&self) -> Option<String> {
        self.problem.lock().text()
    }
}

impl Lease for File {}

fn sync(folder: &Path, id: String, mine: Saved) -> io::Result<Option<Saved>> {
    // A folder that cannot be locked may still be read.
    let lock = private_file::lock(folder, "tokens.lock");
    let path = folder.join(NAME);
    let mut chains = read(&path)?;
    let stored = chains.get(&id).map_or(0, |saved| saved.stamp);
    if stored >= mine.stamp {
        return Ok(chains.remove(&id).filter(|_| stored > mine.stamp));
    }
    let _lock = lock?;
    while chains.len() >= MAX_CHAINS {
        let first_to_end = chains
            .iter()
            .min_by_key(|(_, saved)| saved.ends_ms())
            .map(|(id, _)| id.clone());
        chains.remove(&first_to_end.unwrap_or_default());
    }
    chains.insert(id, mine);
    private_file::write(
        &path,
        &serde_json::to_vec_pretty(&Contents {
            version: VERSION,
            chains,
        })?,
    )?;
    Ok(None)
}

fn read(path: &Path) -> io::Result<BTreeMap<String, Saved>> {
    let mut bytes = Vec::new();
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(BTreeMap::new()),
        file => file?.take(MAX_LEN).read_to_end(&mut bytes)?,
    };
    match parse(&bytes) {
        Ok(contents) => Ok(contents.chains),
        Err(Unreadable::Newer) => Err(io::Error::other(format!(
            "its {NAME} is from a later release"
        ))),
        Err(Unreadable::Damaged) => {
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
