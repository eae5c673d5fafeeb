//! What Redis does atomically. Keys and fields are a released format: see docs/internals/formats.md.

use std::sync::LazyLock;

use redis::Script;

pub(super) static PACE: LazyLock<Script> = LazyLock::new(|| {
    Script::new(concat!(
        include_str!("members.lua"),
        include_str!("pace.lua"),
        include_str!("pace_main.lua")
    ))
});

pub(super) static SYNC: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("sync.lua")));

pub(super) static LEASE: LazyLock<Script> =
    LazyLock::new(|| Script::new(include_str!("lease.lua")));

pub(super) static WRITES: LazyLock<Script> =
    LazyLock::new(|| Script::new(include_str!("writes.lua")));
