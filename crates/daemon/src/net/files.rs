//! Keys and certificates, from the files that the configuration names.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use skytick_config::{Config, network};
use skytick_ntp::{KeyFileError, Keys};
use skytick_os::files::read_small;
use skytick_text as text;

use super::algorithms::USABLE_KEYS;

/// Why a key or a certificate cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum CredentialError {
    #[error("cannot read the {what} {}: {cause}; {}", path.display(), remedy(cause))]
    Unreadable { what: &'static str, path: PathBuf, cause: io::Error },
    #[error("{}, {fault}", path.display())]
    KeyFile { path: PathBuf, fault: KeyFileError },
    #[error("{} has no key {id}, which {user} needs", path.display())]
    MissingKey { path: PathBuf, id: u32, user: String },
    #[error("{} holds no whole certificate; give a PEM file, with \"BEGIN CERTIFICATE\"", .0.display())]
    NoCertificate(PathBuf),
    #[error("no certificate in {} can be read", .0.display())]
    NoRoot(PathBuf),
    #[error("{} holds no private key; give a PEM file that has no passphrase", .0.display())]
    NoPrivateKey(PathBuf),
    #[error("the key in {} does not belong to the first certificate in {}", key.display(), certificate.display())]
    KeyMismatch { certificate: PathBuf, key: PathBuf },
    #[error("the key in {} is {kind}; make one that is {USABLE_KEYS}", path.display())]
    UnsupportedKey { path: PathBuf, kind: &'static str },
    #[error("the first certificate in {} is malformed, or older than X.509 version 3; make a new one", .0.display())]
    MalformedCertificate(PathBuf),
}

impl CredentialError {
    pub fn is_permission_denied(&self) -> bool {
        matches!(self, Self::Unreadable { cause, .. } if cause.kind() == ErrorKind::PermissionDenied)
    }
}

fn remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        ErrorKind::PermissionDenied => "let the user that runs skytick read it",
        _ => "check its path",
    }
}

fn read_text(path: &Path) -> io::Result<String> {
    read_small(path).map(|bytes| text::decode(&bytes))
}

fn read(what: &'static str, path: &Path) -> Result<String, CredentialError> {
    read_text(path).map_err(|cause| CredentialError::Unreadable { what, path: path.into(), cause })
}

/// The symmetric keys, of which there are none without `[keys]`.
pub fn load_keys(config: &Config) -> Result<Keys, CredentialError> {
    let Some(network::Keys { file }) = &config.keys else { return Ok(Keys::default()) };
    Keys::parse(&read("key file", file)?)
        .map_err(|fault| CredentialError::KeyFile { path: file.clone(), fault })
}

pub fn warn_if_public(path: &Path) {
    if fs::metadata(path).is_ok_and(|metadata| metadata.permissions().mode() & 0o004 != 0) {
        tracing::warn!("every user can read the secrets in {0}; run: chmod o-r {0}", path.display());
    }
}

pub fn load_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, CredentialError> {
    let text = read("certificate", path)?;
    let certificates = CertificateDer::pem_slice_iter(text.as_bytes()).collect::<Result<Vec<_>, _>>();
    certificates
        .ok()
        .filter(|certificates| !certificates.is_empty())
        .ok_or_else(|| CredentialError::NoCertificate(path.into()))
}

pub fn load_private_key(path: &Path) -> Result<PrivateKeyDer<'static>, CredentialError> {
    let text = read("private key", path)?;
    PrivateKeyDer::from_pem_slice(text.as_bytes()).map_err(|_| CredentialError::NoPrivateKey(path.into()))
}
