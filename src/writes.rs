//! Counts the writes that may have changed something at Nadeo, by the paths that each can change.
//!
//! A route's generation is a digest of the counts that bear on it, and nothing that was asked for
//! in one generation is reused in another. The counts are in `writes.json`, so every process on
//! the state folder has the same generations. This is a released format: see docs/internals/formats.md.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use crate::nadeo::{Pattern, Route, Routes};
use crate::problem::Problem;
use crate::state::shared_file::{Contents, LOCK_RETRY, SharedFile};

/// Log filters name this.
const LOG_TARGET: &str = "nadeo_proxy::writes";
const NAME: &str = "writes.json";
const VERSION: u64 = 1;
/// Stands for every path.
const EVERYTHING: &str = "*";
const MAX_PATTERNS: usize = 256;
/// So that a file that was deleted or replaced is noticed.
const REOPEN: Duration = Duration::from_secs(1);

/// Writes by path pattern.
pub(crate) type WriteCounts = BTreeMap<String, u64>;

pub(crate) struct Writes {
    routes: Arc<Routes>,
    state: Mutex<WritesState>,
    /// There are patterns to pass on to the other replicas.
    pub(crate) recorded: Notify,
}

struct WritesState {
    stored: WritesFile,
    /// By route ID.
    generations: Vec<u64>,
    /// Bounded by the route table.
    to_pass_on: WriteCounts,
    /// Changes that the file did not take. They must still end this process's generations.
    unsaved: u64,
    file: Option<SharedFile>,
    view: Option<View>,
    /// Why the file was last not written.
    problem: Problem,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct WritesFile {
    version: u64,
    /// New when the cache is cleared, or the counts are lost.
    epoch: u64,
    counts: WriteCounts,
    /// As Redis last had them.
    replicas: WriteCounts,
}

/// The open file, and the bytes that `stored` was read from.
struct View {
    file: File,
    opened: Instant,
    bytes: Vec<u8>,
}

impl Writes {
    pub(crate) fn new(routes: Arc<Routes>, folder: Option<PathBuf>) -> Self {
        let state = WritesState {
            stored: WritesFile::new(),
            generations: Vec::new(),
            to_pass_on: WriteCounts::new(),
            unsaved: 0,
            file: folder.map(|folder| SharedFile::new(folder, NAME)),
            view: None,
            problem: Problem::default(),
        };
        let writes = Self {
            routes,
            state: Mutex::new(state),
            recorded: Notify::new(),
        };
        writes.try_update(|_| {});
        writes
    }

    pub(crate) fn generation(&self, route: &Route) -> u64 {
        self.state.lock().generations[route.id]
    }

    /// Takes in what other processes have written, and gives the epoch.
    pub(crate) async fn refresh(&self) -> u64 {
        if !self.state.lock().is_current() {
            let _ = Box::pin(self.update(|_| {})).await;
        }
        self.epoch()
    }

    /// Like [`Self::refresh`], but does nothing while another process has the lock.
    pub(crate) fn try_refresh(&self) -> u64 {
        if !self.state.lock().is_current() {
            self.try_update(|_| {});
        }
        self.epoch()
    }

    pub(crate) fn epoch(&self) -> u64 {
        self.state.lock().stored.epoch
    }

    pub(crate) fn problem(&self) -> Option<String> {
        self.state.lock().problem.text()
    }

    /// A write on this route may have taken effect.
    pub(crate) async fn record(&self, route: &Route) {
        let everything = [EVERYTHING.to_owned()];
        let patterns = route.terms.changes.as_deref().unwrap_or(&everything);
        if patterns.is_empty() {
            return;
        }
        let count = |stored: &mut WritesFile| patterns.iter().for_each(|path| stored.count(path));
        let _ = self.update(count).await;
        self.pass_on(patterns.iter().cloned());
    }

    /// Ends every generation.
    pub(crate) async fn clear(&self) -> io::Result<()> {
        self.pass_on([EVERYTHING.to_owned()]);
        self.update(|stored| *stored = WritesFile::new()).await
    }

    fn pass_on(&self, patterns: impl IntoIterator<Item = String>) {
        let mut state = self.state.lock();
        for pattern in patterns {
            *state.to_pass_on.entry(pattern).or_default() += 1;
        }
        self.recorded.notify_one();
    }

    pub(crate) fn to_pass_on(&self) -> WriteCounts {
        self.state.lock().to_pass_on.clone()
    }

    /// Redis has taken `passed`, and now has `counts`.
    pub(crate) async fn passed_on(&self, passed: &WriteCounts, counts: WriteCounts) {
        let has_changed = {
            let mut state = self.state.lock();
            state
                .to_pass_on
                .retain(|pattern, count| passed.get(pattern) != Some(count));
            state.stored.replicas != counts
        };
        if has_changed {
            let _ = self.update(|stored| stored.replicas = counts.clone()).await;
        }
    }

