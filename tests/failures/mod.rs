//! Nadeo fails, refuses, or asks for a wait.

mod isolation;
mod outages;
