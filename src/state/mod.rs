//! The state folder: how its files are written and shared.

pub(crate) mod private_file;
pub(crate) mod shared_file;
pub(crate) mod stamp;
