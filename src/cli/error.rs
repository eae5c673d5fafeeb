//! Why a command did not do its job.

pub(super) use crate::app::AppError as CommandError;
