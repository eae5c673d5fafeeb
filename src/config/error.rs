//! A mistake in the settings.

/// Says where the mistake is and how to mend it. Holds no secret.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct ConfigError(pub(crate) String);
