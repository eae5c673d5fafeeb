//! The cache in memory, and the task that loads it from disk and writes it behind.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use foldhash::HashMap;
use parking_lot::Mutex;
use quick_cache::sync::DefaultLifecycle;
use quick_cache::{DefaultHashBuilder, OptionsBuilder, Weighter};
use tokio::sync::{Notify, SetOnce};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout_at};
use tokio_util::sync::CancellationToken;

use super::disk::{Disk, DiskError};
use super::entry::{CachedValue, Entry, Validity};
use super::key::CacheKey;
use super::row::{CacheRow, ClockReadings};
use crate::clock::Clock;
use crate::problem::Problem;
use crate::reuse::cache_status::Hit;
use crate::writes::Writes;

/// The longest after the start that a request waits for the cache to be loaded. A miss would
/// cost about as much.
const LOAD_WAIT: Duration = Duration::from_secs(1);
/// Changes are gathered for this long, and saved together.
const SAVE_DELAY: Duration = Duration::from_millis(200);
/// What an unsaved deletion takes in memory, beyond its name.
const DELETION_OVERHEAD: usize = 128;
const ENDED_KEPT_FOR: Duration = Duration::from_hours(24 * 60);

pub(crate) struct CacheSettings {
    pub(crate) bytes: u64,
    pub(crate) folder: Option<PathBuf>,
    /// A digest of the URLs.
    pub(crate) server: u64,
}

pub(crate) struct Cache {
    store: quick_cache::sync::Cache<Arc<str>, Entry, ByBytes>,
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
    /// The latest for each name.
    changes: HashMap<Arc<str>, EntryChange>,
    bytes: u64,
}

/// A new entry, with how long it is of use. `None` deletes the saved one.
type EntryChange = Option<(Entry, Duration)>;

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
        let disk = match folder {
            Some(folder) if bytes > 0 => Some(Mutex::new(Disk::new(folder, server, bytes))),
            _ => None,
        };
        Self {
            store: quick_cache::sync::Cache::with_options(
                options,
                ByBytes,
                DefaultHashBuilder::default(),
                DefaultLifecycle::default(),
            ),
            clock,
            epoch: AtomicU64::new(writes.epoch()),
            writes,
            disk,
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
    pub(crate) async fn sync_writes(&self) {
        self.enter_epoch(self.writes.refresh().await);
    }

    fn enter_epoch(&self, epoch: u64) {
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
        let is_newer = |held: Entry| {
            held.generation == entry.generation && held.generated_at > entry.generated_at
        };
        if !self.is_on() || self.store.peek(&key.name).is_some_and(is_newer) {
            return;
        }
        self.save_later(&key.name, Some((entry.clone(), keep_for)));
        self.store.insert(Arc::clone(&key.name), entry);
    }

    /// Also from the disk, where another process may have saved what this one never held.
    pub(crate) fn remove(&self, key: &CacheKey) {
        self.save_later(&key.name, None);
        self.store.remove(&key.name);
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
                contents: CachedValue::Ended,
                generated_at: self.clock.now(),
                generation: key.generation,
                validity: Validity::Unstated,
                origin: Hit::Plain,
            };
            self.put(&key, entry, ENDED_KEPT_FOR);
        }
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.enter_epoch(self.writes.try_refresh());
        self.store.weight()
    }

    pub(crate) fn problem(&self) -> Option<String> {
        self.problem.lock().text()
    }

    /// If the disk falls a whole cache behind, further entries stay in memory alone. The older
    /// copies that they replace are still deleted, for as many bytes again.
    fn save_later(&self, name: &Arc<str>, change: EntryChange) {
        if self.disk.is_none() {
            return;
        }
        let capacity = self.store.capacity();
        let mut unsaved = self.unsaved.lock();
        let weight = |entry: &Entry| entry.weight(name) as u64;
        let change = change.filter(|(entry, _)| unsaved.bytes + weight(entry) <= capacity);
        let bytes = match &change {
            Some((entry, _)) => weight(entry),
            None => (name.len() + DELETION_OVERHEAD) as u64,
        };
        if unsaved.bytes + bytes <= 2 * capacity {
            unsaved.bytes += bytes;
            unsaved.changes.insert(Arc::clone(name), change);
            self.changed.notify_one();
        }
    }

    /// Loads what is on disk, and then saves changes until shutdown.
    pub(crate) async fn run(self: Arc<Self>, closing: CancellationToken) {
        // The epoch may not be known yet, and learning it later would drop what was loaded.
        self.sync_writes().await;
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

    async fn on_disk(
        self: &Arc<Self>,
        work: fn(&Self, &mut Disk, ClockReadings) -> Result<(), DiskError>,
    ) {
        if self.disk.is_none() {
            return;
        }
        let cache = Arc::clone(self);
        let now = ClockReadings::on(&self.clock);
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

    fn load(&self, disk: &mut Disk, now: ClockReadings) -> Result<(), DiskError> {
        let mut room = self.store.capacity() / 10 * 9;
        disk.load(now.unix_ms, |row| {
            let Some((name, entry)) = row.open(now) else {
                return true;
            };
            // What has come from Nadeo since the start is newer than the row. The lock is held
            // over the insert, so that a removal cannot slip in between.
            let unsaved = self.unsaved.lock();
            if !unsaved.changes.contains_key(&name) && !self.store.contains_key(&name) {
                room = room.saturating_sub(entry.weight(&name) as u64);
                self.store.insert(name, entry);
            }
            room > 0
        })
    }

    fn save(&self, disk: &mut Disk, now: ClockReadings) -> Result<(), DiskError> {
        let unsaved = std::mem::take(&mut *self.unsaved.lock());
        let keyed = |change: (Arc<str>, EntryChange)| (disk.key(&change.0), change);
        let mut changes: Vec<_> = unsaved.changes.into_iter().map(keyed).collect();
        changes.sort_unstable_by_key(|(key, _)| *key);
        // An entry that cannot be saved still outdates the row before it.
        let rows = changes.into_iter().map(|(key, (name, new))| {
            let row =
                new.and_then(|(entry, keep_for)| CacheRow::save(&name, &entry, keep_for, now));
            (key, row)
        });
        disk.save(rows, now.unix_ms)
    }
}
