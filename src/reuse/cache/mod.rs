//! Whole answers, single list items and facts learned from answers, in one store that is bounded
//! in bytes and written behind to the state folder.
//!
//! An entry has an age and says what its data allows. Each request decides how old a copy it takes.

mod disk;
mod entry;
mod key;
mod row;
mod store;

use std::fmt::Display;
use std::path::Path;

use tokio::task::spawn_blocking;

use crate::writes::Writes;
pub(super) use entry::{CachedValue, Entry, Validity};
pub(super) use key::{CacheKey, CacheKeys};
pub(super) use store::Cache;
pub(crate) use store::CacheSettings;

/// Empties the cache of every process that counts these writes, and the file in `folder`.
pub(crate) async fn clear_cache(writes: &Writes, folder: Option<&Path>) -> Result<(), String> {
    let counted = writes.clear().await;
    let Some(folder) = folder else { return Ok(()) };
    let explain = |error: &dyn Display| {
        format!(
            "cannot empty the cache in {}: {error}; check `state_dir`",
            folder.display()
        )
    };
    let owned = folder.to_owned();
    let cleared = spawn_blocking(move || disk::clear(&owned)).await;
    let cleared = cleared.map_err(|error| explain(&error))?;
    cleared.map_err(|error| explain(&error))?;
    if counted.is_err() {
        // On a full disk, the count may need the room that the file has given back.
        writes.clear().await.map_err(|error| explain(&error))?;
    }
    Ok(())
}
