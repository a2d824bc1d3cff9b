//! What can keep the PTP port from its interface, or from the card's timestamps.

use std::io;

use skytick_os::net::NicError;

/// Each has the name of the interface.
#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("there is no interface {0}; `ip link` lists them")]
    NoInterface(String),
    #[error("{0} is down, or has no carrier; check its cable")]
    NoCarrier(String),
    #[error(
        "{0} has no IPv4 address, so slaves would drop its messages; give it one, or name the interface that has it under [ptp]"
    )]
    NoAddress(String),
    #[error(
        "{interface} is a port of the bridge {bridge}, which takes the slaves' requests; \
         set interface = \"{bridge}\" under [ptp], or take {interface} out of the bridge"
    )]
    Bridged { interface: String, bridge: String },
    #[error("{0} has been replaced, or has another address now")]
    Changed(String),
    #[error(
        "skytick may not send Ethernet frames on {0}; give the service CAP_NET_RAW and AF_PACKET, as ptp.md shows"
    )]
    NoRawSockets(String),
    #[error("skytick may not use UDP ports 319 and 320 on {0}; give the service CAP_NET_BIND_SERVICE")]
    NoLowPorts(String),
    #[error("another program has UDP port 319 or 320 on {0}; stop ptp4l or ptpd")]
    PortsTaken(String),
    #[error("cannot use {0}: {1}")]
    Unusable(String, io::Error),
    #[error(
        "cannot send on {0}: {1}; check that it has an address, and that no firewall stops UDP ports 319 and 320"
    )]
    CannotSend(String, io::Error),
    #[error("the driver of {0} does not say when a packet leaves; use another interface")]
    NoDepartures(String),
}

impl LinkError {
    pub fn shows_only_on_sending(&self) -> bool {
        matches!(self, Self::CannotSend(..) | Self::NoDepartures(_))
    }
}

/// Why a card that has hardware timestamps gives none that can be used.
#[derive(Debug, thiserror::Error)]
pub enum CardFault {
    #[error(transparent)]
    Nic(#[from] NicError),
    #[error("{0} does not stamp the packets that it sends; check that no other program changes its settings")]
    NoDepartures(String),
    #[error("the clock of {0} does not run steadily; stop any ptp4l, phc2sys or ts2phc that steers it")]
    Unsteady(String),
}
