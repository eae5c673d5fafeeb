//! The rate at which requests leave, and whose turn it is.

mod overload;
mod processes;
mod queue;
