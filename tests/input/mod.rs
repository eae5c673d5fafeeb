//! What people type and paste, and what the parsers make of it.

mod addresses;
mod parsers;
mod pasted_tokens;
mod rules_file;
mod settings;
mod start_errors;
#[cfg(unix)]
mod typed_values;
