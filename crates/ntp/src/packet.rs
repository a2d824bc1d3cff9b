//! The 48-byte header that starts every NTP packet (RFC 5905, section 7.3).

use skytick_time::{NtpTimestamp, Span};

use super::{HIGHEST_STRATUM, UNKNOWN_DISPERSION};

pub const PORT: u16 = 123;
pub const HEADER_LEN: usize = 48;
/// What one Ethernet frame carries over IPv4. Anything longer came in fragments, and is not read.
pub const LONGEST_PACKET: usize = 1472;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LeapIndicator {
    #[default]
    None = 0,
    Insert = 1,
    Delete = 2,
    Unsynchronised = 3,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    /// Version 1 had no modes, and left these bits zero.
    #[default]
    Reserved = 0,
    SymmetricActive = 1,
    SymmetricPassive = 2,
    Client = 3,
    Server = 4,
    Broadcast = 5,
    Control = 6,
    Private = 7,
}

/// Seconds with sixteen binary places, so in steps of 15 us.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Short(pub u32);

impl Short {
    /// The least value that is not below `span`. It stops at nine hours, since some clients read the top bit as a sign.
    pub fn covering(span: Span) -> Self {
        let nanos = span.clamp(Span::ZERO, Span::from_secs(i16::MAX.into())).nanos().unsigned_abs();
        Self((nanos << 16).div_ceil(1_000_000_000) as u32)
    }

    /// Rounded up, as these are error bounds.
    pub fn span(self) -> Span {
        Span::from_nanos((u64::from(self.0) * 1_000_000_000).div_ceil(1 << 16) as i64)
    }
}

/// A Kiss-o'-Death code: the reference id of a reply with stratum 0 (RFC 5905, section 7.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kiss(pub [u8; 4]);

impl Kiss {
    pub const RATE: Self = Self(*b"RATE");
    pub const DENY: Self = Self(*b"DENY");
    pub const RESTRICTED: Self = Self(*b"RSTR");
    /// The server could not use the NTS cookie (RFC 8915, section 5.7).
    pub const NTS_REFUSED: Self = Self(*b"NTSN");
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Packet {
    pub leap: LeapIndicator,
    pub version: u8,
    pub mode: Mode,
    pub stratum: u8,
    /// The interval between requests, as a power of two in seconds.
    pub poll: i8,
    /// The time that it takes to read the clock, as a power of two in seconds.
    pub precision: i8,
    pub root_delay: Short,
    pub root_dispersion: Short,
    pub reference_id: [u8; 4],
    pub reference: NtpTimestamp,
    pub origin: NtpTimestamp,
    pub receive: NtpTimestamp,
    pub transmit: NtpTimestamp,
}

impl Packet {
    /// Reads the header of a datagram, if it is long enough to have one.
    #[inline]
    pub fn parse(datagram: &[u8]) -> Option<Self> {
        use {LeapIndicator as L, Mode as M};
        const LEAPS: [L; 4] = [L::None, L::Insert, L::Delete, L::Unsynchronised];
        #[rustfmt::skip]
        const MODES: [M; 8] = [
            M::Reserved, M::SymmetricActive, M::SymmetricPassive, M::Client,
            M::Server, M::Broadcast, M::Control, M::Private,
        ];
        let header = datagram.first_chunk::<HEADER_LEN>()?;
        let words = header.as_chunks::<4>().0;
        let stamps = header.as_chunks::<8>().0;
        let stamp = |index: usize| NtpTimestamp(u64::from_be_bytes(stamps[index]));
        Some(Self {
            leap: LEAPS[usize::from(header[0] >> 6)],
            version: header[0] >> 3 & 7,
            mode: MODES[usize::from(header[0] & 7)],
            stratum: header[1],
            poll: header[2] as i8,
            precision: header[3] as i8,
            root_delay: Short(u32::from_be_bytes(words[1])),
            root_dispersion: Short(u32::from_be_bytes(words[2])),
            reference_id: words[3],
            reference: stamp(2),
            origin: stamp(3),
            receive: stamp(4),
            transmit: stamp(5),
        })
    }

    #[inline]
    pub fn to_bytes(self) -> [u8; HEADER_LEN] {
        let mut header = [0; HEADER_LEN];
        let first = (self.leap as u8) << 6 | (self.version & 7) << 3 | self.mode as u8;
        header.as_chunks_mut().0[..4].copy_from_slice(&[
            [first, self.stratum, self.poll as u8, self.precision as u8],
            self.root_delay.0.to_be_bytes(),
            self.root_dispersion.0.to_be_bytes(),
            self.reference_id,
        ]);
        let stamps = [self.reference, self.origin, self.receive, self.transmit];
        header.as_chunks_mut().0[2..].copy_from_slice(&stamps.map(|stamp| stamp.0.to_be_bytes()));
        header
    }

    /// Whether the sender claims to have the time.
    pub fn is_synchronised(&self) -> bool {
        self.leap != LeapIndicator::Unsynchronised
            && (1..=HIGHEST_STRATUM).contains(&self.stratum)
            && self.root_distance() < UNKNOWN_DISPERSION
    }

    /// The sender's own error bound.
    pub fn root_distance(&self) -> Span {
        self.root_delay.span() / 2 + self.root_dispersion.span()
    }

    /// The reference id as people write it: a name at stratum 1, and above that an address or a digest of one.
    pub fn reference_name(&self) -> String {
        let name = self.reference_id.split(|&byte| byte == 0).next().unwrap_or_default();
        if self.stratum <= 1 && !name.is_empty() && name.iter().all(|byte| (b' '..=b'~').contains(byte)) {
            String::from_utf8_lossy(name).trim().into()
        } else {
            std::net::Ipv4Addr::from(self.reference_id).to_string()
        }
    }

    pub fn kiss(&self) -> Option<Kiss> {
        (self.stratum == 0).then_some(Kiss(self.reference_id))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn each_field_is_where_the_standard_puts_it() {
        let bytes = hex::decode(concat!(
            "640206e9",
            "00018000",
            "00000001",
            "c0000201",
            "0000000100000002",
            "0000000300000004",
            "0000000500000006",
            "0000000700000008"
        ));
        let packet = Packet::parse(&bytes.unwrap()).unwrap();
        assert_eq!((packet.leap, packet.version, packet.mode), (LeapIndicator::Insert, 4, Mode::Server));
        assert_eq!((packet.stratum, packet.poll, packet.precision), (2, 6, -23));
        assert_eq!(packet.root_distance(), Span::from_nanos(750_015_259));
        assert_eq!(packet.reference_id, [192, 0, 2, 1]);
        let stamps = [packet.reference, packet.origin, packet.receive, packet.transmit];
        assert_eq!(stamps.map(|stamp| stamp.0), [1 << 32 | 2, 3 << 32 | 4, 5 << 32 | 6, 7 << 32 | 8]);
        assert_eq!(Packet::parse(&[0; 47]), None);
    }

    proptest! {
        #[test]
        fn any_header_is_written_back_as_it_came(bytes in prop::collection::vec(any::<u8>(), HEADER_LEN)) {
            prop_assert_eq!(&Packet::parse(&bytes).unwrap().to_bytes()[..], &bytes[..]);
        }

        #[test]
        fn a_short_value_never_understates(nanos in 0..30_000_000_000_000_i64) {
            let excess = Short::covering(Span::from_nanos(nanos)).span().nanos() - nanos;
            prop_assert!((0..=15_259).contains(&excess));
        }
    }
}
