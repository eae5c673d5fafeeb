//! The cache in memory, and the task that loads it from disk and writes it behind.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use quick_cache::sync::{Cache as Store, DefaultLifecycle};
use quick_cache::{DefaultHashBuilder, OptionsBuilder, Weighter};
use tokio::sync::{Notify, SetOnce};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;

use super::disk::{Disk, DiskError};
use super::entry::{Contents, Entry, Validity};
use super::key::CacheKey;
use super::row::{Now, Row};
use crate::clock::Clock;
use crate::problem::Problem;
use crate::reuse::cache_status::Hit;
use crate::state::writes::Writes;

/// The longest after the start that a request waits for the cache to be loaded. A miss would
/// cost about as much.
const LOAD_WAIT: Duration = Duration::from_secs(1);
/// Changes are gathered for this long, and saved together.
const SAVE_DELAY: Duration = Duration::from_millis(200);
const ENDED_KEPT_FOR: Duration = Duration::from_hours(24 * 60);

pub(crate) struct CacheSettings {
    pub(crate) bytes: u64,
    pub(crate) folder: Option<PathBuf>,
    /// A digest of the URLs.
    pub(crate) server: u64,
}

pub(crate) struct Cache {
    store: Store<Arc<str>, Entry, ByBytes>,
    clock: Clock,
    writes: Arc<Writes>,
    epoch: AtomicU64,
    disk: Option<Mutex<Disk>>,
    loaded: SetOnce<()>,
    started: Instant,
    unsaved: Mutex<Unsaved>,
    changed: Notify,
    problem: Mutex<Problem>,
}

#[derive(Default)]
struct Unsaved {
    changes: Vec<Change>,
    bytes: usize,
}

/// A name, and its new entry with how long that is of use. `None` takes the entry out.
type Change = (Arc<str>, Option<(Entry, Duration)>);

#[derive(Clone)]
struct ByBytes;

impl Weighter<Arc<str>, Entry> for ByBytes {
    fn weight(&self, name: &Arc<str>, entry: &Entry) -> u64 {
        entry.weight(name) as u64
    }
}

/// `keep_for` is how long an entry can be of any use, fresh or stale.
impl Cache {
    pub(crate) fn new(settings: CacheSettings, writes: Arc<Writes>, clock: Clock) -> Self {
        let CacheSettings {
            bytes,
            folder,
            server,
        } = settings;
        let items = usize::try_from(bytes / 1024)
            .unwrap_or(usize::MAX)
            .min(1 << 20);
        // One shard, so that a small cache still has room for a large answer.
        let options = OptionsBuilder::new()
            .shards(1)
            .weight_capacity(bytes)
            .estimated_items_capacity(items)
            .build();
        let options = options.expect("both capacities are set");
        Self {
            store: Store::with_options(
                options,
                ByBytes,
                DefaultHashBuilder::default(),
                DefaultLifecycle::default(),
            ),
            clock,
            epoch: AtomicU64::new(writes.epoch()),
            writes,
            disk: folder
                .filter(|_| bytes > 0)
                .map(|folder| Mutex::new(Disk::new(folder, server, bytes))),
            loaded: SetOnce::new(),
            started: Instant::now(),
            unsaved: Mutex::default(),
            changed: Notify::new(),
            problem: Mutex::default(),
        }
    }

    pub(crate) fn is_on(&self) -> bool {
        self.store.capacity() > 0
    }

    /// Takes in other processes' writes, and a `cache clear`.
    pub(crate) fn refresh(&self) {
        let epoch = self.writes.refresh();
        if self.epoch.swap(epoch, Relaxed) != epoch {
            self.store.clear();
            *self.unsaved.lock() = Unsaved::default();
        }
    }

    pub(crate) fn is_loading(&self) -> bool {
        !self.loaded.initialized()
    }

    pub(crate) async fn wait_for_load(&self) {
        let _ = timeout_at(self.started + LOAD_WAIT, self.loaded.wait()).await;
    }

    pub(crate) fn get(&self, key: &CacheKey) -> Option<Entry> {
        self.store
            .get(&key.name)
            .filter(|entry| entry.generation == key.generation)
    }

    pub(crate) fn holds(&self, key: &CacheKey) -> bool {
        self.store.contains_key(&key.name)
    }

