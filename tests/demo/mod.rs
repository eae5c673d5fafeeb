//! The demo's world, through the real binary. Each answer is held to its schema.

mod any_id;
mod awkward_data;
mod client;
mod clock;
mod clubs;
mod controls;
mod cups;
mod edges;
mod faults;
mod maps;
mod new_records;
mod players;
mod rankings;
mod records_agree;
mod refusals;
mod reset;
mod strict;
#[cfg(unix)]
mod tool;
