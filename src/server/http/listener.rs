//! The listening socket, which the supervisor opens and each of its children accepts from.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use socket2::{Domain, SockAddr, Socket, Type};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, UnixListener};

use crate::fork::Withheld;
use crate::server::Error;
use crate::site::settings::Server;

const BACKLOG: i32 = 4096;
#[cfg(target_os = "linux")]
const MAX_UNSENT: u32 = 128 << 10;

pub struct Bound {
    pub socket: Socket,
    pub url: String,
    path: Option<PathBuf>,
}

impl Drop for Bound {
    fn drop(&mut self) {
        if let Some(path) = &self.path {
            let _ = std::fs::remove_file(path);
        }
    }
}

pub fn bind(settings: &Server, root: &Path) -> Result<Bound, Error> {
    let path = settings.socket.as_ref().map(|path| root.join(path));
    let host = settings.host.trim_matches(['[', ']']);
    let (name, socket) = match &path {
        Some(path) => (format!("unix:{}", path.display()), bind_unix(path)),
        None => (format!("{}:{}", settings.host, settings.port), bind_tcp(host, settings.port)),
    };
    let socket = socket.map_err(|error| match error.kind() {
        io::ErrorKind::AddrInUse => {
            format!("cannot listen on {name}: the address is already in use")
        }
        _ => format!("cannot listen on {name}: {error}"),
    })?;
    // The supervisor's children inherit it.
    socket.set_cloexec(false)?;
    let scheme = if settings.cert.is_some() { "https" } else { "http" };
    let url =
        socket.local_addr()?.as_socket().map_or(name, |address| format!("{scheme}://{address}/"));
    Ok(Bound { socket, url, path })
}

fn listen(address: &SockAddr, domain: Domain) -> io::Result<Socket> {
    let socket = Socket::new(domain, Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}

fn bind_tcp(host: &str, port: u16) -> io::Result<Socket> {
    // `localhost` may have two addresses, and more clients reach the IPv4 one.
    let address = (host, port)
        .to_socket_addrs()?
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = listen(&address.into(), Domain::for_address(address))?;
    // Otherwise a connection is writable only when a third of its buffer, which may be megabytes,
    // has drained, and a slow reader looks like one that has stopped.
    #[cfg(target_os = "linux")]
    let _ = socket.set_tcp_notsent_lowat(MAX_UNSENT);
    Ok(socket)
}

fn bind_unix(path: &Path) -> io::Result<Socket> {
    let is_left_over = path.symlink_metadata().is_ok_and(|file| file.file_type().is_socket())
        && std::os::unix::net::UnixStream::connect(path)
            .is_err_and(|error| error.kind() == io::ErrorKind::ConnectionRefused);
    if is_left_over {
        std::fs::remove_file(path)?;
    }
    listen(&SockAddr::unix(path)?, Domain::UNIX)
}

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub struct Accepted {
    pub withheld: Withheld,
    pub stream: Box<dyn Stream>,
    pub peer: Option<SocketAddr>,
    pub local: Option<SocketAddr>,
}

pub enum Listener {
    Tcp(TcpListener),
    Unix(UnixListener),
}

impl Listener {
    pub fn new(inherited: OwnedFd) -> io::Result<Self> {
        let socket = Socket::from(inherited);
        Ok(if socket.local_addr()?.is_unix() {
            Self::Unix(UnixListener::from_std(socket.into())?)
        } else {
            Self::Tcp(TcpListener::from_std(socket.into())?)
        })
    }

    pub async fn accept(&self) -> io::Result<Accepted> {
        match self {
            Self::Unix(listener) => {
                let (stream, _) = listener.accept().await?;
                let withheld = Withheld::new(&stream);
                Ok(Accepted { withheld, stream: Box::new(stream), peer: None, local: None })
            }
            Self::Tcp(listener) => {
                let (stream, peer) = listener.accept().await?;
                let withheld = Withheld::new(&stream);
                let _ = stream.set_nodelay(true);
                Ok(Accepted {
                    withheld,
                    peer: Some(peer),
                    local: stream.local_addr().ok(),
                    stream: Box::new(stream),
                })
            }
        }
    }
}
