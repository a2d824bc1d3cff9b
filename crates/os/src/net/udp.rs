//! Datagrams in batches, with the times at which they passed and the address that they were sent to.

use std::io;
use std::mem::zeroed;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV6};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::ptr::null_mut;

use libc::{c_int, iovec, mmsghdr, sockaddr_in, sockaddr_in6};

use super::checked;
use super::control::{self, LocalAddress, Messages, SO_TIMESTAMPING_NEW, Stamps};

/// The most datagrams that pass to or from the kernel in one call.
pub const BATCH: usize = 8;
/// What one Ethernet frame carries, after the headers of IPv4 and UDP.
pub const LONGEST_DATAGRAM: usize = 1500 - 20 - 8;

/// The kernel hands back a sent datagram with its link, IP and UDP headers.
const ROOM_FOR_HEADERS: usize = 128;
/// The timestamps, the destination, and either the card or, from the error queue, an error record with an address.
const CONTROL_LEN: usize = 192;
/// "Do not send, only probe the path", from the kernel's socket.h. The C library calls it MSG_PROXY.
const MSG_PROBE: c_int = 0x10;

fn set_option(socket: &impl AsFd, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    let fd = socket.as_fd().as_raw_fd();
    let length = size_of::<c_int>() as libc::socklen_t;
    // SAFETY: the pointer and the length describe `value`, which outlives the call.
    checked(unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), length) }).map(drop)
}

/// Has the kernel stamp what arrives, and what leaves with a [`StampRequest`]. With `hardware`, the card too.
///
/// Every card whose stamps any program has turned on then gives them, so the kernel is asked to name the interface.
pub fn enable_timestamps(socket: &impl AsFd, hardware: bool) -> io::Result<()> {
    let mut flags = libc::SOF_TIMESTAMPING_SOFTWARE | libc::SOF_TIMESTAMPING_RX_SOFTWARE;
    if hardware {
        flags |= libc::SOF_TIMESTAMPING_RAW_HARDWARE | libc::SOF_TIMESTAMPING_RX_HARDWARE;
        flags |= libc::SOF_TIMESTAMPING_OPT_TX_SWHW | libc::SOF_TIMESTAMPING_OPT_PKTINFO;
        // That covers only arrivals. A departure's interface comes with its address (`ip_recv_error` in ip_sockglue.c).
        flags |= libc::SOF_TIMESTAMPING_OPT_CMSG;
        set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1)
            .or_else(|_| set_option(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1))?;
    }
    set_option(socket, libc::SOL_SOCKET, SO_TIMESTAMPING_NEW, flags as c_int)
}

/// Has all that arrives or leaves stamped: by the card with `hardware`, and else by the kernel.
pub fn stamp_every_packet(socket: &impl AsFd, hardware: bool) -> io::Result<()> {
    let mut flags = libc::SOF_TIMESTAMPING_SOFTWARE | libc::SOF_TIMESTAMPING_RX_SOFTWARE;
    if hardware {
        flags |= libc::SOF_TIMESTAMPING_RAW_HARDWARE;
        flags |= libc::SOF_TIMESTAMPING_RX_HARDWARE | libc::SOF_TIMESTAMPING_TX_HARDWARE;
    } else {
        // A compute module's PHY claims each Sync, asked or not (`bcm_ptp_txtstamp`). The kernel then keeps its own stamp
        // back, unless both are wanted (`__skb_tstamp_tx` in skbuff.c).
        flags |= libc::SOF_TIMESTAMPING_TX_SOFTWARE | libc::SOF_TIMESTAMPING_OPT_TX_SWHW;
    }
    set_option(socket, libc::SOL_SOCKET, SO_TIMESTAMPING_NEW, flags as c_int)
}

/// Sets the options of a server's socket that is bound to `address`.
pub fn prepare_to_serve(socket: &impl AsFd, address: SocketAddr) -> io::Result<()> {
    // Replies are never fragmented, whatever a forged ICMP message claims, so no forged fragment can complete one.
    // It also spares the kernel from choosing an IP identifier. A sandbox that lacks the option loses only that.
    let _ = set_option(socket, libc::IPPROTO_IP, libc::IP_MTU_DISCOVER, libc::IP_PMTUDISC_PROBE);
    match address {
        _ if !address.ip().is_unspecified() => Ok(()),
        SocketAddr::V4(_) => set_option(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1),
        SocketAddr::V6(_) => set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1),
    }
}

