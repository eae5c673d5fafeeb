//! Whole answers, single list items and facts learned from answers, in one store that is bounded
//! in bytes and written behind to the state folder.
//!
//! An entry has an age and says what its data allows. Each request decides how old a copy it takes.

mod disk;
mod entry;
mod key;
mod row;
mod store;

use std::path::Path;

use crate::state::writes::Writes;
pub(super) use entry::{Contents, Entry, Validity};
pub(super) use key::CacheKey;
pub(super) use store::Cache;
pub(crate) use store::CacheSettings;

/// Empties the cache of every process that counts these writes, and the file in `folder`. It blocks.
pub(crate) fn clear_cache(writes: &Writes, folder: Option<&Path>) -> Result<(), String> {
    let counted = writes.clear();
    let Some(folder) = folder else { return Ok(()) };
    // On a full disk, the count may need the room that the file gives back.
    let cleared = disk::clear(folder).and_then(|()| Ok(counted.or_else(|_| writes.clear())?));
    cleared.map_err(|error| {
        format!(
            "cannot empty the cache in {}: {error}; check `state_dir`",
            folder.display()
        )
    })
}
