//! The certificate authority behind intercepted tunnels. Its name constraints let it vouch for
//! Nadeo's hosts and Ubisoft's login host, and for nothing else.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};
use std::{fs, io};

use rcgen::{
    BasicConstraints, CertificateParams, CidrSubnet, DistinguishedName, DnType,
    ExtendedKeyUsagePurpose, GeneralSubtree, IsCa, Issuer, KeyPair, KeyUsagePurpose,
    NameConstraints,
};
use rustls::ServerConfig;
use tokio::task::spawn_blocking;

use crate::nadeo::{HOSTS, UBISOFT_HOST};
use crate::state::private_file;
use crate::wire::{BoxError, tls};

const DAY: Duration = Duration::from_hours(24);
const CHECK_EVERY: Duration = Duration::from_secs(1);

pub(crate) struct CertificateAuthority {
    issuer: Issuer<'static, KeyPair>,
    pub(crate) pem: String,
}

impl CertificateAuthority {
    /// One whose key never leaves memory.
    pub(crate) fn generate() -> Result<Self, BoxError> {
        Self::with_key(KeyPair::generate()?)
    }

    /// Loads `ca.pem` and `ca.key` from `folder`, making whichever is missing.
    pub(crate) fn open(folder: &Path) -> Result<Self, BoxError> {
        let key_path = folder.join("ca.key");
        let pem_path = folder.join("ca.pem");
        // A folder that cannot be locked may still hold a whole CA.
        let lock = private_file::lock(folder, "ca.lock");
        let (key, is_new) = match fs::read_to_string(&key_path) {
            Ok(text) => (
                KeyPair::from_pem(&text)
                    .map_err(|_| "ca.key is damaged; delete it to make a new CA")?,
                false,
            ),
            Err(error) if error.kind() == io::ErrorKind::NotFound => (KeyPair::generate()?, true),
            Err(error) => return Err(error.into()),
        };
        let holds_key = |text: &String| {
            let public = key.public_key_raw();
            pem::parse(text).is_ok_and(|block| {
                block
                    .contents()
                    .windows(public.len())
                    .any(|window| window == public)
            })
        };
        if let Some(pem) = fs::read_to_string(&pem_path).ok().filter(holds_key) {
            return Ok(Self {
                pem,
                ..Self::with_key(key)?
            });
        }
        let _lock = lock?;
        if is_new {
            private_file::write(&key_path, key.serialize_pem().as_bytes())?;
        }
        let authority = Self::with_key(key)?;
        write_certificate(&pem_path, &authority.pem)?;
        Ok(authority)
    }

    /// Saves this CA again whenever `folder` has been made anew, since tools read `ca.pem` there.
    pub(crate) fn keep_in(&self, folder: PathBuf) -> impl Future<Output = ()> + use<> {
        let key = self.issuer.key().serialize_pem();
        let pem = self.pem.clone();
        let watched = folder.clone();
        let save = move || {
            let _lock = private_file::lock(&folder, "ca.lock")?;
            // Another proxy may have been quicker.
            if !folder.join("ca.key").exists() {
                private_file::write(&folder.join("ca.key"), key.as_bytes())?;
                write_certificate(&folder.join("ca.pem"), &pem)?;
                tracing::warn!(
                    "the CA had gone from `state_dir`, and is saved again; for a new one, delete it while the proxy is stopped"
                );
            }
            io::Result::Ok(())
        };
        async move {
            loop {
                tokio::time::sleep(CHECK_EVERY).await;
                if watched.exists() && !watched.join("ca.key").exists() {
                    // It may wait for the lock, which must not stall requests.
                    let _ = spawn_blocking(save.clone()).await;
                }
            }
        }
    }

    /// The name is part of the stored format: leaves must go on naming the CA that users hold.
    fn with_key(key: KeyPair) -> Result<Self, BoxError> {
        let hosts = HOSTS.iter().map(|(host, _)| *host).chain([UBISOFT_HOST]);
        let every_address = [
            CidrSubnet::V4([0; 4], [0; 4]),
            CidrSubnet::V6([0; 16], [0; 16]),
        ];
        let mut params = params("nadeo-proxy local CA", 20 * 365 * DAY)?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        params.name_constraints = Some(NameConstraints {
            permitted_subtrees: hosts
                .map(|host| GeneralSubtree::DnsName(host.into()))
                .collect(),
            excluded_subtrees: every_address.map(GeneralSubtree::IpAddress).into(),
        });
        Ok(Self {
            pem: params.self_signed(&key)?.pem(),
            issuer: Issuer::new(params, key),
        })
    }

    /// Each tunnel gets a new certificate, so there is none to keep or to go stale.
    pub(super) fn server_config(&self, host: &str) -> Result<Arc<ServerConfig>, BoxError> {
        let host = host.trim_end_matches('.').to_ascii_lowercase();
        let mut params = params(&host, 30 * DAY)?;
        params.subject_alt_names = vec![rcgen::SanType::DnsName(host.try_into()?)];
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        params.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        let leaf = params.signed_by(&key, &self.issuer)?;
        let mut config = ServerConfig::builder_with_provider(tls::provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(vec![leaf.into()], key.into())?;
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Ok(Arc::new(config))
    }
}

fn write_certificate(path: &Path, pem: &str) -> io::Result<()> {
    private_file::write(path, pem.as_bytes())?;
    // It is public, and the tool that needs it may run as another user.
    #[cfg(unix)]
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o644))?;
    Ok(())
}

fn params(name: &str, life: Duration) -> Result<CertificateParams, BoxError> {
    let now = rcgen::date_time_ymd(1970, 1, 1) + SystemTime::UNIX_EPOCH.elapsed()?;
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    // The tool's clock may be behind ours.
    params.not_before = now - 2 * DAY;
    params.not_after = now + life;
    Ok(params)
}

#[cfg(test)]
mod tests {
    use rustls::pki_types::CertificateDer;
    use rustls::pki_types::pem::PemObject;
    use tokio_rustls::{TlsAcceptor, TlsConnector};

    use super::*;

    async fn handshake(
        authority: &CertificateAuthority,
        trusted: &str,
        host: &'static str,
    ) -> io::Result<()> {
        let client = TlsConnector::from(Arc::new(tls::client(&[CertificateDer::from_pem_slice(
            trusted.as_bytes(),
        )
        .unwrap()])));
        let server = TlsAcceptor::from(authority.server_config(host).unwrap());
        let (near, far) = tokio::io::duplex(16_384);
        tokio::join!(
            client.connect(host.try_into().unwrap(), near),
            server.accept(far)
        )
        .0
        .map(drop)
    }

    #[tokio::test]
    async fn a_reopened_ca_vouches_for_nadeo_and_for_nobody_else() {
        let folder = tempfile::tempdir().unwrap();
        let trusted = CertificateAuthority::open(folder.path()).unwrap().pem;
        let reopened = CertificateAuthority::open(folder.path()).unwrap();
        assert_eq!(reopened.pem, trusted);
        handshake(&reopened, &trusted, "api.trackmania.com")
            .await
            .unwrap();
        let refusal = handshake(&reopened, &trusted, "bank.example")
            .await
            .unwrap_err();
        assert!(
            format!("{refusal:?}").contains("NameConstraint"),
            "{refusal:?}"
        );
    }
}
