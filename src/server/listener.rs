//! A listening socket, TCP or Unix.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio_util::either::Either;

use super::listen::Listen;

/// Holds a burst of thousands of callers while the accept loop catches up.
const BACKLOG: u32 = 8192;

#[cfg(unix)]
type Stream = Either<TcpStream, tokio::net::UnixStream>;
#[cfg(not(unix))]
type Stream = Either<TcpStream, TcpStream>;

pub(crate) struct Listener {
    /// With the real port, where 0 was asked for.
    pub(crate) address: Listen,
    socket: Socket,
}

enum Socket {
    Tcp(TcpListener),
    #[cfg(unix)]
    Unix(unix::SocketFile),
}

impl Listener {
    /// `others` are the addresses that this process listens on beside it.
    pub(crate) fn bind(listen: &Listen, others: &[Listen]) -> io::Result<Self> {
        match listen {
            Listen::Tcp(address) => {
                let only_v6 = others.iter().any(|other| listen.must_leave_ipv4_to(other));
                let socket = bind_tcp(*address, only_v6)?;
                Ok(Self {
                    address: Listen::Tcp(socket.local_addr()?),
                    socket: Socket::Tcp(socket),
                })
            }
            #[cfg(unix)]
            Listen::Unix(path) => Ok(Self {
                address: listen.clone(),
                socket: Socket::Unix(unix::SocketFile::bind(path)?),
            }),
            #[cfg(not(unix))]
            Listen::Unix(_) => Err(io::ErrorKind::Unsupported.into()),
            Listen::Named(_) => Err(io::Error::other("it is a name, not an address")),
        }
    }

    pub(crate) fn port(&self) -> Option<u16> {
        if let Listen::Tcp(address) = self.address {
            Some(address.port())
        } else {
            None
        }
    }

    /// A connection, and where it is from.
    pub(super) async fn accept(&self) -> io::Result<(Stream, Arc<str>)> {
        match &self.socket {
            Socket::Tcp(socket) => {
                let (stream, from) = socket.accept().await?;
                let _ = stream.set_nodelay(true);
                Ok((
                    Either::Left(stream),
                    from.ip().to_canonical().to_string().into(),
                ))
            }
            #[cfg(unix)]
            Socket::Unix(socket) => Ok((
                Either::Right(socket.listener.accept().await?.0),
                "unix".into(),
            )),
        }
    }
}

fn bind_tcp(address: SocketAddr, only_v6: bool) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() {
        TcpSocket::new_v4()?
    } else {
        TcpSocket::new_v6()?
    };
    if only_v6 {
        socket2::SockRef::from(&socket).set_only_v6(true)?;
    }
    // On Windows this option would let another program take the port over.
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

#[cfg(unix)]
mod unix {
    use std::os::unix::fs::{FileTypeExt, PermissionsExt};
    use std::path::{Path, PathBuf};
    use std::{fs, io};

    use tokio::net::{UnixListener, UnixSocket};

    pub(super) struct SocketFile {
        pub(super) listener: UnixListener,
        path: PathBuf,
    }

    impl SocketFile {
        /// Replaces a socket that nobody listens on, and nothing else.
        pub(super) fn bind(path: &Path) -> io::Result<Self> {
            let is_socket =
                fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket());
            let refused = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
            if is_socket && std::os::unix::net::UnixStream::connect(path).is_err_and(refused) {
                fs::remove_file(path)?;
            }
            let socket = UnixSocket::new_stream()?;
            socket.bind(path)?;
            // Before listening, so that nobody connects under the wider mode.
            fs::set_permissions(path, fs::Permissions::from_mode(0o600))?;
            Ok(Self {
                listener: socket.listen(super::BACKLOG)?,
                path: path.to_owned(),
            })
        }
    }

    impl Drop for SocketFile {
        fn drop(&mut self) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
