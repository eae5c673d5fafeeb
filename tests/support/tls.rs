//! Certificates that a test makes for its own servers.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

/// A server's certificate for loopback, and the CA that signed it.
pub(crate) struct Identity {
    pub(crate) ca_pem: String,
    pub(crate) certificate: rcgen::Certificate,
    pub(crate) key: KeyPair,
}

impl Identity {
    pub(crate) fn new() -> Self {
        Self::also_for("nadeo.test")
    }

    pub(crate) fn also_for(host: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params
            .distinguished_name
            .push(DnType::CommonName, "test CA");
        let ca = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let names = CertificateParams::new([
            "localhost".to_owned(),
            "127.0.0.1".to_owned(),
            host.to_owned(),
        ])
        .unwrap();
        Self {
            ca_pem: ca.pem(),
            certificate: names.signed_by(&key, &ca).unwrap(),
            key,
        }
    }

    /// Offers HTTP/2.
    pub(crate) fn server(&self) -> Arc<rustls::ServerConfig> {
        let builder = rustls::ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap();
        let key = self.key.serialize_der().try_into().unwrap();
        let mut config = builder
            .with_no_client_auth()
            .with_single_cert(vec![self.certificate.der().clone()], key)
            .unwrap();
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Arc::new(config)
    }

    /// A client that trusts only this CA.
    pub(crate) fn client(ca_pem: &str) -> tokio_rustls::TlsConnector {
        let mut roots = rustls::RootCertStore::empty();
        roots
            .add(pem::parse(ca_pem).unwrap().into_contents().into())
            .unwrap();
        let builder = rustls::ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .unwrap();
        Arc::new(builder.with_root_certificates(roots).with_no_client_auth()).into()
    }
}

fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    nadeo_proxy::harness::crypto_provider()
}
