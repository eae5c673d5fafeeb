//! Says when no request has come, since a tool that goes round the proxy looks as if it works.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

const PATIENCE: Duration = Duration::from_secs(30);

pub(super) struct Silence {
    /// Set by the first request, or by the warning.
    pub(super) broken: Arc<AtomicBool>,
    cause: &'static str,
}

impl Silence {
    pub(super) fn new(program: &OsStr) -> Self {
        let name = Path::new(program).file_stem().unwrap_or_default();
        let cause = match name.to_string_lossy().to_ascii_lowercase().as_str() {
            "java" | "javaw" | "gradle" | "gradlew" | "mvn" | "mvnw" | "kotlin" => {
                "Java ignores HTTPS_PROXY, and needs the `intercept` recipe"
            }
            "docker" | "podman" | "sudo" | "ssh" => {
                "It does not pass the environment on, so run `exec` inside it"
            }
            _ => {
                "Most likely it clears its environment, has a proxy of its own, or ignores \
                 HTTPS_PROXY, as Java does, which needs the `intercept` recipe"
            }
        };
        Self {
            broken: Arc::default(),
            cause,
        }
    }

    /// Only ever given once.
    pub(super) fn warning(&self) -> Option<String> {
        (!self.broken.swap(true, Ordering::Relaxed)).then(|| {
            format!(
                "nadeo-proxy: no request for Nadeo has come from this tool. If it made any, they \
                 went round the proxy, unpaced. {}; see docs/existing-tools.md.",
                self.cause
            )
        })
    }

    /// Stays pending if there is nothing to say.
    pub(super) async fn overdue(&self) -> String {
        tokio::time::sleep(PATIENCE).await;
        match self.warning() {
            Some(warning) => warning,
            None => std::future::pending().await,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_long_silence_is_reported_once_with_its_cause() {
        let silence = Silence::new(OsStr::new("bin/java.exe"));
        let start = tokio::time::Instant::now();
        assert!(silence.overdue().await.contains("Java ignores"));
        assert_eq!(start.elapsed(), PATIENCE);
        assert_eq!(silence.warning(), None);
    }
}
