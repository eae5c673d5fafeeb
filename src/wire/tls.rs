//! Whom the proxy trusts.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, RootCertStore};

/// Mozilla's roots are compiled in, so that TLS works on a system that has none.
pub(crate) fn bundled_roots() -> impl Iterator<Item = CertificateDer<'static>> {
    webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter().cloned()
}

#[allow(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but builds anywhere with a C compiler"
)]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

pub(crate) fn client(extra_roots: &[CertificateDer<'static>]) -> ClientConfig {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(bundled_roots().chain(extra_roots.iter().cloned()));
    ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .expect("ring has the default versions")
        .with_root_certificates(roots)
        .with_no_client_auth()
}

/// The system's roots, or the bundled ones where it has none.
pub(crate) fn usual_roots() -> Vec<CertificateDer<'static>> {
    let system = rustls_native_certs::load_native_certs().certs;
    if system.is_empty() {
        bundled_roots().collect()
    } else {
        system
    }
}

pub(crate) fn to_pem(roots: &[CertificateDer<'_>]) -> String {
    let blocks: Vec<_> = roots
        .iter()
        .map(|root| pem::Pem::new("CERTIFICATE", root.to_vec()))
        .collect();
    pem::encode_many_config(
        &blocks,
        pem::EncodeConfig::new().set_line_ending(pem::LineEnding::LF),
    )
}
