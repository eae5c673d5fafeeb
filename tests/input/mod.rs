//! What people type and paste, and what the parsers make of it.

mod parsers;
mod settings;
#[cfg(unix)]
mod typed_values;
