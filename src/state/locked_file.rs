//! A small file that processes read and rewrite in place, under a lock.
//!
//! It is never synced, so that takes microseconds and needs no thread of its own. A killed process
//! leaves no lock behind.

use std::fs::{File, TryLockError};
use std::io::{self, Read};
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use tokio::time::{Instant, sleep};

use super::private_file;

/// A shorter read has reached the end, which saves a system call for each slot.
const USUAL_LEN: usize = 512;
const MAX_LEN: u64 = 256 * 1024;
/// A process that holds the lock for this long is frozen, and the others go on without it.
const FROZEN_AFTER: Duration = Duration::from_millis(250);
/// How soon to try again for a lock that was busy.
pub(crate) const LOCK_RETRY: Duration = Duration::from_millis(1);

pub(crate) struct SharedFile {
    pub(crate) folder: PathBuf,
    name: &'static str,
    /// Since when every try has found the lock with another process.
    busy_since: Option<Instant>,
}

/// The file, locked until this is dropped.
pub(crate) struct Locked {
    file: File,
    name: &'static str,
    pub(crate) bytes: Vec<u8>,
}

pub(crate) enum Contents<T> {
    Empty,
    Damaged,
    Valid(T),
}

#[derive(Deserialize)]
struct Versioned {
    version: u64,
}

impl SharedFile {
    pub(crate) fn new(folder: PathBuf, name: &'static str) -> Self {
        Self {
            folder,
            name,
            busy_since: None,
        }
    }

    /// For looking without the lock.
    pub(crate) fn open(&self) -> io::Result<File> {
        private_file::open(&self.folder, self.name)
    }

    pub(crate) async fn lock(&mut self) -> io::Result<Locked> {
        loop {
            match self.try_lock()? {
                Some(locked) => return Ok(locked),
                None => sleep(LOCK_RETRY).await,
            }
        }
    }

    /// `None` while another process has the lock.
    pub(crate) fn try_lock(&mut self) -> io::Result<Option<Locked>> {
        let mut file = self.open()?;
        match file.try_lock() {
            Ok(()) => self.busy_since = None,
            Err(TryLockError::Error(error)) => return Err(error),
            Err(TryLockError::WouldBlock) => {
                let busy_since = self.busy_since.get_or_insert_with(Instant::now);
                if busy_since.elapsed() < FROZEN_AFTER {
                    return Ok(None);
                }
            }
        }
        let mut bytes = vec![0; USUAL_LEN];
        let len = file.read(&mut bytes)?;
        bytes.truncate(len);
        if len == USUAL_LEN {
            (&mut file).take(MAX_LEN).read_to_end(&mut bytes)?;
        }
        Ok(Some(Locked {
            file,
            name: self.name,
            bytes,
        }))
    }
}

/// A later release's file is an error, so that it is not overwritten.
pub(crate) fn parse<T: DeserializeOwned>(
    bytes: &[u8],
    name: &str,
    version: u64,
) -> io::Result<Contents<T>> {
    if bytes.is_empty() {
        return Ok(Contents::Empty);
    }
    if serde_json::from_slice::<Versioned>(bytes).is_ok_and(|file| file.version > version) {
        return Err(io::Error::other(format!(
            "its {name} is from a later release"
        )));
    }
    Ok(serde_json::from_slice(bytes).map_or(Contents::Damaged, Contents::Valid))
}

impl Locked {
    pub(crate) fn parse<T: DeserializeOwned>(&self, version: u64) -> io::Result<Contents<T>> {
        parse(&self.bytes, self.name, version)
    }

    /// Gives the file's new bytes.
    pub(crate) fn write(self, contents: &impl serde::Serialize) -> io::Result<Vec<u8>> {
        let mut bytes = serde_json::to_vec(contents)?;
        // One write that covers the old text, so that a kill cannot leave a part of either.
        bytes.resize(bytes.len().max(self.bytes.len()), b' ');
        write_from_start(&self.file, &bytes)?;
        Ok(bytes)
    }
}

#[cfg(unix)]
fn write_from_start(file: &File, bytes: &[u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, 0)
}

#[cfg(not(unix))]
fn write_from_start(mut file: &File, bytes: &[u8]) -> io::Result<()> {
    io::Seek::rewind(&mut file)?;
    io::Write::write_all(&mut file, bytes)
}
