//! Where `get` writes: standard output, or a file that appears only when it is whole.

use std::fs::{self, File};
use std::io::{self, ErrorKind, IsTerminal, Seek, SeekFrom, Write, stdout};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use tempfile::NamedTempFile;
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::terminal::printable;
use crate::cli::console::note;

/// After a stop, a reader has this long to take the piece that is on its way.
const LAST_PIECE_WAIT: Duration = Duration::from_secs(1);
const IF_BROKEN: &str = "if its last line is broken, remove that line";

pub(super) struct Output {
    writer: Arc<Writer>,
    /// The write that was under way when its future was dropped.
    under_way: Option<JoinHandle<io::Result<()>>>,
    /// With `--output`: what is written to, and the file that it is to replace.
    draft: Option<(NamedTempFile, PathBuf)>,
    appends: bool,
    is_open: bool,
}

/// The part that runs on another thread, so that a slow reader does not stall the proxy on this one.
struct Writer {
    sink: Sink,
    written: AtomicU64,
    is_stopped: AtomicBool,
}

enum Sink {
    Terminal,
    /// Standard output, where it is a pipe or a device.
    Pipe,
    File(File),
    /// `--output` with a device or a named pipe, which must not be replaced.
    Device(File),
}

impl Output {
    pub(super) fn open(path: Option<&Path>) -> Result<Self, String> {
        match path {
            Some(path) if path != Path::new("-") && path != Path::new("/dev/stdout") => {
                Self::at(path).map_err(|error| cannot_write(path, &error))
            }
            _ if stdout().is_terminal() => Ok(Self::new(Sink::Terminal)),
            _ => Ok(Self::new(stdout_as_file().map_or(Sink::Pipe, Sink::File))),
        }
    }

    fn at(path: &Path) -> io::Result<Self> {
        let old = fs::metadata(path).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            let device = File::options().write(true).open(path)?;
            return Ok(Self::new(Sink::Device(device)));
        }
        // A link stays, and the file that it leads to is replaced.
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        // Made as any file is, since a temporary one would be private.
        let draft = tempfile::Builder::new()
            .prefix(".nadeo-proxy-")
            .make_in(path.parent().unwrap_or(&path), |path| {
                File::create_new(path)
            })?;
        if let Some(old) = old {
            draft.as_file().set_permissions(old.permissions())?;
        }
        let sink = Sink::File(draft.as_file().try_clone()?);
        Ok(Self {
            draft: Some((draft, path)),
            ..Self::new(sink)
        })
    }

    fn new(sink: Sink) -> Self {
        let has_bytes = |file: &File| file.metadata().is_ok_and(|it| it.len() > 0);
        Self {
            appends: matches!(&sink, Sink::File(file) if has_bytes(file)),
            writer: Arc::new(Writer {
                sink,
                written: AtomicU64::new(0),
                is_stopped: AtomicBool::new(false),
            }),
            under_way: None,
            draft: None,
            is_open: true,
        }
    }

    pub(super) fn is_terminal(&self) -> bool {
        matches!(self.writer.sink, Sink::Terminal)
    }

    /// False once the reader has left, as `head` does. That is no error.
    pub(super) fn is_open(&self) -> bool {
        self.is_open
    }

    /// Whether standard output is a file that had something in it.
    pub(super) fn appends(&self) -> bool {
        self.appends
    }

    /// That file, to read from its start. Only Linux can do this.
    pub(super) fn reopen(&self) -> Option<File> {
        File::open("/proc/self/fd/1").ok().filter(|_| self.appends)
    }

    pub(super) fn replaces(&self) -> Option<&Path> {
        self.draft.as_ref().map(|(_, path)| path.as_path())
    }

    /// Each piece is written whole or not at all. A pipe promises that only for a few KiB.
    pub(super) async fn write(&mut self, pieces: Vec<Vec<u8>>) -> Result<(), String> {
        let writer = Arc::clone(&self.writer);
        let task = tokio::task::spawn_blocking(move || writer.write(&pieces));
        let written = self.under_way.insert(task).await;
        self.under_way = None;
        match written.unwrap_or_else(|error| Err(error.into())) {
            Ok(()) => {}
            Err(error) if error.kind() == ErrorKind::BrokenPipe => self.is_open = false,
            Err(error) => return Err(format!("cannot write the output: {error}")),
        }
        Ok(())
    }

    /// How many pieces were written since the last call.
    pub(super) fn take_written(&self) -> u64 {
        self.writer.written.swap(0, SeqCst)
    }

    /// Ends a write that a signal has interrupted, so that [`Self::take_written`] is final.
    pub(super) async fn stop_writing(&mut self) {
        self.writer.is_stopped.store(true, SeqCst);
        if let Some(task) = self.under_way.take()
            && timeout(LAST_PIECE_WAIT, task).await.is_err()
        {
            note(format_args!(
                "nadeo-proxy: nothing reads the output; {IF_BROKEN}"
            ));
        }
    }

    /// Puts the file of `--output` in its place. Without this call, nothing is left of it.
    pub(super) fn keep(self) -> Result<(), String> {
        let Some((draft, path)) = self.draft else {
            return Ok(());
        };
        let synced = draft.as_file().sync_all();
        let kept = synced.and_then(|()| Ok(draft.persist(&path)?));
        kept.map(drop).map_err(|error| cannot_write(&path, &error))
    }
}

impl Writer {
    fn write(&self, pieces: &[Vec<u8>]) -> io::Result<()> {
        for piece in pieces.iter().take_while(|_| !self.is_stopped.load(SeqCst)) {
            match &self.sink {
                Sink::Terminal => print(printable(piece).as_bytes())?,
                Sink::Pipe => print(piece)?,
                Sink::File(file) => write_or_cut_back(file, piece)?,
                Sink::Device(device) => (&*device).write_all(piece)?,
            }
            self.written.fetch_add(1, SeqCst);
        }
        Ok(())
    }
}

fn print(piece: &[u8]) -> io::Result<()> {
    stdout().write_all(piece)?;
    stdout().flush()
}

/// A full disk takes the part that fits.
fn write_or_cut_back(mut file: &File, piece: &[u8]) -> io::Result<()> {
    let len = file.metadata()?.len();
    let Err(error) = file.write_all(piece) else {
        return Ok(());
    };
    match file
        .set_len(len)
        .and_then(|()| file.seek(SeekFrom::Start(len)))
    {
        Ok(_) => Err(error),
        Err(_) => Err(io::Error::other(format!("{error}; {IF_BROKEN}"))),
    }
}

/// With no buffer between, if it is a regular file.
fn stdout_as_file() -> Option<File> {
    #[cfg(unix)]
    let handle = std::os::fd::AsFd::as_fd(&stdout()).try_clone_to_owned();
    #[cfg(windows)]
    let handle = std::os::windows::io::AsHandle::as_handle(&stdout()).try_clone_to_owned();
    let mut file = File::from(handle.ok()?);
    // Windows calls a pipe a file too, but it has no position.
    let is_regular = file.metadata().ok()?.is_file() && file.stream_position().is_ok();
    is_regular.then_some(file)
}

fn cannot_write(path: &Path, error: &io::Error) -> String {
    format!("cannot write {}: {error}", path.display())
}
