//! Files that only the user may read, written so that a crash leaves the old one or the new one.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

/// Writers hold a lock for milliseconds. One that holds it this long is stopped.
const LOCK_ATTEMPTS: u32 = 200;
const LOCK_RETRY: Duration = Duration::from_millis(10);

/// The caller holds a lock that covers `path`, since the temporary file's name is fixed. That way
/// crashes leave at most one behind.
pub(crate) fn write(path: &Path, contents: &[u8]) -> io::Result<()> {
    let temporary = path.with_added_extension("tmp");
    // A leftover could have a wider mode, or be a link.
    let _ = fs::remove_file(&temporary);
    let mut file = create(&temporary)?;
    file.write_all(contents)?;
    file.sync_all()?;
    fs::rename(&temporary, path)?;
    // Makes the rename itself durable, on systems that can open a folder.
    match path.parent().map(File::open) {
        Some(Ok(folder)) => folder.sync_all(),
        _ => Ok(()),
    }
}

/// Opens `name` in `folder` to read and write, making both if need be.
pub(crate) fn open(folder: &Path, name: &str) -> io::Result<File> {
    let path = folder.join(name);
    match options().open(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => make_folder(folder)?,
        opened => return opened,
    }
    match create(&path) {
        // Another process was quicker, or it is a link to a file that is yet to be made.
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            options().create(true).open(&path)
        }
        created => created,
    }
}

fn create(path: &Path) -> io::Result<File> {
    let file = options().create_new(true).open(path)?;
    give_to_folders_owner(&file, path);
    Ok(file)
}

/// So that one command under `sudo` does not lock a user out of their own files. Only for a file
/// that was just made, since one that was found could be a link to any of root's.
pub(crate) fn give_to_folders_owner(file: &File, path: &Path) {
    #[cfg(unix)]
    if rustix::process::geteuid().is_root()
        && let Some(parent) = path.parent()
        && let Ok(folder) = fs::metadata(Path::new(".").join(parent))
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        let _ = fchown(file, Some(folder.uid()), Some(folder.gid()));
    }
    #[cfg(not(unix))]
    let _ = (file, path);
}

/// Makes `folder` and those above it, unless they exist. Under `sudo`, each new one gets the owner
/// of the folder that it is in.
pub(crate) fn make_folder(folder: &Path) -> io::Result<()> {
    if folder.as_os_str().is_empty() || folder.is_dir() {
        return Ok(());
    }
    let parent = folder.parent().unwrap_or(Path::new(""));
    make_folder(parent)?;
    match create_folder(folder) {
        // Another process was quicker.
        Err(_) if folder.is_dir() => Ok(()),
        created => created,
    }
}

#[cfg(unix)]
fn create_folder(folder: &Path) -> io::Result<()> {
    use rustix::fs::{Mode, OFlags};
    use std::os::unix::fs::DirBuilderExt;

    fs::DirBuilder::new().mode(0o700).create(folder)?;
    // The parent's owner could have put a link in its place by now.
    let flags = OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    if let Ok(opened) = rustix::fs::open(folder, flags, Mode::empty()) {
        give_to_folders_owner(&opened.into(), folder);
    }
    Ok(())
}

#[cfg(not(unix))]
fn create_folder(folder: &Path) -> io::Result<()> {
    fs::create_dir(folder)
}

/// Locks `name` in `folder`, making both if need be. `None` if another process holds it.
/// The lock ends with the file handle, so a killed process leaves none behind.
pub(crate) fn try_lock(folder: &Path, name: &str) -> io::Result<Option<File>> {
    let file = open(folder, name)?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(fs::TryLockError::WouldBlock) => Ok(None),
        Err(fs::TryLockError::Error(error)) => Err(error),
    }
}

/// Like [`try_lock`], but blocks for a short while.
pub(crate) fn lock(folder: &Path, name: &str) -> io::Result<File> {
    for _ in 0..LOCK_ATTEMPTS {
        if let Some(lock) = try_lock(folder, name)? {
            return Ok(lock);
        }
        std::thread::sleep(LOCK_RETRY);
    }
    Err(io::Error::other(format!(
        "another process does not let go of {name}"
    )))
}

fn options() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}
