//! What the operator has chosen, and the message rates that follow from it.

use skytick_time::Span;

/// Annexes D, E and F.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transport {
    Udp4,
    Udp6,
    Ethernet,
}

impl Transport {
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp4 => "udp4",
            Self::Udp6 => "udp6",
            Self::Ethernet => "l2",
        }
    }

    /// What follows each message. Over IPv6, a transparent clock needs it to keep the checksum right (annex E.1).
    pub fn padding(self) -> &'static [u8] {
        if self == Self::Udp6 { &[0; 2] } else { &[] }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    /// The delay request-response profile of annex J.3.
    Default,
    /// The media profile of AES67, annex A.
    Aes67,
}

/// Intervals are powers of two, in seconds. These are the defaults of both profiles.
pub(super) const LOG_ANNOUNCE_INTERVAL: i8 = 1;
pub(super) const LOG_MIN_DELAY_REQ_INTERVAL: i8 = 0;
/// A master is gone after this many intervals without an Announce.
pub(super) const ANNOUNCE_RECEIPT_TIMEOUT: u8 = 3;
/// The DiffServ class "expedited forwarding" (RFC 3246).
const DSCP_EF: u8 = 46;

pub(super) fn interval(log_interval: i8) -> Span {
    Span::from_secs_f64(2_f64.powi(log_interval.into()))
}

impl Profile {
    pub fn name(self) -> &'static str {
        match self {
            Self::Default => "default",
            Self::Aes67 => "aes67",
        }
    }

    pub(super) fn log_sync_interval(self) -> i8 {
        match self {
            Self::Default => 0,
            Self::Aes67 => -3,
        }
    }

    /// The DiffServ code point of its packets.
    pub fn dscp(self) -> u8 {
        match self {
            Self::Default => 0,
            Self::Aes67 => DSCP_EF,
        }
    }

    pub(super) fn identity(self) -> [u8; 6] {
        match self {
            Self::Default => [0x00, 0x1B, 0x19, 0x00, 0x01, 0x00],
            Self::Aes67 => [0x00, 0x0B, 0x5E, 0x00, 0x01, 0x00],
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    pub interface: String,
    pub transport: Transport,
    pub profile: Profile,
    pub domain: u8,
    pub priority1: u8,
    pub priority2: u8,
}
