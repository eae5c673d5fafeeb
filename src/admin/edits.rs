//! Notices edits to the files that are read only at the start.

use std::path::{Path, PathBuf};

use crate::config::{Layers, text};
use crate::crypto;

/// They are read again when the status is asked for, so a proxy that nobody watches reads nothing.
pub(crate) struct StartFiles {
    settings: Option<StartFile>,
    rules: Option<StartFile>,
}

struct StartFile {
    path: PathBuf,
    digest: Option<u64>,
}

impl StartFiles {
    pub(crate) fn new(layers: &Layers) -> Self {
        Self {
            settings: layers.file.clone().map(StartFile::new),
            rules: layers.get("routes_file").path().map(StartFile::new),
        }
    }

    pub(super) fn routes_file(&self) -> Option<String> {
        let path = &self.rules.as_ref()?.path;
        let full = std::path::absolute(path);
        Some(full.as_ref().unwrap_or(path).display().to_string())
    }

    pub(super) fn problems(&self) -> impl Iterator<Item = String> {
        let files = [
            ("the settings file", &self.settings),
            ("`routes_file`", &self.rules),
        ];
        files.into_iter().filter_map(|(name, file)| {
            let file = file.as_ref()?;
            (digest(&file.path) != file.digest).then(|| format!(
                "{name} has changed, and a restart is needed for that to take effect; run `nadeo-proxy check`, and then restart the proxy"
            ))
        })
    }
}

impl StartFile {
    fn new(path: PathBuf) -> Self {
        Self {
            digest: digest(&path),
            path,
        }
    }
}

/// A pipe is left alone, since a second read of it may wait for ever.
fn digest(path: &Path) -> Option<u64> {
    if !path.is_file() {
        return None;
    }
    text::read_file(path).ok().map(|text| crypto::digest(&text))
}