    /// A slow request may bring an older answer than the one that is here, which then stays.
    pub(crate) fn put(&self, key: &CacheKey, entry: Entry, keep_for: Duration) {
        let is_newer = |held: Entry| held.generation == entry.generation && held.born > entry.born;
        if !self.is_on() || self.store.peek(&key.name).is_some_and(is_newer) {
            return;
        }
        let weight = entry.weight(&key.name);
        self.store.insert(Arc::clone(&key.name), entry.clone());
        self.save_later((Arc::clone(&key.name), Some((entry, keep_for))), weight);
    }

    pub(crate) fn remove(&self, key: &CacheKey) {
        if let Some((name, _)) = self.store.remove(&key.name) {
            self.save_later((name, None), key.name.len());
        }
    }

    pub(crate) fn has_ended(&self, kind: &str, id: &str) -> bool {
        let key = CacheKey::ended(kind, id, self.epoch.load(Relaxed));
        self.get(&key).is_some()
    }

    pub(crate) fn set_ended(&self, kind: &str, id: &str, has_ended: bool) {
        let key = CacheKey::ended(kind, id, self.epoch.load(Relaxed));
        if !has_ended {
            self.remove(&key);
        } else if self.get(&key).is_none() {
            let entry = Entry {
                contents: Contents::Fact,
                born: self.clock.now(),
                generation: key.generation,
                validity: Validity::Unstated,
                origin: Hit::Plain,
            };
            self.put(&key, entry, ENDED_KEPT_FOR);
        }
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.store.weight()
    }

    pub(crate) fn problem(&self) -> Option<String> {
        self.problem.lock().text()
    }

    /// If the disk falls a whole cache behind, further entries stay in memory alone.
    fn save_later(&self, change: Change, bytes: usize) {
        let mut unsaved = self.unsaved.lock();
        if self.disk.is_some() && (unsaved.bytes + bytes) as u64 <= self.store.capacity() {
            unsaved.bytes += bytes;
            unsaved.changes.push(change);
            self.changed.notify_one();
        }
    }

    /// Loads what is on disk, and then saves changes until shutdown.
    pub(crate) async fn run(self: Arc<Self>, closing: CancellationToken) {
        self.on_disk(Self::load).await;
        let _ = self.loaded.set(());
        let next_changes = async || {
            self.changed.notified().await;
            sleep(SAVE_DELAY).await;
        };
        while closing.run_until_cancelled(next_changes()).await.is_some() {
            self.flush().await;
        }
    }

    pub(crate) async fn flush(self: &Arc<Self>) {
        if !self.unsaved.lock().changes.is_empty() {
            self.on_disk(Self::save).await;
        }
    }

    async fn on_disk(self: &Arc<Self>, work: fn(&Self, &mut Disk, Now) -> Result<(), DiskError>) {
        if self.disk.is_none() {
            return;
        }
        let cache = Arc::clone(self);
        let now = Now::on(&self.clock);
        let problem = spawn_blocking(move || {
            let mut disk = cache.disk.as_ref()?.lock();
            let error = work(&cache, &mut disk, now).err()?;
            Some(format!(
                "cannot keep the cache in {} ({error}), so a restart may start cold; check that folder's disk, or set `state_dir`",
                disk.folder.display()
            ))
        });
        let problem = problem.await.ok().flatten();
        if let Some(new) = self.problem.lock().set(problem) {
            tracing::warn!("{new}");
        }
    }

    fn load(&self, disk: &mut Disk, now: Now) -> Result<(), DiskError> {
        let mut room = self.store.capacity() / 10 * 9;
        disk.load(now.unix_ms, |row| {
            if let Some((name, entry)) = row
                .open(now)
                .filter(|(name, _)| !self.store.contains_key(name))
            {
                room = room.saturating_sub(entry.weight(&name) as u64);
                self.store.insert(name, entry);
            }
            room > 0
        })
    }

    fn save(&self, disk: &mut Disk, now: Now) -> Result<(), DiskError> {
        let unsaved = std::mem::take(&mut *self.unsaved.lock());
        let keyed = |change: Change| (disk.key(&change.0), change);
        let mut changes: Vec<_> = unsaved.changes.into_iter().map(keyed).collect();
        // Stable, so that of two changes to one entry the later stays later.
        changes.sort_by_key(|(key, _)| *key);
        // An entry that cannot be saved still outdates the row before it.
        let rows = changes.into_iter().map(|(key, (name, new))| {
            let row = new.and_then(|(entry, keep_for)| Row::save(&name, &entry, keep_for, now));
            (key, row)
        });
        disk.save(rows, now.unix_ms)
    }
}
