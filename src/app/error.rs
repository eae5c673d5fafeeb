//! Why the proxy, or a command, did not do its job.

use crate::config;

#[derive(Debug, thiserror::Error)]
pub(crate) enum AppError {
    /// Bad usage or settings.
    #[error(transparent)]
    Usage(#[from] config::ConfigError),
    #[error("{0}")]
    Failed(String),
}
