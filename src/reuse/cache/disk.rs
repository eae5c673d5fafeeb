//! `cache.sqlite`, which any number of processes may have open. Everything here blocks.

use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use rusqlite::{Connection, ErrorCode, TransactionBehavior};

use super::row::CacheRow;
use crate::state::private_file;

const NAME: &str = "cache.sqlite";
const VERSION: i64 = 1;
const BUSY_TIMEOUT: Duration = Duration::from_secs(2);
/// Rows that are dropped at a time, oldest first, while the file is too large.
const EVICT_STEP: i64 = 32;

/// SQLite's cache has room for the index of a full file of the default size.
const TUNING: &str = "
    PRAGMA synchronous = NORMAL;
    PRAGMA journal_size_limit = 1048576;
    PRAGMA wal_autocheckpoint = 256;
    PRAGMA cache_size = -2048;";
const SCHEMA: &str = "
    PRAGMA auto_vacuum = FULL;
    PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS entries (
        key INTEGER NOT NULL UNIQUE,
        server INTEGER NOT NULL,
        name TEXT NOT NULL,
        keep_until_ms INTEGER NOT NULL,
        head TEXT NOT NULL,
        body BLOB NOT NULL
    );";

#[derive(Debug, thiserror::Error)]
pub(crate) enum DiskError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error("its {NAME} is from a later release")]
    Newer,
    #[error("another program is reading its {NAME} and does not let go")]
    Held,
}

pub(super) struct Disk {
    pub(super) folder: PathBuf,
    /// A digest of the URLs, so that another server's answers are never loaded.
    server: i64,
    max_bytes: u64,
    /// With the file that it has open.
    connection: Option<(Connection, FileId)>,
}

type FileId = (u64, u64);

/// A key, and its new row if it has one.
type RowChange = (i64, Option<CacheRow>);

impl Disk {
    pub(super) fn new(folder: PathBuf, server: u64, max_bytes: u64) -> Self {
        Self {
            folder,
            server: server.cast_signed(),
            max_bytes,
            connection: None,
        }
    }

    /// Stands for the server and the name in the index, which names would make eight times as
    /// large. Two names with one key would only replace each other.
    pub(super) fn key(&self, name: &str) -> i64 {
        crate::crypto::digest(name).cast_signed() ^ self.server
    }

    /// Gives the rows from the newest, for as long as `take` returns true.
    pub(super) fn load(
        &mut self,
        now_ms: i64,
        mut take: impl FnMut(CacheRow) -> bool,
    ) -> Result<(), DiskError> {
        let server = self.server;
        self.with_connection(|connection| {
            let query = "SELECT name, keep_until_ms, head, body FROM entries WHERE server = ? AND keep_until_ms > ? ORDER BY rowid DESC";
            let mut statement = connection.prepare(query)?;
            let mut rows = statement.query([server, now_ms])?;
            while let Some(row) = rows.next()? {
                if !take(CacheRow { name: row.get(0)?, keep_until_ms: row.get(1)?, head: row.get(2)?, body: row.get(3)? }) {
                    break;
                }
            }
            Ok(())
        })
    }

    /// It is quickest with the changes in the order of their keys.
    pub(super) fn save(
        &mut self,
        changes: impl Iterator<Item = RowChange>,
        now_ms: i64,
    ) -> Result<(), DiskError> {
        let server = self.server;
        let max_bytes = self.max_bytes;
        let log = fs::metadata(self.folder.join(format!("{NAME}-wal")));
        let log_is_long = log.is_ok_and(|log| log.len() > max_bytes / 4);
        self.with_connection(|connection| {
            // SQLite's log cannot start again while anyone reads, and would grow without end.
            if log_is_long && !empty_log(connection)? {
                return Err(DiskError::Held);
            }
            let transaction =
                connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            apply(&transaction, server, changes)?;
            evict(&transaction, max_bytes, now_ms)?;
            Ok(transaction.commit()?)
        })
    }

    /// A damaged file is deleted, and the next call starts a new one.
    fn with_connection(
        &mut self,
        work: impl FnOnce(&mut Connection) -> Result<(), DiskError>,
    ) -> Result<(), DiskError> {
        // The file may have been deleted, and another made in its place.
        let id = || file_id(&self.folder.join(NAME));
        let opened = self
            .connection
            .take()
            .filter(|(_, open)| id() == Some(*open));
        let result = opened
            .map_or_else(|| open(&self.folder), |(connection, _)| Ok(connection))
            .and_then(|mut connection| {
                let opened = id();
                work(&mut connection)?;
                self.connection = opened.map(|id| (connection, id));
                Ok(())
            });
        if result.as_ref().is_err_and(is_damage) {
            remove(&self.folder);
        }
        result
    }
}

