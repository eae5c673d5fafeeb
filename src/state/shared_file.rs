//! A small file that processes read and rewrite in place, under a lock.
//!
//! It is never synced, so that takes microseconds and needs no thread of its own. A killed process
//! leaves no lock behind.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::private_file;

const MAX_LEN: u64 = 256 * 1024;
/// A process that holds the lock for this many milliseconds is frozen.
const LOCK_ATTEMPTS: u32 = 250;

pub(crate) struct SharedFile {
    pub(crate) folder: PathBuf,
    name: &'static str,
    /// The lock was last found with a frozen process, so it is not waited for again.
    is_stuck: bool,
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
            is_stuck: false,
        }
    }

    /// For looking without the lock.
    pub(crate) fn open(&self) -> io::Result<File> {
        private_file::open(&self.folder, self.name)
    }

    pub(crate) fn lock(&mut self) -> io::Result<Locked> {
        let mut file = self.open()?;
        self.is_stuck = !self.try_to_lock(&file)?;
        let mut bytes = Vec::with_capacity(512);
        (&mut file).take(MAX_LEN).read_to_end(&mut bytes)?;
        Ok(Locked {
            file,
            name: self.name,
            bytes,
        })
    }

    fn try_to_lock(&self, file: &File) -> io::Result<bool> {
        for _ in 0..LOCK_ATTEMPTS {
            match file.try_lock() {
                Ok(()) => return Ok(true),
                Err(TryLockError::Error(error)) => return Err(error),
                Err(TryLockError::WouldBlock) if self.is_stuck => break,
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(1)),
            }
        }
        Ok(false)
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
    pub(crate) fn write(mut self, contents: &impl serde::Serialize) -> io::Result<Vec<u8>> {
        let mut bytes = serde_json::to_vec(contents)?;
        // One write that covers the old text, so that a kill cannot leave a part of either.
        bytes.resize(bytes.len().max(self.bytes.len()), b' ');
        self.file.rewind()?;
        self.file.write_all(&bytes)?;
        Ok(bytes)
    }
}
