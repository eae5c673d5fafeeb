//! Builds the parts, hands each what it needs, watches their tasks, and takes them down in order.

mod clients_file;
mod error;
mod frontend;
mod parts;
mod reset;
mod running;
mod secret_files;
mod tasks;

pub(crate) use error::AppError;
pub(crate) use reset::ProxyReset;
pub(crate) use running::{App, DemoParts};
