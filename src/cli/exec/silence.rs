//! Says when no request has come, since a tool that goes round the proxy looks as if it works.

use std::convert::Infallible;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::parent::Ending;
use crate::cli::console::note;

const WARN_AFTER: Duration = Duration::from_secs(30);
const LIKELY_CAUSES: &str = "Most likely it clears its environment, has a proxy of its own, or \
                             ignores HTTPS_PROXY, as Java does, which needs the `intercept` recipe";

pub(super) struct Silence {
    /// Set by the first request, or by the warning.
    broken: Arc<AtomicBool>,
    /// Why this program is known to go round.
    cause: Option<&'static str>,
}

impl Silence {
    pub(super) fn new(program: &Path, broken: Arc<AtomicBool>) -> Self {
        let name = program.file_stem().unwrap_or_default();
        let cause = match name.to_string_lossy().to_ascii_lowercase().as_str() {
            "java" | "javaw" | "gradle" | "gradlew" | "mvn" | "mvnw" | "kotlin" => {
                Some("Java ignores HTTPS_PROXY, and needs the `intercept` recipe")
            }
            "docker" | "podman" | "sudo" | "ssh" => {
                Some("It does not pass the environment on, so run `exec` inside it")
            }
            _ => None,
        };
        Self { broken, cause }
    }

    /// A tool that has failed has said why, and most likely never came as far as Nadeo.
    pub(super) fn warning_after(&self, ending: Ending) -> Option<String> {
        let is_due = ending == Ending::Code(0) || self.cause.is_some();
        is_due.then(|| self.warning())?
    }

    pub(super) async fn watch(&self) -> Infallible {
        tokio::time::sleep(WARN_AFTER).await;
        if let Some(warning) = self.warning() {
            note(warning);
        }
        std::future::pending().await
    }

    /// Only ever given once.
    fn warning(&self) -> Option<String> {
        (!self.broken.swap(true, Ordering::Relaxed)).then(|| {
            format!(
                "nadeo-proxy: no request for Nadeo has come from this tool. If it made any, they \
                 went round the proxy, unpaced. {}; see docs/guide/existing-tools.md.",
                self.cause.unwrap_or(LIKELY_CAUSES)
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_long_silence_is_reported_once_with_its_cause() {
        let java = || Silence::new(Path::new("bin/java.exe"), Arc::default());
        let second = Duration::from_secs(1);
        let early = java();
        let _ = tokio::time::timeout(WARN_AFTER - second, early.watch()).await;
        assert!(early.warning().unwrap().contains("Java ignores"));
        let late = java();
        let _ = tokio::time::timeout(WARN_AFTER + second, late.watch()).await;
        assert_eq!(late.warning(), None);
    }
}
