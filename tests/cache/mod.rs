//! Which answers are kept, for how long, and what drops them.

mod countdowns;
mod disk;
mod ended_cups;
mod gone;
mod languages;
mod lifetimes;
mod stale_copies;
mod whole_answers;
mod writes;
