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
use tokio::time::Instant;

use crate::nadeo::{Pattern, Route, Routes};
use crate::problem::Problem;
use crate::state::shared_file::{Busy, Contents, Format, SharedFile, when_free};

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
    file: SharedFile<WritesFormat>,
    /// By route ID.
    generations: Vec<u64>,
    /// Bounded by the route table.
    to_pass_on: WriteCounts,
    /// Changes that the file did not take. They must still end this process's generations.
    unsaved: u64,
    unlocked: Option<Unlocked>,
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

struct WritesFormat;

/// The open file, and the bytes that the counts were read from.
struct Unlocked {
    file: File,
    opened: Instant,
    bytes: Vec<u8>,
}

impl Writes {
    pub(crate) fn new(routes: Arc<Routes>, folder: Option<PathBuf>) -> Self {
        let state = WritesState {
            file: SharedFile::new(folder, WritesFormat, WritesFile::new()),
            generations: Vec::new(),
            to_pass_on: WriteCounts::new(),
            unsaved: 0,
            unlocked: None,
            problem: Problem::default(),
        };
        let writes = Self {
            routes,
            state: Mutex::new(state),
            recorded: Notify::new(),
        };
        let _ = writes.try_update(|_| {});
        writes
    }

    pub(crate) fn generation(&self, route: &Route) -> u64 {
        self.state.lock().generations[route.id]
    }

    /// Takes in what other processes have written, and gives the epoch.
    pub(crate) async fn refresh(&self) -> u64 {
        if !self.state.lock().is_current() {
            self.update(|_| {}).await;
        }
        self.epoch()
    }

    /// Like [`Self::refresh`], but does nothing while another process has the lock.
    pub(crate) fn try_refresh(&self) -> u64 {
        if !self.state.lock().is_current() {
            let _ = self.try_update(|_| {});
        }
        self.epoch()
    }

    pub(crate) fn epoch(&self) -> u64 {
        self.state.lock().file.view().epoch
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
        self.update(count).await;
        self.pass_on(patterns.iter().cloned());
    }

    /// Ends every generation.
    pub(crate) async fn clear(&self) -> Result<(), String> {
        self.pass_on([EVERYTHING.to_owned()]);
        self.update(|stored| *stored = WritesFile::new()).await;
        let error = self.state.lock().file.error().map(ToString::to_string);
        error.map_or(Ok(()), Err)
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
            state.file.view().replicas != counts
        };
        if has_changed {
            self.update(|stored| stored.replicas = counts.clone()).await;
        }
    }

    async fn update(&self, change: impl Fn(&mut WritesFile)) {
        when_free(|| self.try_update(&change)).await;
    }

    fn try_update(&self, change: impl FnOnce(&mut WritesFile)) -> Result<(), Busy> {
        let state = &mut *self.state.lock();
        state.unlocked = None;
        let before = state.file.view().clone();
        let changed = state.file.try_change(|stored| {
            let unchanged = stored.clone();
            change(stored);
            *stored != unchanged
        });
        state.unsaved += u64::from(matches!(changed, Ok(true)) && state.file.error().is_some());
        if *state.file.view() != before || state.generations.is_empty() {
            state.generations = generations(&self.routes, state.file.view(), state.unsaved);
        }
        changed?;
        let opened = Instant::now();
        let unlocked = state.file.open_unlocked();
        state.unlocked = unlocked.map(|(file, bytes)| Unlocked {
            file,
            opened,
            bytes,
        });
        state.report();
        Ok(())
    }
}

impl WritesState {
    fn report(&mut self) {
        let problem = self.file.problem(
            "count writes",
            "other processes may serve answers from before one",
            "check that folder's disk, or set `state_dir`",
        );
        if let Some(new) = self.problem.set(problem) {
            tracing::warn!("{new}");
        }
    }

    fn is_current(&self) -> bool {
        let Some(unlocked) = &self.unlocked else {
            return !self.file.has_folder();
        };
        let mut bytes = vec![0; unlocked.bytes.len() + 1];
        let read = read_start(&unlocked.file, &mut bytes);
        read.is_ok_and(|len| bytes[..len] == unlocked.bytes) && unlocked.opened.elapsed() < REOPEN
    }
}

impl Format for WritesFormat {
    const NAME: &str = "writes.json";
    const VERSION: u64 = 1;
    type View = WritesFile;
    type Stored = WritesFile;

    /// Counts that are lost start anew.
    fn load(&self, contents: Contents<WritesFile>, view: &mut WritesFile) {
        *view = contents.valid().unwrap_or_else(WritesFile::new);
    }

    fn store(&self, view: &WritesFile) -> WritesFile {
        view.clone()
    }
}

impl WritesFile {
    fn new() -> Self {
        let epoch = u32::from_ne_bytes(crate::crypto::random()).into();
        Self {
            version: WritesFormat::VERSION,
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
