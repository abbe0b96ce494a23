//! A connection to Redis, with or without TLS.
//!
//! The library reads the URL and speaks the protocol. The socket is ours, since the library's own
//! cannot be kept from a forked child.

use std::io::{self, Read, Write};
use std::net::ToSocketAddrs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use redis::{
    Cmd, ConnectionAddr, ConnectionInfo, FromRedisValue, IntoConnectionInfo, Parser, RedisResult,
};
use socket2::{SockAddr, Socket, Type};
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::{Error, Result};
use crate::fork::Withheld;
use crate::syntax::decode;

const NETWORK_TIMEOUT: Duration = Duration::from_secs(3);

/// Where a Redis is, and how to get in.
pub struct Endpoint {
    info: ConnectionInfo,
    tls: Option<(Arc<ClientConfig>, ServerName<'static>)>,
}

/// The URL stays out of the message: it may hold a password.
fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::Store(format!("invalid Redis URL: {cause}"))
}

impl Endpoint {
    pub fn new(url: &str, ca_file: Option<&Path>) -> Result<Self> {
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let has_tls = ["rediss", "valkeys"].iter().any(|it| scheme.eq_ignore_ascii_case(it));
        let url = if has_tls { format!("redis://{rest}") } else { url.into() };
        let info = url.as_str().into_connection_info().map_err(invalid)?;
        check_options(&url, info.addr())?;
        let tls = match info.addr() {
            ConnectionAddr::Tcp(host, _) if has_tls => {
                Some((tls_config(ca_file)?, ServerName::try_from(host.clone()).map_err(invalid)?))
            }
            _ if ca_file.is_some() => {
                return Err(invalid("with `ca_file`, it must start with rediss://"));
            }
            _ => None,
        };
        Ok(Self { info, tls })
    }

    pub fn connect(&self) -> RedisResult<Connection> {
        let (withheld, socket) = self.open_socket()?;
        let stream: Box<dyn Stream> = match self.tls.clone() {
            Some((config, name)) => {
                let tls = ClientConnection::new(config, name).map_err(io::Error::other)?;
                Box::new(StreamOwned::new(tls, socket))
            }
            None => Box::new(socket),
        };
        let mut connection = Connection { withheld, stream, parser: Parser::new() };
        let settings = self.info.redis_settings();
        if let Some(password) = settings.password() {
            connection.query::<()>(redis::cmd("AUTH").arg(settings.username()).arg(password))?;
        }
        if settings.db() != 0 {
            connection.query::<()>(redis::cmd("SELECT").arg(settings.db()))?;
        }
        Ok(connection)
    }

    /// Tries each of the host's addresses.
    fn open_socket(&self) -> io::Result<(Withheld, Socket)> {
        let addresses: Vec<SockAddr> = match self.info.addr() {
            ConnectionAddr::Tcp(host, port) => {
                (host.as_str(), *port).to_socket_addrs()?.map(SockAddr::from).collect()
            }
            ConnectionAddr::Unix(path) => vec![SockAddr::unix(path)?],
            _ => Vec::new(),
        };
        let mut last = Err(io::ErrorKind::AddrNotAvailable.into());
        for address in &addresses {
            last = last.or_else(|_: io::Error| {
                let socket = Socket::new(address.domain(), Type::STREAM, None)?;
                let withheld = Withheld::new(&socket);
                socket.connect_timeout(address, NETWORK_TIMEOUT)?;
                socket.set_read_timeout(Some(NETWORK_TIMEOUT))?;
                socket.set_write_timeout(Some(NETWORK_TIMEOUT))?;
                let _ = socket.set_tcp_nodelay(true);
                Ok((withheld, socket))
            });
        }
        last
    }
}

/// The library skips an option that it does not know, so `?ssl=true` would mean plain text.
fn check_options(url: &str, address: &ConnectionAddr) -> Result<()> {
    let Some(url) = redis::parse_redis_url(url) else { return Ok(()) };
    let known: &[&str] = match address {
        ConnectionAddr::Unix(_) => &["protocol", "db", "user", "pass"],
        _ => &["protocol"],
    };
    if url.fragment().is_some() {
        return Err(invalid("it takes no `#`; in a password, write %23"));
    }
    match url.query_pairs().find(|(name, _)| !known.contains(&&**name)) {
        Some((name, _)) => Err(invalid(format_args!(
            "unknown option `{name}`; for TLS, start it with rediss:// and set `ca_file` if need be"
        ))),
        None => Ok(()),
    }
}

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with only a C compiler"
)]
fn tls_config(ca_file: Option<&Path>) -> Result<Arc<ClientConfig>> {
    let mut roots = RootCertStore::empty();
    // The system's are those of `SSL_CERT_FILE` and `SSL_CERT_DIR`, where either is set.
    let of_system = || Ok(rustls_native_certs::load_native_certs().certs);
    roots.add_parsable_certificates(ca_file.map_or_else(of_system, certificates_in)?);
    if roots.is_empty() {
        return Err(Error::Store(match ca_file {
            Some(file) => format!("{}: `ca_file` has no PEM certificate", file.display()),
            None => "there are no root certificates for rediss://; install ca-certificates, or \
                     set SSL_CERT_FILE or `ca_file` in [sessions]"
                .into(),
        }));
    }
    let builder = ClientConfig::builder_with_provider(Arc::new(ring::default_provider()))
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::Store(error.to_string()))?;
    Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()))
}

fn certificates_in(file: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let failed = |cause: &dyn std::fmt::Display| {
        Error::Store(format!("{}: cannot read `ca_file`: {cause}", file.display()))
    };
    let bytes = std::fs::read(file).map_err(|error| failed(&error))?;
    let source = decode::unicode(file, &bytes).map_err(|_| failed(&"it is not PEM text"))?;
    let all = CertificateDer::pem_slice_iter(source.text.as_bytes());
    all.map(|one| one.map_err(|error| failed(&error))).collect()
}

trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

pub struct Connection {
    /// First, so that it is dropped before the socket is closed.
    withheld: Withheld,
    stream: Box<dyn Stream>,
    parser: Parser,
}

impl Connection {
    /// False in a forked child.
    pub fn is_usable(&self) -> bool {
        self.withheld.is_usable()
    }

    pub fn query<T: FromRedisValue>(&mut self, command: &Cmd) -> RedisResult<T> {
        self.stream.write_all(&command.get_packed_command())?;
        self.stream.flush()?;
        let value = self.parser.parse_value(&mut self.stream)?.extract_error()?;
        Ok(redis::from_redis_value(value)?)
    }
}
