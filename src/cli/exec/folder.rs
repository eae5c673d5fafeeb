//! The files that the tool depends on for as long as it runs: CA bundles, settings and shims.
//!
//! They are in the system's temporary folder, where a tool that changes its user can still read
//! them. Systems clean that folder. `systemd-tmpfiles` spares what is locked, and the others go by
//! age, so ours is locked and its files are rewritten now and then.

use std::convert::Infallible;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use platform::{folder_builder, is_locked_by, is_ours, open_lock};

/// Earlier releases do not lock their folders, whose names have no `exec-`.
const PREFIX: &str = "nadeo-proxy-exec-";
const CHECK_EVERY: Duration = Duration::from_secs(1);
const RENEW_AFTER: Duration = Duration::from_mins(10);
/// Another `exec` may sweep a new folder away before it is locked.
const ATTEMPTS: u32 = 5;

/// Deleted when dropped.
pub(super) struct Folder {
    pub(super) path: PathBuf,
    lock: File,
    files: Vec<KeptFile>,
}

struct KeptFile {
    path: PathBuf,
    contents: Vec<u8>,
    is_private: bool,
}

impl Folder {
    /// Also deletes the folders that killed runs have left.
    pub(super) fn create() -> io::Result<Self> {
        let temporary = std::path::absolute(std::env::temp_dir())?;
        let name = format!(
            "{PREFIX}{:016x}",
            u64::from_ne_bytes(crate::crypto::random())
        );
        let path = temporary.join(name);
        let lock = create_locked(&path)?;
        sweep(&temporary, &lock);
        Ok(Self {
            path,
            lock,
            files: Vec::new(),
        })
    }

    /// Gives the file's path.
    pub(super) fn add(&mut self, name: &str, contents: impl Into<Vec<u8>>) -> io::Result<PathBuf> {
        self.add_file(name, contents.into(), false)
    }

    /// For the user alone.
    pub(super) fn add_private(&mut self, name: &str, contents: String) -> io::Result<PathBuf> {
        self.add_file(name, contents.into(), true)
    }

    fn add_file(&mut self, name: &str, contents: Vec<u8>, is_private: bool) -> io::Result<PathBuf> {
        let path = self.path.join(name);
        let file = KeptFile {
            path: path.clone(),
            contents,
            is_private,
        };
        file.write()?;
        self.files.push(file);
        Ok(path)
    }

    pub(super) async fn keep(&mut self) -> Infallible {
        let mut has_warned = false;
        loop {
            tokio::time::sleep(CHECK_EVERY).await;
            if let Err(error) = self.renew()
                && !has_warned
            {
                has_warned = true;
                let path = self.path.display();
                tracing::warn!(
                    "cannot keep the tool's files in {path}: {error}; set TMPDIR to a folder that nothing cleans"
                );
            }
        }
    }

    fn renew(&mut self) -> io::Result<()> {
        if !is_locked_by(&self.path, &self.lock) {
            self.lock = create_locked(&self.path)?;
        }
        let mut due = self.files.iter().filter(|file| file.is_due());
        due.try_for_each(KeptFile::write)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        let _ = fs::remove_dir_all(&self.path);
    }
}

impl KeptFile {
    fn is_due(&self) -> bool {
        let written = fs::metadata(&self.path).and_then(|file| file.modified());
        written.map_or(true, |at| at.elapsed().is_ok_and(|age| age > RENEW_AFTER))
    }

    /// A reader sees the old file or the new one.
    fn write(&self) -> io::Result<()> {
        let folder = self.path.parent().unwrap_or(&self.path);
        folder_builder().recursive(true).create(folder)?;
        let mut file = tempfile::NamedTempFile::new_in(folder)?;
        file.write_all(&self.contents)?;
        if !self.is_private {
            #[cfg(unix)]
            fs::set_permissions(&file, std::os::unix::fs::PermissionsExt::from_mode(0o644))?;
        }
        file.persist(&self.path)?;
        Ok(())
    }
}

/// Never takes over a folder that exists, since it may be another user's.
fn create_locked(path: &Path) -> io::Result<File> {
    for _ in 0..ATTEMPTS {
        folder_builder().create(path)?;
        let lock = match open_lock(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
            opened => opened?,
        };
        // Where the file system has no locks, nobody can sweep either.
        let _ = lock.lock_shared();
        if is_locked_by(path, &lock) {
            return Ok(lock);
        }
    }
    Err(io::Error::other("another program keeps deleting it"))
}

fn sweep(temporary: &Path, own: &File) {
    for entry in fs::read_dir(temporary).into_iter().flatten().flatten() {
        if entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.metadata().is_ok_and(|found| is_ours(&found, own))
            && let Ok(lock) = open_lock(&entry.path())
            && lock.try_lock().is_ok()
        {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}

#[cfg(unix)]
mod platform {
    use std::fs::{self, DirBuilder, File, Metadata};
    use std::io;
    use std::os::unix::fs::{DirBuilderExt, MetadataExt};
    use std::path::Path;

    /// The tool runs the code in it, so nobody else may write there, whatever the umask.
    pub(super) fn folder_builder() -> DirBuilder {
        let mut builder = DirBuilder::new();
        builder.mode(0o755);
        builder
    }

    pub(super) fn open_lock(folder: &Path) -> io::Result<File> {
        File::open(folder)
    }

    pub(super) fn is_locked_by(folder: &Path, lock: &File) -> bool {
        let identity = |file: Metadata| (file.dev(), file.ino());
        let found = fs::symlink_metadata(folder).map(identity);
        found.is_ok_and(|found| lock.metadata().is_ok_and(|held| identity(held) == found))
    }

    pub(super) fn is_ours(found: &Metadata, own: &File) -> bool {
        found.is_dir() && own.metadata().is_ok_and(|own| own.uid() == found.uid())
    }
}

/// A folder cannot be locked here, and each user has a temporary folder of their own.
#[cfg(windows)]
mod platform {
    use std::fs::{DirBuilder, File, Metadata};
    use std::io;
    use std::path::Path;

    pub(super) fn folder_builder() -> DirBuilder {
        DirBuilder::new()
    }

    pub(super) fn open_lock(folder: &Path) -> io::Result<File> {
        crate::state::private_file::open(folder, "lock")
    }

    pub(super) fn is_locked_by(folder: &Path, _lock: &File) -> bool {
        folder.exists()
    }

    pub(super) fn is_ours(found: &Metadata, _own: &File) -> bool {
        found.is_dir()
    }
}
