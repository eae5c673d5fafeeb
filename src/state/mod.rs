//! The state folder: how its files are written and shared, and the count of writes.

pub(crate) mod private_file;
pub(crate) mod shared_file;
pub(crate) mod stamp;
pub(crate) mod writes;
