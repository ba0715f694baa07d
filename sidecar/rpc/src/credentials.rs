//! A member's proof of which store it belongs to, and in what role.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub enum Role {
    Voter,
    Sidecar,
    /// A sidecar that may not write.
    Reader,
    Operator,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Role::Voter => "voter",
            Role::Sidecar => "sidecar",
            Role::Reader => "reader",
            Role::Operator => "operator",
        }
    }

    /// The DNS name in the certificate of this role in a store.
    pub fn certified_name(self, store_id: &str) -> String {
        format!("{}.{store_id}.podtable", self.name())
    }

    pub(crate) fn of(certificate: &CertificateDer, store_id: &str) -> Option<Role> {
        let certificate = ParsedCertificate::try_from(certificate).ok()?;
        [Role::Voter, Role::Sidecar, Role::Reader, Role::Operator].into_iter().find(|role| {
            ServerName::try_from(role.certified_name(store_id))
                .is_ok_and(|name| rustls::client::verify_server_name(&certificate, &name).is_ok())
        })
    }
}

#[derive(Debug, thiserror::Error)]
pub enum CredentialError {
    #[error("cannot read {0}: {1}")]
    Unreadable(PathBuf, std::io::Error),
    #[error("the credentials are not valid PEM: {0}")]
    Pem(#[from] rustls::pki_types::pem::Error),
    #[error("the credentials are not usable: {0}")]
    Tls(#[from] rustls::Error),
    #[error("the certificate authority is not usable: {0}")]
    Authority(#[from] rustls::server::VerifierBuilderError),
}

/// Certificates and key are PEM.
#[derive(Clone, PartialEq)]
pub struct Credentials {
    pub store_id: String,
    pub authority: String,
    pub certificate: String,
    pub key: String,
}

impl Credentials {
    const FILES: [&str; 4] = ["store-id", "ca.crt", "tls.crt", "tls.key"];

    /// The names and contents of the files, or of a Secret's entries, that hold these credentials.
    pub fn files(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let contents = [&self.store_id, &self.authority, &self.certificate, &self.key];
        Credentials::FILES.into_iter().zip(contents.map(String::as_str))
    }

    pub fn from_files<E>(read: impl FnMut(&'static str) -> Result<String, E>) -> Result<Credentials, E> {
        let [store_id, authority, certificate, key] = Credentials::FILES.map(read);
        Ok(Credentials {
            store_id: store_id?.trim().into(),
            authority: authority?,
            certificate: certificate?,
            key: key?,
        })
    }

    pub fn read(folder: &Path) -> Result<Credentials, CredentialError> {
        Credentials::from_files(|name| {
            let path = folder.join(name);
            std::fs::read_to_string(&path).map_err(|error| CredentialError::Unreadable(path, error))
        })
    }

    /// Whether the certificate names `role`. This is for the holder's own information: receivers check for themselves.
    pub fn is_for(&self, role: Role) -> bool {
        let own = CertificateDer::from_pem_slice(self.certificate.as_bytes());
        own.is_ok_and(|own| Role::of(&own, &self.store_id) == Some(role))
    }

    pub(crate) fn client_config(&self, offers_frames: bool) -> Result<ClientConfig, CredentialError> {
        let (chain, key) = self.own()?;
        let mut config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(self.roots()?)
            .with_client_auth_cert(chain, key)?;
        config.alpn_protocols = protocols(offers_frames);
        Ok(config)
    }

    /// For a server whose clients show no certificate.
    pub fn open_server_config(&self) -> Result<ServerConfig, CredentialError> {
        let (chain, key) = self.own()?;
        Ok(ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)?)
    }

    pub(crate) fn server_config(&self, offers_frames: bool) -> Result<ServerConfig, CredentialError> {
        let (chain, key) = self.own()?;
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(self.verifier()?)
            .with_single_cert(chain, key)?;
        config.alpn_protocols = protocols(offers_frames);
        Ok(config)
    }

    /// Every member's certificate is also one for a client.
    fn verifier(&self) -> Result<Arc<dyn ClientCertVerifier>, CredentialError> {
        Ok(WebPkiClientVerifier::builder_with_provider(Arc::new(self.roots()?), provider()).build()?)
    }

    /// Whether a certificate that was good at `shown_at` comes from none of the authorities that are trusted now.
    pub(crate) fn disowns(&self, certificate: &CertificateDer, shown_at: UnixTime) -> bool {
        use rustls::CertificateError::{BadSignature, UnknownIssuer};
        let verdict = self.verifier().map(|verifier| verifier.verify_client_cert(certificate, &[], shown_at));
        matches!(verdict, Ok(Err(rustls::Error::InvalidCertificate(UnknownIssuer | BadSignature))))
    }

    fn own(&self) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>), CredentialError> {
        let certificate = CertificateDer::from_pem_slice(self.certificate.as_bytes())?;
        Ok((vec![certificate], PrivateKeyDer::from_pem_slice(self.key.as_bytes())?))
    }

    fn roots(&self) -> Result<RootCertStore, CredentialError> {
        let mut roots = RootCertStore::empty();
        for certificate in CertificateDer::pem_slice_iter(self.authority.as_bytes()) {
            roots.add(certificate?)?;
        }
        Ok(roots)
    }
}

/// The preferred one first.
fn protocols(offers_frames: bool) -> Vec<Vec<u8>> {
    offers_frames.then_some(crate::framed::PROTOCOL_NAME).into_iter().chain([&b"h2"[..]]).map(Vec::from).collect()
}

/// The process's own, if it has chosen one.
fn provider() -> Arc<CryptoProvider> {
    CryptoProvider::get_default().cloned().unwrap_or_else(|| Arc::new(default_crypto()))
}

#[expect(deprecated, reason = "kube's client uses ring, and a second provider would be a second C library to build")]
pub fn default_crypto() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// HTTP clients cannot be made before this.
pub fn install_crypto() {
    default_crypto().install_default().ok();
}

#[derive(Clone)]
pub enum CredentialSource {
    /// Read again for each connection, so that a renewed certificate needs no restart.
    Folder(PathBuf),
    Fixed(Arc<Credentials>),
}

impl CredentialSource {
    pub fn load(&self) -> Result<Arc<Credentials>, CredentialError> {
        match self {
            CredentialSource::Folder(folder) => Credentials::read(folder).map(Arc::new),
            CredentialSource::Fixed(credentials) => Ok(credentials.clone()),
        }
    }
}
