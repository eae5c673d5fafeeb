//! The demo's world, as a typed client sees it through the real binary.

mod client;
mod clubs;
mod cups;
mod edges;
mod maps;
mod players;
mod rankings;
mod types;
