//! The file that `init` writes, with whatever it held before.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;
use toml_edit::DocumentMut;

use crate::cli::console::note;
use crate::cli::error::CommandError;
use crate::config;
use crate::state::private_file;

/// What a file gives that is mounted into a container, or is another user's. It can still be overwritten.
const CANNOT_REPLACE: [io::ErrorKind; 3] = [
    io::ErrorKind::ResourceBusy,
    io::ErrorKind::PermissionDenied,
    io::ErrorKind::ReadOnlyFilesystem,
];

const MAX_LINKS: usize = 40;

pub(super) struct SettingsFile {
    pub(super) path: PathBuf,
    pub(super) may_replace: bool,
    is_damaged: bool,
    document: DocumentMut,
}

impl SettingsFile {
    /// Fails if nothing can be written there, which is better learnt before the questions.
    pub(super) fn new(path: &Path) -> Result<Self, CommandError> {
        let check = || {
            let path = std::path::absolute(path)?;
            let real = follow_link(&path)?;
            if real.exists() && !real.is_file() {
                return Err(io::Error::other("it is not a file"));
            }
            if real.exists() {
                OpenOptions::new().write(true).open(&real)?;
            } else {
                try_folder_of(&real)?;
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
    pub(super) fn read(&mut self) -> Result<(), config::ConfigError> {
        let text = config::text::read_file(&self.path).map_err(config::ConfigError)?;
        self.document = text
            .parse()
            .map_err(|_| config::ConfigError("it is not valid TOML".into()))?;
        Ok(())
    }

    pub(super) fn set(&mut self, name: &str, text: &str) {
        // A secret and its `NAME_file` may not both be set.
        self.document.remove(&format!("{name}_file"));
        self.document[name] = toml_edit::value(text);
    }

    /// What is there cannot be used, so it is to be set aside whole. Fails if there is no room for that.
    pub(super) fn mark_damaged(&mut self) -> Result<(), CommandError> {
        self.is_damaged = true;
        follow_link(&self.path)
            .and_then(|real| try_folder_of(&real))
            .map_err(|error| cannot_write(&self.path, &error))
    }

    pub(super) fn save(&self) -> Result<(), CommandError> {
        self.write()
            .map_err(|error| cannot_write(&self.path, &error))
    }

    fn write(&self) -> io::Result<()> {
        let path = follow_link(&self.path)?;
        let text = self.document.to_string();
        if !self.may_replace {
            new_file_beside(&path, text.as_bytes())?.persist_noclobber(&path)?;
            return Ok(());
        }
        if self.is_damaged {
            set_aside(&path)?;
        }
        let replaced =
            new_file_beside(&path, text.as_bytes()).and_then(|file| Ok(file.persist(&path)?));
        match replaced {
            Err(error) if CANNOT_REPLACE.contains(&error.kind()) => overwrite(&path, &text),
            replaced => replaced.map(drop),
        }
    }
}

fn try_folder_of(path: &Path) -> io::Result<()> {
    let folder = path.ancestors().skip(1).find(|folder| folder.exists());
    folder.map_or(Ok(()), |folder| tempfile::tempfile_in(folder).map(drop))
}

/// Only its owner can read a temporary file, and a rename keeps it so.
fn new_file_beside(path: &Path, contents: &[u8]) -> io::Result<NamedTempFile> {
    let folder = path.parent().unwrap_or(path);
    private_file::make_folder(folder)?;
    let mut file = NamedTempFile::new_in(folder)?;
    match fs::metadata(path) {
        Ok(old) => copy_owner(&old, file.as_file())?,
        Err(_) => private_file::give_to_folders_owner(file.as_file(), path),
    }
    file.write_all(contents)?;
    file.as_file().sync_all()?;
    Ok(file)
}

/// Fails unless this is root, or the owner is the same already.
#[cfg(unix)]
fn copy_owner(old: &fs::Metadata, new: &fs::File) -> io::Result<()> {
    use std::os::unix::fs::{MetadataExt, fchown};

    // The group gives no rights in this file's mode, so it is kept only where that is allowed.
    let _ = fchown(new, None, Some(old.gid()));
    if new.metadata()?.uid() == old.uid() {
        return Ok(());
    }
    fchown(new, Some(old.uid()), None)
}

#[cfg(not(unix))]
fn copy_owner(_old: &fs::Metadata, _new: &fs::File) -> io::Result<()> {
    Ok(())
}

fn overwrite(path: &Path, text: &str) -> io::Result<()> {
    let mut file = OpenOptions::new().write(true).open(path)?;
    #[cfg(unix)]
    if file
        .set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o600))
        .is_err()
    {
        note("warning: the file is another user's, so check who else can read the password in it.");
    }
    file.write_all(text.as_bytes())?;
    file.set_len(text.len() as u64)?;
    file.sync_all()
}

/// A link into a folder of dotfiles stays a link, even if its target is yet to be made.
fn follow_link(path: &Path) -> io::Result<PathBuf> {
    let mut path = path.to_owned();
    for _ in 0..MAX_LINKS {
        let Ok(target) = fs::read_link(&path) else {
            return Ok(path);
        };
        path.pop();
        path.push(target);
    }
    Err(io::Error::other("its links lead in a circle"))
}

fn set_aside(path: &Path) -> io::Result<()> {
    let mut old = path.with_added_extension("old");
    while old.exists() {
        old.add_extension("old");
    }
    new_file_beside(path, &fs::read(path)?)?.persist_noclobber(&old)?;
    note(format_args!("The old file is now {}.", old.display()));
    Ok(())
}

fn cannot_write(path: &Path, error: &io::Error) -> CommandError {
    CommandError::Failed(format!(
        "cannot write {}: {error}. Name another file with --config",
        path.display()
    ))
}
