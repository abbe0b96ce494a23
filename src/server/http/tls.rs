//! TLS, with rustls.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::pem::{self, PemObject};
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ProtocolVersion, ServerConfig, ServerConnection};

use crate::server::Error;
use crate::site::settings::Server;
use crate::wire::Tls;

#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with only a C compiler"
)]
pub fn acceptor(settings: &Server, root: &Path) -> Result<Option<TlsAcceptor>, Error> {
    let (cert, key) = match (&settings.cert, &settings.key) {
        (None, None) => return Ok(None),
        (Some(cert), Some(key)) => (root.join(cert), root.join(key)),
        _ => return Err("TLS needs both `cert` and `key`".into()),
    };
    let chain = read_pem(&cert, "certificate", |text| {
        let chain = CertificateDer::pem_slice_iter(text).collect::<Result<Vec<_>, _>>()?;
        if chain.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(chain) }
    })?;
    let mut config = ServerConfig::builder_with_provider(Arc::new(ring::default_provider()))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, read_pem(&key, "private key", PrivateKeyDer::from_pem_slice)?)
        .map_err(|error| {
            format!("cannot use {} with {}: {error}", cert.display(), key.display())
        })?;
    config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into(), b"http/1.0".into()];
    Ok(Some(Arc::new(config).into()))
}

fn read_pem<T>(
    path: &Path,
    what: &str,
    parse: impl FnOnce(&[u8]) -> Result<T, pem::Error>,
) -> Result<T, Error> {
    let failed = |cause: &dyn std::fmt::Display| {
        format!("{}: cannot read a PEM {what}: {cause}", path.display())
    };
    let bytes = std::fs::read(path).map_err(|error| failed(&error))?;
    let source = crate::syntax::decode::unicode(path, &bytes)
        .map_err(|_| failed(&"the file is not text"))?;
    Ok(parse(source.text.as_bytes()).map_err(|error| failed(&error))?)
}

pub fn describe(connection: &ServerConnection) -> Tls {
    let is_older = connection.protocol_version() == Some(ProtocolVersion::TLSv1_2);
    let cipher = connection.negotiated_cipher_suite().and_then(|suite| suite.suite().as_str());
    Tls {
        protocol: if is_older { "TLSv1.2" } else { "TLSv1.3" }.into(),
        cipher: cipher.unwrap_or_default().replace("TLS13_", "TLS_"),
        server_name: connection.server_name().map(str::to_owned),
    }
}
