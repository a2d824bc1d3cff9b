//! The port's two sockets, over UDP or straight on Ethernet (IEEE 1588-2008, annexes D, E and F).

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use skytick_os::net::link::Link;
use skytick_os::net::{Datagram, prepare_to_serve};
use skytick_ptp::{Destination, Settings, Transmit, Transport};
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use super::error::LinkError;

const EVENT_PORT: u16 = 319;
const GENERAL_PORT: u16 = 320;
const GROUP_V4: Ipv4Addr = Ipv4Addr::new(224, 0, 1, 129);
const GROUP_V6: Ipv6Addr = Ipv6Addr::new(0xFF0E, 0, 0, 0, 0, 0, 0, 0x181);
const GROUP_MAC: [u8; 6] = [0x01, 0x1B, 0x19, 0, 0, 0];
const ETHER_TYPE: u16 = 0x88F7;
/// Multicast has this limit by default, so every slave is on the link. With it, no forged request aims an answer beyond.
const HOPS: u32 = 1;

/// Who has sent a message.
#[derive(Clone, Copy, Debug)]
pub enum Peer {
    Udp(SocketAddr),
    Ethernet([u8; 6]),
}

/// A message without the transport's headers.
pub struct Unwrapped<'a> {
    pub bytes: &'a [u8],
    pub from: Peer,
    pub is_unicast: bool,
}

pub struct Sockets {
    /// Its packets are stamped. On Ethernet it receives every message.
    pub event: Socket,
    pub general: Socket,
    pub link: Link,
    transport: Transport,
}

/// The link of an interface through which slaves can be reached and heard.
pub fn usable_link(settings: &Settings) -> Result<Link, LinkError> {
    let interface = &settings.interface;
    let link = running_link(interface)?;
    // `br_handle_frame` in br_input.c passes each frame up as the bridge's own, past a socket that is bound to the port.
    if let Some(bridge) = Link::bridge_of(interface) {
        return Err(LinkError::Bridged { interface: interface.clone(), bridge });
    }
    // IPv4 would send all the same, from 0.0.0.0 or from another link's address. IPv6 gives an error.
    if settings.transport == Transport::Udp4 && matches!(Link::has_ipv4_address(interface), Ok(false)) {
        return Err(LinkError::NoAddress(interface.clone()));
    }
    Ok(link)
}

fn running_link(interface: &str) -> Result<Link, LinkError> {
    match Link::of(interface) {
        Ok(link) if link.is_running => Ok(link),
        Ok(_) => Err(LinkError::NoCarrier(interface.into())),
        Err(error) if error.raw_os_error() == Some(libc::ENODEV) => {
            Err(LinkError::NoInterface(interface.into()))
        }
        Err(error) => Err(LinkError::Unusable(interface.into(), error)),
    }
}

impl Sockets {
    pub fn open(settings: &Settings) -> Result<Self, LinkError> {
        let link = usable_link(settings)?;
        let transport = settings.transport;
        let opened = match transport {
            Transport::Ethernet => open_ethernet(link),
            Transport::Udp4 | Transport::Udp6 => open_udp(settings, link, EVENT_PORT)
                .and_then(|event| Ok((event, open_udp(settings, link, GENERAL_PORT)?))),
        };
        let (event, general) = opened.map_err(|error| explain(settings, error))?;
        Ok(Self { event, general, link, transport })
    }

    /// Nothing for a frame that is meant for another machine.
    pub fn unwrap<'a>(&self, datagram: &Datagram<'a>) -> Option<Unwrapped<'a>> {
        if self.transport != Transport::Ethernet {
            let is_unicast = datagram.to.is_some_and(|to| !to.address.is_multicast());
            return Some(Unwrapped { bytes: datagram.bytes, from: Peer::Udp(datagram.from), is_unicast });
        }
        let (&to, rest) = datagram.bytes.split_first_chunk()?;
        let (&from, rest) = rest.split_first_chunk()?;
        let bytes = rest.strip_prefix(&ETHER_TYPE.to_be_bytes())?;
        let is_unicast = to == self.link.mac;
        (is_unicast || to == GROUP_MAC).then_some(Unwrapped { bytes, from: Peer::Ethernet(from), is_unicast })
    }

    /// Sends without waiting. `sender` is that of the request, if this is an answer.
    pub fn send(&self, transmit: &Transmit, sender: Option<Peer>) -> io::Result<()> {
        let socket = if transmit.to == Destination::EventGroup { &self.event } else { &self.general };
        let to = match (transmit.to, sender) {
            (Destination::EventGroup, _) => self.group(EVENT_PORT),
            (Destination::GeneralGroup, _) | (_, None) => self.group(GENERAL_PORT),
            (Destination::SendersGeneralPort, Some(Peer::Udp(mut address))) => {
                address.set_port(GENERAL_PORT);
                Peer::Udp(address)
            }
            (_, Some(sender)) => sender,
        };
        let message = &transmit.bytes[..];
        let sent = match to {
            Peer::Udp(to) => socket.send_to(&[message, self.transport.padding()].concat(), &to.into()),
            Peer::Ethernet(to) => {
                socket.send(&[&to, &self.link.mac, &ETHER_TYPE.to_be_bytes()[..], message].concat())
            }
        };
        sent.map(drop)
    }

    fn group(&self, port: u16) -> Peer {
        match self.transport {
            Transport::Udp4 => Peer::Udp((GROUP_V4, port).into()),
            Transport::Udp6 => Peer::Udp((GROUP_V6, port).into()),
            Transport::Ethernet => Peer::Ethernet(GROUP_MAC),
        }
    }
}

fn open_udp(settings: &Settings, link: Link, port: u16) -> io::Result<Socket> {
    let is_v4 = settings.transport == Transport::Udp4;
    let any: IpAddr = if is_v4 { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let address = SocketAddr::new(any, port);
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    socket.bind_device(Some(settings.interface.as_bytes()))?;
    if is_v4 {
        socket.join_multicast_v4_n(&GROUP_V4, &InterfaceIndexOrAddress::Index(link.index))?;
        socket.set_multicast_loop_v4(false)?;
        socket.set_ttl_v4(HOPS)?;
        socket.set_tos_v4(u32::from(settings.profile.dscp()) << 2)?;
    } else {
        socket.set_only_v6(true)?;
        socket.join_multicast_v6(&GROUP_V6, link.index)?;
        socket.set_multicast_if_v6(link.index)?;
        socket.set_multicast_loop_v6(false)?;
        socket.set_unicast_hops_v6(HOPS)?;
    }
    prepare_to_serve(&socket, address)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

fn open_ethernet(link: Link) -> io::Result<(Socket, Socket)> {
    let event = link.packet_socket(ETHER_TYPE)?;
    let general = link.packet_socket(0)?;
    link.join(&event, GROUP_MAC)?;
    event.set_nonblocking(true)?;
    general.set_nonblocking(true)?;
    Ok((event, general))
}

fn explain(settings: &Settings, error: io::Error) -> LinkError {
    let interface = settings.interface.clone();
    // systemd's RestrictAddressFamilies= answers that the family is not supported.
    let is_forbidden =
        error.kind() == ErrorKind::PermissionDenied || error.raw_os_error() == Some(libc::EAFNOSUPPORT);
    match error.kind() {
        _ if is_forbidden && settings.transport == Transport::Ethernet => LinkError::NoRawSockets(interface),
        ErrorKind::PermissionDenied => LinkError::NoLowPorts(interface),
        ErrorKind::AddrInUse => LinkError::PortsTaken(interface),
        _ => LinkError::Unusable(interface, error),
    }
}