    async fn update(&self, change: impl Fn(&mut WritesFile)) -> io::Result<()> {
        loop {
            match self.try_update(&change) {
                Some(result) => return result,
                None => sleep(LOCK_RETRY).await,
            }
        }
    }

    /// `None` while another process has the lock.
    fn try_update(&self, change: impl FnOnce(&mut WritesFile)) -> Option<io::Result<()>> {
        let state = &mut *self.state.lock();
        let before = state.stored.clone();
        let result = state.try_update(change);
        if let Some(result) = &result {
            state.report(result);
        }
        if state.stored != before || state.generations.is_empty() {
            state.generations = generations(&self.routes, &state.stored, state.unsaved);
        }
        result
    }
}

impl WritesState {
    fn report(&mut self, outcome: &io::Result<()>) {
        let problem = outcome.as_ref().err().zip(self.file.as_ref()).map(|(error, file)| {
            format!(
                "cannot count writes in {} ({error}), so other processes may serve answers from before one; check that folder's disk, or set `state_dir`",
                file.folder.display()
            )
        });
        if let Some(new) = self.problem.set(problem) {
            tracing::warn!(target: LOG_TARGET, "{new}");
        }
    }

    fn is_current(&self) -> bool {
        let Some(view) = &self.view else {
            return self.file.is_none();
        };
        let mut bytes = vec![0; view.bytes.len() + 1];
        let read = read_start(&view.file, &mut bytes);
        read.is_ok_and(|len| bytes[..len] == view.bytes) && view.opened.elapsed() < REOPEN
    }

    /// Without the file, the change holds for this process alone.
    fn try_update(&mut self, change: impl FnOnce(&mut WritesFile)) -> Option<io::Result<()>> {
        self.view = None;
        let Some(file) = &mut self.file else {
            change(&mut self.stored);
            return Some(Ok(()));
        };
        let locked = file.try_lock().transpose()?;
        let read = locked.and_then(|locked| Ok((locked.parse::<WritesFile>(VERSION)?, locked)));
        let on_file = match &read {
            Ok((Contents::Valid(stored), _)) => Some(stored.clone()),
            _ => None,
        };
        // Counts that are lost start anew, but only once while the disk is full.
        if on_file.is_some() || (read.is_ok() && !self.problem.is_set()) {
            self.stored = on_file.clone().unwrap_or_else(WritesFile::new);
        }
        let unchanged = self.stored.clone();
        change(&mut self.stored);
        let saved = read.and_then(|(_, locked)| {
            if on_file.as_ref() == Some(&self.stored) {
                Ok(locked.bytes)
            } else {
                locked.write(&self.stored)
            }
        });
        self.unsaved += u64::from(saved.is_err() && self.stored != unchanged);
        Some(saved.and_then(|bytes| {
            self.view = Some(View {
                bytes,
                file: file.open()?,
                opened: Instant::now(),
            });
            Ok(())
        }))
    }
}

impl WritesFile {
    fn new() -> Self {
        let epoch = u32::from_ne_bytes(crate::crypto::random()).into();
        Self {
            version: VERSION,
            epoch,
            counts: WriteCounts::new(),
            replicas: WriteCounts::new(),
        }
    }

    fn count(&mut self, pattern: &str) {
        let has_room = self.counts.len() < MAX_PATTERNS || self.counts.contains_key(pattern);
        let count = self
            .counts
            .entry(if has_room { pattern } else { EVERYTHING }.to_owned())
            .or_default();
        *count = count.wrapping_add(1);
    }
}

/// In one system call, since every cache hit makes it.
fn read_start(file: &File, bytes: &mut [u8]) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::read_at(file, bytes, 0);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_read(file, bytes, 0);
}

/// A pattern that makes no sense here is taken for everything.
fn generations(routes: &Routes, stored: &WritesFile, unsaved: u64) -> Vec<u64> {
    let mut generations =
        vec![crate::crypto::digest(&format!("{} {unsaved}", stored.epoch)); routes.all().len()];
    for (source, counts) in [("here", &stored.counts), ("replicas", &stored.replicas)] {
        for (pattern, count) in counts {
            let digest = crate::crypto::digest(&format!("{source} {pattern} {count}"));
            match Pattern::parse(None, pattern) {
                Ok(paths) => routes
                    .serving(&paths)
                    .into_iter()
                    .for_each(|id| generations[id] ^= digest),
                Err(_) => generations
                    .iter_mut()
                    .for_each(|generation| *generation ^= digest),
            }
        }
    }
    generations
}
