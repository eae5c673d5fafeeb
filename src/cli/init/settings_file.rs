//! The file that `init` writes, with whatever it held before.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;
use toml_edit::DocumentMut;

use crate::cli::{CommandError, note};
use crate::config;

pub(super) struct SettingsFile {
    pub(super) path: PathBuf,
    pub(super) may_replace: bool,
    /// What is there cannot be used, so it is set aside whole.
    pub(super) is_damaged: bool,
    document: DocumentMut,
}

impl SettingsFile {
    /// Fails if nothing can be written there, which is better learnt before the questions.
    pub(super) fn new(path: &Path) -> Result<Self, CommandError> {
        let check = || {
            let path = std::path::absolute(path)?;
            let real = follow_link(&path);
            if real.exists() && !real.is_file() {
                return Err(io::Error::other("it is not a file"));
            }
            if let Some(folder) = real.ancestors().skip(1).find(|folder| folder.exists()) {
                tempfile::tempfile_in(folder)?;
            }
            Ok(path)
        };
        Ok(Self {
            path: check().map_err(|error| cannot_write(path, &error))?,
            may_replace: false,
            is_damaged: false,
            document: DocumentMut::new(),
        })
    }

    /// Takes over the settings and comments that are there. An error never quotes the file.
    pub(super) fn read(&mut self) -> Result<(), config::Error> {
        let text = config::text::read_file(&self.path).map_err(config::Error)?;
        self.document = text
            .parse()
            .map_err(|_| config::Error("it is not valid TOML".into()))?;
        Ok(())
    }

    pub(super) fn set(&mut self, name: &str, text: &str) {
        // A secret and its `_file` twin may not both be set.
        self.document.remove(&format!("{name}_file"));
        self.document[name] = toml_edit::value(text);
    }

    pub(super) fn save(&self) -> Result<(), CommandError> {
        self.write()
            .map_err(|error| cannot_write(&self.path, &error))
    }

    fn write(&self) -> io::Result<()> {
        let path = follow_link(&self.path);
        let folder = path.parent().unwrap_or(&path);
        crate::state::private_file::make_folder(folder)?;
        // Only its owner can read a temporary file, and the rename keeps it so.
        let mut file = NamedTempFile::new_in(folder)?;
        file.write_all(self.document.to_string().as_bytes())?;
        file.as_file().sync_all()?;
        if self.is_damaged {
            set_aside(&path)?;
        }
        if self.may_replace {
            file.persist(&path)?;
        } else {
            file.persist_noclobber(&path)?;
        }
        Ok(())
    }
}

/// A link into a folder of dotfiles stays a link.
fn follow_link(path: &Path) -> PathBuf {
    fs::canonicalize(path).unwrap_or_else(|_| path.to_owned())
}

fn set_aside(path: &Path) -> io::Result<()> {
    let mut old = path.with_added_extension("old");
    while old.exists() {
        old.add_extension("old");
    }
    fs::rename(path, &old)?;
    note(format_args!("The old file is now {}.", old.display()));
    Ok(())
}

fn cannot_write(path: &Path, error: &io::Error) -> CommandError {
    CommandError::Failed(format!(
        "cannot write {}: {error}. Name another file with --config",
        path.display()
    ))
}