fn file_id(path: &Path) -> Option<FileId> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        fs::metadata(path).ok().map(|file| (file.dev(), file.ino()))
    }
    // Windows deletes no file that is open.
    #[cfg(not(unix))]
    path.exists().then(FileId::default)
}

/// False if another connection is reading.
fn empty_log(connection: &Connection) -> rusqlite::Result<bool> {
    let is_busy: bool =
        connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
    Ok(!is_busy)
}

fn open(folder: &Path) -> Result<Connection, DiskError> {
    let path = folder.join(NAME);
    // SQLite gives its other files this one's mode. Closing a file that SQLite has open in this
    // process would drop its locks, so one that exists is left alone.
    if !path.exists() {
        private_file::open(folder, NAME)?;
    }
    let connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    let version: i64 = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if version > VERSION {
        return Err(DiskError::Newer);
    }
    connection.execute_batch(TUNING)?;
    if version < VERSION {
        // The change of journal mode would not wait for another process that is making the file.
        let _lock = private_file::lock(folder, "cache.lock")?;
        connection.execute_batch(SCHEMA)?;
        connection.pragma_update(None, "user_version", VERSION)?;
    }
    Ok(connection)
}

fn apply(
    connection: &Connection,
    server: i64,
    changes: impl Iterator<Item = RowChange>,
) -> rusqlite::Result<()> {
    let mut put = connection.prepare("INSERT OR REPLACE INTO entries VALUES (?, ?, ?, ?, ?, ?)")?;
    let mut remove = connection.prepare("DELETE FROM entries WHERE key = ?")?;
    for (key, row) in changes {
        match row {
            Some(row) => {
                put.execute((key, server, row.name, row.keep_until_ms, row.head, row.body))?
            }
            None => remove.execute([key])?,
        };
    }
    Ok(())
}

/// Deletes expired rows first, and then enough of the oldest that the next save need not search again.
fn evict(connection: &Connection, max_bytes: u64, now_ms: i64) -> rusqlite::Result<()> {
    if used_bytes(connection)? <= max_bytes {
        return Ok(());
    }
    connection.execute("DELETE FROM entries WHERE keep_until_ms <= ?", [now_ms])?;
    let oldest =
        "DELETE FROM entries WHERE rowid IN (SELECT rowid FROM entries ORDER BY rowid LIMIT ?)";
    while used_bytes(connection)? > max_bytes / 10 * 9
        && connection.execute(oldest, [EVICT_STEP])? > 0
    {}
    Ok(())
}

fn used_bytes(connection: &Connection) -> rusqlite::Result<u64> {
    let query = "SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size";
    connection.query_row(query, [], |row| row.get(0).map(i64::unsigned_abs))
}

/// Empties the file, and leaves it in place for the processes that have it open. That takes room
/// on the disk, so if it fails the file is deleted.
pub(crate) fn clear(folder: &Path) -> Result<(), DiskError> {
    let path = folder.join(NAME);
    if !path.exists() {
        return Ok(());
    }
    let emptied = open(folder).and_then(|connection| {
        connection.execute_batch("PRAGMA secure_delete = ON; DELETE FROM entries;")?;
        empty_log(&connection)?.then_some(()).ok_or(DiskError::Held)
    });
    if matches!(emptied, Ok(()) | Err(DiskError::Newer)) {
        return emptied;
    }
    remove(folder);
    if path.exists() { emptied } else { Ok(()) }
}

fn is_damage(error: &DiskError) -> bool {
    let DiskError::Sqlite(error) = error else {
        return false;
    };
    matches!(
        error.sqlite_error_code(),
        Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase)
    )
}

fn remove(folder: &Path) {
    for suffix in ["", "-wal", "-shm"] {
        let path = folder.join(format!("{NAME}{suffix}"));
        let file = fs::File::options().write(true).open(&path);
        // A process that has it open would keep its room taken. The last is mapped, and small.
        if fs::remove_file(&path).is_ok() && suffix != "-shm" {
            let _ = file.and_then(|file| file.set_len(0));
        }
    }
}
