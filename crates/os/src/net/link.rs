//! An interface's link layer: its address, its carrier, and sockets for whole Ethernet frames (packet(7)).

use std::io;
use std::mem::zeroed;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};

use super::checked;
use super::ethtool::{ask, request_about};
use super::interfaces::addresses;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    pub index: u32,
    pub mac: [u8; 6],
    pub is_up: bool,
    /// Whether it is up, and has a carrier.
    pub is_running: bool,
}

impl Link {
    /// Unlike sysfs, this answers for the caller's own network namespace.
    pub fn of(interface: &str) -> io::Result<Self> {
        let get = |request: libc::c_ulong| {
            let mut message = request_about(interface);
            // SAFETY: the three requests below answer within the message itself.
            unsafe { ask(request, &mut message) }.map(|()| message.ifr_ifru)
        };
        let index = get(libc::SIOCGIFINDEX as _)?;
        let address = get(libc::SIOCGIFHWADDR as _)?;
        let flags = get(libc::SIOCGIFFLAGS as _)?;
        // SAFETY: each is read as what its request writes, and any bytes are valid as integers.
        let (index, address, flags) = unsafe { (index.ifru_ifindex, address.ifru_hwaddr, flags.ifru_flags) };
        Ok(Self {
            index: index.cast_unsigned(),
            mac: std::array::from_fn(|octet| address.sa_data[octet].to_ne_bytes()[0]),
            is_up: libc::c_int::from(flags) & libc::IFF_UP != 0,
            is_running: libc::c_int::from(flags) & libc::IFF_RUNNING != 0,
        })
    }

    /// The bridge of which the interface is a port.
    pub fn bridge_of(interface: &str) -> Option<String> {
        let bridge = std::fs::read_link(format!("/sys/class/net/{interface}/brport/bridge")).ok()?;
        Some(bridge.file_name()?.to_string_lossy().into_owned())
    }

    /// Whether it has an IPv4 address. The kernel's list includes those with a label, such as `eth0:1`.
    pub fn has_ipv4_address(interface: &str) -> io::Result<bool> {
        let is_its_label = |label: &str| label.split(':').next() == Some(interface);
        Ok(addresses()?.iter().any(|it| it.subnet.addr().is_ipv4() && is_its_label(&it.label)))
    }

    /// A socket that sends whole frames, and receives those of `ether_type`. With zero it receives none.
    pub fn packet_socket(&self, ether_type: u16) -> io::Result<Socket> {
        let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
        // SAFETY: it holds only integers, for which zero is valid.
        let mut address: libc::sockaddr_ll = unsafe { zeroed() };
        address.sll_family = libc::AF_PACKET as _;
        address.sll_protocol = ether_type.to_be();
        address.sll_ifindex = self.index.cast_signed();
        let length = size_of_val(&address) as libc::socklen_t;
        // SAFETY: the pointer and the length describe `address`, which outlives the call.
        checked(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), length) })?;
        Ok(socket)
    }

    /// Has the card pass on frames that are sent to `group`, for as long as the packet socket is open.
    pub fn join(&self, socket: &Socket, group: [u8; 6]) -> io::Result<()> {
        let mut membership = libc::packet_mreq {
            mr_ifindex: self.index.cast_signed(),
            mr_type: libc::PACKET_MR_MULTICAST as _,
            mr_alen: group.len() as _,
            mr_address: [0; 8],
        };
        membership.mr_address[..group.len()].copy_from_slice(&group);
        let value = (&raw const membership).cast();
        let length = size_of_val(&membership) as libc::socklen_t;
        let fd = socket.as_raw_fd();
        // SAFETY: the pointer and the length describe `membership`, which outlives the call.
        checked(unsafe { libc::setsockopt(fd, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, value, length) })
            .map(drop)
    }
}