#[derive(Clone, Copy)]
#[repr(C)]
union Address {
    v4: sockaddr_in,
    v6: sockaddr_in6,
}

impl Address {
    // SAFETY: both forms are plain integers, for which zero is valid.
    const ZERO: Self = unsafe { zeroed() };

    /// Gives the length of the form that it took.
    #[inline]
    fn set(&mut self, address: SocketAddr) -> usize {
        match address {
            SocketAddr::V4(v4) => {
                let sin_addr = libc::in_addr { s_addr: v4.ip().to_bits().to_be() };
                let sin_port = v4.port().to_be();
                self.v4 =
                    sockaddr_in { sin_family: libc::AF_INET as _, sin_port, sin_addr, sin_zero: [0; 8] };
                size_of::<sockaddr_in>()
            }
            SocketAddr::V6(v6) => {
                self.v6 = sockaddr_in6 {
                    sin6_family: libc::AF_INET6 as _,
                    sin6_port: v6.port().to_be(),
                    sin6_flowinfo: 0,
                    sin6_addr: libc::in6_addr { s6_addr: v6.ip().octets() },
                    sin6_scope_id: v6.scope_id(),
                };
                size_of::<sockaddr_in6>()
            }
        }
    }

    #[inline]
    fn get(&self) -> SocketAddr {
        // SAFETY: every byte started as zero, and any value is valid in either form.
        let (v4, v6) = unsafe { (&self.v4, &self.v6) };
        let port = u16::from_be(v4.sin_port);
        match c_int::from(v4.sin_family) {
            libc::AF_INET6 => {
                SocketAddrV6::new(v6.sin6_addr.s6_addr.into(), port, 0, v6.sin6_scope_id).into()
            }
            _ => (Ipv4Addr::from_bits(u32::from_be(v4.sin_addr.s_addr)), port).into(),
        }
    }
}

// SAFETY: these hold integers and pointers, for which zero is valid.
const NO_HEADERS: ([mmsghdr; BATCH], [iovec; BATCH]) = unsafe { zeroed() };

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Queue {
    /// Sleeps until a datagram comes, or the socket is shut down.
    Next,
    /// Only the datagrams that have come already.
    Arrived,
    /// The frames that were sent with a [`StampRequest`], once they have left.
    Departed,
}

#[derive(Clone)]
#[repr(C, align(8))]
struct Slot {
    control: [u8; CONTROL_LEN],
    control_len: usize,
    length: usize,
    from: Address,
    bytes: [u8; LONGEST_DATAGRAM + ROOM_FOR_HEADERS],
}

#[derive(Clone, Copy, Debug)]
pub struct Datagram<'a> {
    /// Empty if it was too long to read.
    pub bytes: &'a [u8],
    pub from: SocketAddr,
    /// Known on a socket that is bound to every address.
    pub to: Option<LocalAddress>,
    pub stamps: Stamps,
}

/// Room for one batch of received datagrams.
pub struct ReceiveBatch(Box<[Slot]>);

impl Default for ReceiveBatch {
    fn default() -> Self {
        let control = [0; CONTROL_LEN];
        let bytes = [0; LONGEST_DATAGRAM + ROOM_FOR_HEADERS];
        Self(vec![Slot { control, control_len: 0, length: 0, from: Address::ZERO, bytes }; BATCH].into())
    }
}

