//! A small file that processes read and rewrite in place, under a lock.
//!
//! It is never synced, so that takes microseconds and needs no thread of its own. A killed process
//! leaves no lock behind.

use std::fs::{File, TryLockError};
use std::io::{self, Read};
use std::path::PathBuf;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use super::private_file;

/// A shorter read has reached the end, which saves a system call for each slot.
const USUAL_LEN: usize = 512;
const MAX_LEN: u64 = 256 * 1024;
/// A process that holds the lock for this long is frozen, and the others go on without it.
const FROZEN_AFTER: Duration = Duration::from_millis(250);
/// The most that the time between two tries counts for, since the lock may have been free meanwhile.
const MAX_STEP: Duration = Duration::from_millis(10);
/// How soon to try again for a lock that was busy.
pub(crate) const LOCK_RETRY: Duration = Duration::from_millis(1);

/// How one file's JSON and a process's view of it turn into each other.
pub(crate) trait Format {
    const NAME: &str;
    const VERSION: u64;
    type View: Clone + PartialEq;
    type Stored: Serialize + DeserializeOwned;

    /// Takes up what another process has left in the file.
    fn load(&self, contents: Contents<Self::Stored>, view: &mut Self::View);

    fn store(&self, view: &Self::View) -> Self::Stored;

    /// Spans of unknown age would start again at every reading, unless they are written anew.
    fn has_known_age(&self, _stored: &Self::Stored) -> bool {
        true
    }
}

pub(crate) enum Contents<T> {
    Empty,
    Damaged,
    Valid(T),
}

/// If there is no folder, or the file cannot be used, changes hold for this process alone.
pub(crate) struct SharedFile<F: Format> {
    folder: Option<PathBuf>,
    format: F,
    view: F::View,
    /// As last read or written. While the file is the same, it need not be parsed.
    bytes: Option<Vec<u8>>,
    /// Why the file may lack a change.
    error: Option<io::Error>,
    /// While every try finds the lock with another process: the last, and how long that has gone on.
    busy: Option<(Instant, Duration)>,
}

/// Another process has the lock for a moment, and nothing was changed.
pub(crate) struct Busy;

#[derive(Deserialize)]
struct Versioned {
    version: u64,
}

impl<T> Contents<T> {
    pub(crate) fn valid(self) -> Option<T> {
        match self {
            Self::Valid(stored) => Some(stored),
            Self::Empty | Self::Damaged => None,
        }
    }
}

impl<F: Format> SharedFile<F> {
    pub(crate) fn new(folder: Option<PathBuf>, format: F, view: F::View) -> Self {
        Self {
            folder,
            format,
            view,
            bytes: None,
            error: None,
            busy: None,
        }
    }

    /// As of the last change.
    pub(crate) fn view(&self) -> &F::View {
        &self.view
    }

    /// Reads the file, makes the change, and writes the file if it then differs.
    pub(crate) fn try_change<T>(
        &mut self,
        change: impl FnOnce(&mut F::View) -> T,
    ) -> Result<T, Busy> {
        let Some(folder) = &self.folder else {
            return Ok(change(&mut self.view));
        };
        let file = private_file::open(folder, F::NAME);
        let file = match file {
            Ok(file) => self.lock(&file)?.map(|()| file),
            Err(error) => Err(error),
        };
        let read = file.and_then(|mut file| Ok((self.read(&mut file)?, file)));
        let before = self.view.clone();
        let result = change(&mut self.view);
        let written = read.and_then(|(needs_writing, file)| {
            if needs_writing || self.view != before {
                self.write(&file)?;
            }
            Ok(())
        });
        self.error = written.err();
        Ok(result)
    }

    /// Why the last change was not saved.
    pub(crate) fn error(&self) -> Option<&io::Error> {
        self.error.as_ref()
    }

    /// What is wrong, if the last change was not saved: `what` cannot be done, with this `result`.
    pub(crate) fn problem(&self, what: &str, result: &str, fix: &str) -> Option<String> {
        let (error, folder) = self.error.as_ref().zip(self.folder.as_ref())?;
        // Windows lets nobody else use a locked file.
        let fix = if self.is_holder_frozen() {
            "another nadeo-proxy has it locked and seems to be stopped; resume or end that process"
        } else {
            fix
        };
        Some(format!(
            "cannot {what} in {} ({error}), so {result}; {fix}",
            folder.display()
        ))
    }

    /// The file and the bytes that the view is of, for looking without the lock.
    pub(crate) fn open_unlocked(&self) -> Option<(File, Vec<u8>)> {
        let file = private_file::open(self.folder.as_ref()?, F::NAME).ok()?;
        self.error.is_none().then_some((file, self.bytes.clone()?))
    }

    pub(crate) fn has_folder(&self) -> bool {
        self.folder.is_some()
    }

    fn is_holder_frozen(&self) -> bool {
        self.busy
            .is_some_and(|(_, busy_for)| busy_for >= FROZEN_AFTER)
    }

    fn lock(&mut self, file: &File) -> Result<io::Result<()>, Busy> {
        match file.try_lock() {
            Ok(()) => self.busy = None,
            Err(TryLockError::Error(error)) => return Ok(Err(error)),
            Err(TryLockError::WouldBlock) => {
                let now = Instant::now();
                let (last_try, busy_for) = self.busy.unwrap_or((now, Duration::ZERO));
                self.busy = Some((now, busy_for + (now - last_try).min(MAX_STEP)));
                if !self.is_holder_frozen() {
                    return Err(Busy);
                }
            }
        }
        Ok(Ok(()))
    }

    /// Returns whether the file needs writing even with no change.
    fn read(&mut self, file: &mut File) -> io::Result<bool> {
        let mut bytes = vec![0; USUAL_LEN];
        let len = file.read(&mut bytes)?;
        bytes.truncate(len);
        if len == USUAL_LEN {
            file.take(MAX_LEN).read_to_end(&mut bytes)?;
        }
        if self.bytes.as_ref() == Some(&bytes) {
            return Ok(self.error.is_some());
        }
        let contents = parse(&bytes, F::NAME, F::VERSION)?;
        self.bytes = Some(bytes);
        let is_valid = matches!(contents, Contents::Valid(_));
        let is_good =
            matches!(&contents, Contents::Valid(stored) if self.format.has_known_age(stored));
        // On a full disk the file stays damaged, and the view goes on from memory.
        if is_valid || self.error.is_none() {
            self.format.load(contents, &mut self.view);
        }
        Ok(!is_good)
    }

    fn write(&mut self, file: &File) -> io::Result<()> {
        let mut bytes = serde_json::to_vec(&self.format.store(&self.view))?;
        // One write that covers the old text, so that a kill cannot leave a part of either.
        let old_len = self.bytes.as_ref().map_or(0, Vec::len);
        bytes.resize(bytes.len().max(old_len), b' ');
        write_from_start(file, &bytes)?;
        self.bytes = Some(bytes);
        Ok(())
    }
}

/// Tries until the lock is free, or its holder counts as frozen.
pub(crate) async fn when_free<T>(mut try_change: impl FnMut() -> Result<T, Busy>) -> T {
    loop {
        match try_change() {
            Ok(result) => return result,
            Err(Busy) => sleep(LOCK_RETRY).await,
        }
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

#[cfg(unix)]
fn write_from_start(file: &File, bytes: &[u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::write_all_at(file, bytes, 0)
}

#[cfg(not(unix))]
fn write_from_start(mut file: &File, bytes: &[u8]) -> io::Result<()> {
    io::Seek::rewind(&mut file)?;
    io::Write::write_all(&mut file, bytes)
}
