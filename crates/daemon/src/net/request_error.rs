//! The ways in which asking another server can fail.

use std::io::{self, ErrorKind};
use std::net::{Ipv6Addr, SocketAddr};

use skytick_ntp::nts::exchange::ResponseError;

use super::trust;

/// Why a look-up, a key exchange or a request has failed.
#[derive(Debug, thiserror::Error)]
pub(super) enum RequestError {
    #[error("cannot look up {0}: {reason}", reason = resolver_reason(.1))]
    LookUp(String, io::Error),
    #[error("this machine has no interface {0}; `ip link` lists them")]
    NoInterface(String),
    #[error("{0} is link-local, so it needs its interface, as in {0}%eth0")]
    NoZone(Ipv6Addr),
    #[error("nothing listens at {0}")]
    Refused(SocketAddr),
    #[error("cannot reach {0}: {1}")]
    Unreachable(SocketAddr, io::Error),
    #[error("that is this server's own address")]
    OwnAddress,
    #[error("no answer from {0}; is its TCP port open?")]
    KeyExchangeTimedOut(SocketAddr),
    #[error("it is not set up for NTS")]
    NotConfigured,
    #[error("this system has no root certificates; install ca-certificates, or name a file of roots")]
    NoRoots,
    #[error("its name cannot be the name in a certificate")]
    UnfitName,
    #[error("{}", trust::explain(.0))]
    Tls(io::Error),
    #[error(transparent)]
    Cryptography(#[from] rustls::Error),
    #[error("{0} speaks TLS but not NTS")]
    NotNts(SocketAddr),
    #[error(transparent)]
    Response(#[from] ResponseError),
    #[error("the server sends us to {0}, which has no address")]
    NoAddress(String),
}

impl RequestError {
    pub fn of_look_up(host: &str, error: io::Error) -> Self {
        match host.split_once('%') {
            Some((_, zone)) => Self::NoInterface(zone.into()),
            None => Self::LookUp(host.into(), error),
        }
    }

    pub fn of_socket(address: SocketAddr, error: io::Error) -> Self {
        match (address, error.kind()) {
            (_, ErrorKind::ConnectionRefused) => Self::Refused(address),
            (SocketAddr::V6(v6), _) if v6.ip().is_unicast_link_local() && v6.scope_id() == 0 => {
                Self::NoZone(*v6.ip())
            }
            _ => Self::Unreachable(address, error),
        }
    }
}

/// The C library's reason, without the words that Rust's puts before it.
fn resolver_reason(error: &io::Error) -> String {
    error.to_string().rsplit(": ").next().unwrap_or_default().into()
}