impl ReceiveBatch {
    #[inline]
    pub fn receive<'a, S: AsFd>(
        &'a mut self,
        socket: &S,
        queue: Queue,
    ) -> io::Result<impl ExactSizeIterator<Item = Datagram<'a>> + use<'a, S>> {
        let (flags, room) = match queue {
            Queue::Next => (libc::MSG_WAITFORONE, LONGEST_DATAGRAM),
            Queue::Arrived => (libc::MSG_DONTWAIT, LONGEST_DATAGRAM),
            Queue::Departed => (libc::MSG_DONTWAIT | libc::MSG_ERRQUEUE, LONGEST_DATAGRAM + ROOM_FOR_HEADERS),
        };
        let (mut headers, mut buffers) = NO_HEADERS;
        for ((header, buffer), slot) in headers.iter_mut().zip(&mut buffers).zip(&mut self.0) {
            *buffer = iovec { iov_base: slot.bytes.as_mut_ptr().cast(), iov_len: room };
            let header = &mut header.msg_hdr;
            header.msg_iov = buffer;
            header.msg_iovlen = 1;
            header.msg_name = (&raw mut slot.from).cast();
            header.msg_namelen = size_of::<Address>() as _;
            header.msg_control = slot.control.as_mut_ptr().cast();
            header.msg_controllen = CONTROL_LEN as _;
        }
        let fd = socket.as_fd().as_raw_fd();
        // SAFETY: each of the BATCH headers points at buffers of the stated lengths, which outlive the call.
        let count =
            checked(unsafe { libc::recvmmsg(fd, headers.as_mut_ptr(), BATCH as _, flags as _, null_mut()) })?;
        for (header, slot) in headers.iter().zip(&mut self.0).take(count) {
            let is_whole = header.msg_hdr.msg_flags & libc::MSG_TRUNC == 0;
            slot.length = if is_whole { header.msg_len as usize } else { 0 };
            slot.control_len = header.msg_hdr.msg_controllen as _;
        }
        Ok(self.0[..count].iter().map(|slot| {
            let (stamps, to) = control::parse(&slot.control[..slot.control_len]);
            Datagram { bytes: &slot.bytes[..slot.length], from: slot.from.get(), to, stamps }
        }))
    }
}

/// Who is to report a datagram's departure, through [`Queue::Departed`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StampRequest {
    Nobody,
    Kernel,
    KernelAndCard,
}

#[derive(Clone, Copy, Debug)]
pub struct Outgoing<'a> {
    pub bytes: &'a [u8],
    pub to: SocketAddr,
    pub from: Option<LocalAddress>,
    pub stamp: StampRequest,
}

/// Sends up to a batch without waiting. Gives how many went before the first that failed, or that one's error.
#[inline]
pub fn send<'a>(socket: &impl AsFd, datagrams: impl IntoIterator<Item = Outgoing<'a>>) -> io::Result<usize> {
    send_with(socket.as_fd(), &mut datagrams.into_iter(), 0)
}

/// Takes the kernel through finding a route, and sends nothing. After a sleep, that brings the code and data
/// back into the caches, so that the datagram which follows leaves sooner and more evenly.
#[inline]
pub fn warm_send_path(socket: &impl AsFd, to: SocketAddr, from: Option<LocalAddress>) {
    let nothing = Outgoing { bytes: &[], to, from, stamp: StampRequest::Kernel };
    // The real attempt meets the same error.
    let _ = send_with(socket.as_fd(), &mut [nothing].into_iter(), MSG_PROBE);
}

/// One copy serves both callers, so that `warm_send_path` warms it too.
#[inline(never)]
fn send_with(
    socket: BorrowedFd,
    datagrams: &mut dyn Iterator<Item = Outgoing>,
    flags: c_int,
) -> io::Result<usize> {
    let (mut headers, mut buffers) = NO_HEADERS;
    let mut extras = [(Address::ZERO, Messages::NONE); BATCH];
    let mut count = 0;
    for (((header, buffer), (to, messages)), datagram) in
        headers.iter_mut().zip(&mut buffers).zip(&mut extras).zip(datagrams)
    {
        if let Some(local) = datagram.from {
            messages.send_from(local);
        }
        match datagram.stamp {
            StampRequest::Nobody => {}
            StampRequest::Kernel => messages.ask_for_timestamps(libc::SOF_TIMESTAMPING_TX_SOFTWARE),
            StampRequest::KernelAndCard => {
                messages.ask_for_timestamps(
                    libc::SOF_TIMESTAMPING_TX_SOFTWARE | libc::SOF_TIMESTAMPING_TX_HARDWARE,
                );
            }
        }
        *buffer =
            iovec { iov_base: datagram.bytes.as_ptr().cast_mut().cast(), iov_len: datagram.bytes.len() };
        let header = &mut header.msg_hdr;
        let control = messages.bytes();
        header.msg_iov = buffer;
        header.msg_iovlen = 1;
        header.msg_namelen = to.set(datagram.to) as _;
        header.msg_name = (&raw mut *to).cast();
        header.msg_control = control.as_ptr().cast_mut().cast();
        header.msg_controllen = control.len() as _;
        count += 1;
    }
    let fd = socket.as_raw_fd();
    let flags = flags | libc::MSG_DONTWAIT;
    // SAFETY: the first `count` headers point at buffers of the stated lengths, which outlive the call. The
    // kernel only reads those buffers.
    checked(unsafe { libc::sendmmsg(fd, headers.as_mut_ptr(), count, flags as _) })
}
