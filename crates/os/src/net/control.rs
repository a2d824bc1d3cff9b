//! Control messages, which travel beside a datagram (cmsg(3)). They are read and written as bytes.

use std::net::{IpAddr, Ipv6Addr};

use libc::c_int;
use skytick_time::{Span, UnixTime};

/// The option and message whose seconds have 64 bits on every machine, since Linux 5.1. The older one ends in
/// 2038 on 32-bit ARM.
pub const SO_TIMESTAMPING_NEW: c_int = 65;
/// Asking for one datagram's timestamp involves no time, and only recent kernels take the new name for it.
const SO_TIMESTAMPING_OLD: c_int = 37;
const SCM_TIMESTAMPING_PKTINFO: c_int = 58;

/// A header is the message's length in a word, then its level and its type. Messages start on words.
const WORD: usize = size_of::<usize>();
const HEADER_LEN: usize = WORD + 2 * size_of::<c_int>();

/// When a datagram passed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamps {
    pub kernel: Option<UnixTime>,
    /// On the network card's own clock.
    pub hardware: Option<Span>,
    /// The index of the interface that it passed, or zero if the kernel has not said.
    pub interface: u32,
}

/// The address that a datagram was sent to, in the family of the socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LocalAddress {
    pub address: IpAddr,
    /// Set only for a link-local address, which means nothing without it.
    interface: u32,
}

impl From<IpAddr> for LocalAddress {
    fn from(address: IpAddr) -> Self {
        Self { address, interface: 0 }
    }
}

#[inline]
pub fn parse(mut bytes: &[u8]) -> (Stamps, Option<LocalAddress>) {
    let mut stamps = Stamps::default();
    let mut local = None;
    let mut stamping_card = 0;
    while let Some((level, kind, data)) = next(&mut bytes) {
        match (level, kind) {
            (libc::SOL_SOCKET, SO_TIMESTAMPING_NEW) => {
                // Three times, of seconds and nanoseconds: the kernel's, an unused one, and the card's.
                if let ([kernel_s, kernel_ns, _, _, card_s, card_ns], _) = data.as_chunks() {
                    stamps.kernel = time(*kernel_s, *kernel_ns).map(|time| UnixTime::default() + time);
                    stamps.hardware = time(*card_s, *card_ns);
                }
            }
            (libc::SOL_SOCKET, SCM_TIMESTAMPING_PKTINFO) => {
                stamping_card = data.first_chunk().copied().map_or(0, u32::from_ne_bytes);
            }
            (libc::IPPROTO_IP, libc::IP_PKTINFO) => {
                if let ([interface, _route, destination], _) = data.as_chunks::<4>() {
                    stamps.interface = u32::from_ne_bytes(*interface);
                    local = Some(IpAddr::from(*destination).into());
                }
            }
            (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
                if let Some((&address, &[i0, i1, i2, i3])) = data.split_first_chunk::<16>() {
                    let address = Ipv6Addr::from(address);
                    stamps.interface = u32::from_ne_bytes([i0, i1, i2, i3]);
                    let interface = if address.is_unicast_link_local() { stamps.interface } else { 0 };
                    local = Some(LocalAddress { address: address.into(), interface });
                }
            }
            _ => {}
        }
    }
    // This names the card under a bridge or a bond. It is zero for a driver without NAPI (`put_ts_pktinfo` in net/socket.c).
    if stamping_card != 0 {
        stamps.interface = stamping_card;
    }
    (stamps, local)
}

#[inline]
fn next<'a>(bytes: &mut &'a [u8]) -> Option<(c_int, c_int, &'a [u8])> {
    let (length, rest) = bytes.split_first_chunk::<WORD>()?;
    let (level, rest) = rest.split_first_chunk()?;
    let kind = rest.first_chunk()?;
    let length = usize::from_ne_bytes(*length);
    let data = bytes.get(HEADER_LEN..length)?;
    *bytes = bytes.get(length.next_multiple_of(WORD)..).unwrap_or_default();
    Some((c_int::from_ne_bytes(*level), c_int::from_ne_bytes(*kind), data))
}

#[inline]
fn time(seconds: [u8; 8], nanos: [u8; 8]) -> Option<Span> {
    let time = Span::from_secs(i64::from_ne_bytes(seconds)) + Span::from_nanos(i64::from_ne_bytes(nanos));
    (time != Span::ZERO).then_some(time)
}

/// The messages for one outgoing datagram: room for a source address and a request for timestamps.
#[derive(Clone, Copy)]
#[repr(C, align(8))]
pub struct Messages {
    bytes: [u8; 64],
    length: usize,
}

impl Messages {
    pub const NONE: Self = Self { bytes: [0; 64], length: 0 };

    #[inline]
    fn push(&mut self, level: c_int, kind: c_int, data: &[[u8; 4]]) {
        let data = data.as_flattened();
        let message = &mut self.bytes[self.length..];
        message[..WORD].copy_from_slice(&(HEADER_LEN + data.len()).to_ne_bytes());
        message[WORD..HEADER_LEN].copy_from_slice([level.to_ne_bytes(), kind.to_ne_bytes()].as_flattened());
        message[HEADER_LEN..][..data.len()].copy_from_slice(data);
        self.length += (HEADER_LEN + data.len()).next_multiple_of(WORD);
    }

    #[inline]
    pub fn send_from(&mut self, local: LocalAddress) {
        let interface = local.interface.to_ne_bytes();
        match local.address {
            IpAddr::V4(v4) => {
                self.push(libc::IPPROTO_IP, libc::IP_PKTINFO, &[interface, v4.octets(), [0; 4]])
            }
            IpAddr::V6(v6) => {
                let mut info = [interface; 5];
                info.as_flattened_mut()[..16].copy_from_slice(&v6.octets());
                self.push(libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, &info);
            }
        }
    }

    #[inline]
    pub fn ask_for_timestamps(&mut self, flags: u32) {
        self.push(libc::SOL_SOCKET, SO_TIMESTAMPING_OLD, &[flags.to_ne_bytes()]);
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_header_has_the_size_of_the_kernels() {
        assert_eq!(HEADER_LEN, size_of::<libc::cmsghdr>());
    }

    #[test]
    fn the_card_that_stamped_a_datagram_counts_before_the_bridge_that_it_passed() {
        for (card, interface) in [(3_u32, 3), (0, 7)] {
            let mut messages = Messages::NONE;
            messages.push(
                libc::SOL_SOCKET,
                SCM_TIMESTAMPING_PKTINFO,
                &[card, 90, 0, 0].map(u32::to_ne_bytes),
            );
            messages.push(libc::IPPROTO_IP, libc::IP_PKTINFO, &[7, 0, 0].map(u32::to_ne_bytes));
            assert_eq!(parse(messages.bytes()).0.interface, interface);
        }
    }

    #[test]
    fn a_cards_timestamp_and_one_after_2038_are_read() {
        let times = [5_000_000_000_i64, 7, 0, 0, 12, 34].map(i64::to_ne_bytes);
        let mut messages = Messages::NONE;
        messages.push(libc::SOL_SOCKET, SO_TIMESTAMPING_NEW, times.as_flattened().as_chunks().0);
        let kernel = Some(UnixTime::from_nanos(5_000_000_000_000_000_007));
        assert_eq!(
            parse(messages.bytes()),
            (Stamps { kernel, hardware: Some(Span::from_nanos(12_000_000_034)), interface: 0 }, None)
        );
        for cut in 0..messages.length {
            assert_eq!(parse(&messages.bytes[..cut]), (Stamps::default(), None));
        }
    }
}
