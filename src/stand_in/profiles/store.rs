//! Which account each Ubisoft profile belongs to: in memory, and in a file for later runs.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, fs};

use parking_lot::Mutex;
use quick_cache::sync::Cache;
use rusqlite::{Connection, ErrorCode, OptionalExtension, Transaction, TransactionBehavior};

use crate::state::private_file;
use crate::wire::BoxError;

const NAME: &str = "profiles.sqlite";
const VERSION: i32 = 1;
/// The oldest make room. It comes to about 12 MB on disk.
const MAX_PROFILES: u32 = 200_000;
const BUSY_TIMEOUT: Duration = Duration::from_secs(2);

/// A UUID.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Id(u128);

pub(super) struct Identity {
    pub(super) profile: Id,
    pub(super) account: Id,
}

pub(super) struct ProfileStore {
    accounts: Cache<Id, Id>,
    /// One job at a time, since closing a file ends all of a process's SQLite locks on it.
    file: Option<Arc<Mutex<File>>>,
}

struct File {
    folder: PathBuf,
    has_failed: bool,
}

impl ProfileStore {
    pub(super) fn new(state_dir: Option<PathBuf>) -> Self {
        let file = state_dir.map(|folder| File {
            folder,
            has_failed: false,
        });
        Self {
            accounts: Cache::new(MAX_PROFILES as usize),
            file: file.map(|file| Arc::new(Mutex::new(file))),
        }
    }

    pub(super) async fn add(&self, identities: impl Iterator<Item = Identity>) {
        let new: Vec<_> = identities
            .filter(|it| self.accounts.get(&it.profile) != Some(it.account))
            .collect();
        if new.is_empty() {
            return;
        }
        for identity in &new {
            self.accounts.insert(identity.profile, identity.account);
        }
        self.on_disk(move |rows| insert(rows, &new)).await;
    }

    pub(super) async fn find(&self, profiles: Vec<Id>) -> Vec<Identity> {
        let mut missing = profiles.clone();
        missing.retain(|profile| !self.accounts.contains_key(profile));
        if !missing.is_empty() {
            let saved = self.on_disk(move |rows| select(rows, &missing)).await;
            for identity in saved.into_iter().flatten() {
                self.accounts.insert(identity.profile, identity.account);
            }
        }
        let identity = |profile| {
            let account = self.accounts.get(&profile)?;
            Some(Identity { profile, account })
        };
        profiles.into_iter().filter_map(identity).collect()
    }

    async fn on_disk<T: Send + 'static>(
        &self,
        job: impl Fn(&Transaction<'_>) -> rusqlite::Result<T> + Send + 'static,
    ) -> Option<T> {
        let file = Arc::clone(self.file.as_ref()?);
        let done = tokio::task::spawn_blocking(move || file.lock().run(job));
        done.await.ok()?
    }
}

impl File {
    fn run<T>(&mut self, job: impl Fn(&Transaction<'_>) -> rusqlite::Result<T>) -> Option<T> {
        let mut outcome = transact(&self.folder, &job);
        if outcome.as_ref().is_err_and(is_damage) {
            let _ = fs::remove_file(self.folder.join(NAME));
            outcome = transact(&self.folder, &job);
        }
        if let Err(error) = &outcome
            && !self.has_failed
        {
            tracing::warn!(
                "cannot use {NAME}: {error}. Later runs get no names from /v3/profiles until they ask for the web identities again; check `state_dir`"
            );
        }
        self.has_failed = outcome.is_err();
        outcome.ok()
    }
}

/// Opens the file each time, which is rare, and so follows a folder that was made anew.
fn transact<T>(
    folder: &Path,
    job: impl Fn(&Transaction<'_>) -> rusqlite::Result<T>,
) -> Result<T, BoxError> {
    private_file::open(folder, NAME)?;
    let mut connection = Connection::open(folder.join(NAME))?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    // A caller waits for this, and what a power cut loses is learned again.
    connection.pragma_update(None, "synchronous", "OFF")?;
    let rows = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    match rows.pragma_query_value(None, "user_version", |row| row.get(0))? {
        0 => {
            rows.execute_batch(
                "CREATE TABLE profiles (profile BLOB NOT NULL UNIQUE, account BLOB NOT NULL)",
            )?;
            rows.pragma_update(None, "user_version", VERSION)?;
        }
        VERSION => {}
        _ => return Err("it is from a later release".into()),
    }
    let result = job(&rows)?;
    rows.commit()?;
    Ok(result)
}

fn is_damage(error: &BoxError) -> bool {
    let error = error.downcast_ref::<rusqlite::Error>();
    matches!(
        error.and_then(rusqlite::Error::sqlite_error_code),
        Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt)
    )
}

fn insert(rows: &Transaction<'_>, identities: &[Identity]) -> rusqlite::Result<()> {
    let mut insert = rows.prepare(
        "INSERT INTO profiles VALUES (?1, ?2) ON CONFLICT (profile) DO UPDATE SET account = ?2",
    )?;
    for Identity { profile, account } in identities {
        insert.execute([profile.0.to_be_bytes(), account.0.to_be_bytes()])?;
    }
    let trim = "DELETE FROM profiles WHERE rowid <= (SELECT max(rowid) FROM profiles) - ?1";
    rows.execute(trim, [MAX_PROFILES]).map(drop)
}

fn select(rows: &Transaction<'_>, profiles: &[Id]) -> rusqlite::Result<Vec<Identity>> {
    let mut select = rows.prepare("SELECT account FROM profiles WHERE profile = ?1")?;
    let mut found = Vec::new();
    for &profile in profiles {
        let account = select.query_row([profile.0.to_be_bytes()], |row| row.get(0));
        if let Some(bytes) = account.optional()? {
            let account = Id(u128::from_be_bytes(bytes));
            found.push(Identity { profile, account });
        }
    }
    Ok(found)
}

impl Id {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let id = Self(u128::from_str_radix(&text.replace('-', ""), 16).ok()?);
        id.to_string().eq_ignore_ascii_case(text).then_some(id)
    }
}

impl fmt::Display for Id {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = format!("{:032x}", self.0);
        for at in [8, 13, 18, 23] {
            text.insert(at, '-');
        }
        formatter.write_str(&text)
    }
}
