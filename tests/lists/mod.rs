//! Routes that take a list of IDs: merged, split and read ahead.

mod failed_merges;
mod merging;
mod read_ahead;
mod spellings;
mod turns;
