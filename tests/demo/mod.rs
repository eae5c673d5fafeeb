//! The demo's world, as a typed client sees it through the real binary.

mod any_id;
mod client;
mod clubs;
mod cups;
mod edges;
mod maps;
mod players;
mod rankings;
#[cfg(unix)]
mod tool;
mod types;
