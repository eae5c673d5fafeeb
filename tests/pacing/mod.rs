//! The rate at which requests leave, and whose turn it is.

mod low_priority;
mod overload;
mod processes;
mod queue;
mod shared_files;
