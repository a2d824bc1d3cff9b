//! The messages as bytes (section 13).

use std::fmt;

use skytick_time::Tai;

pub const HEADER_LEN: usize = 34;
pub const TIMESTAMP_LEN: usize = 10;
pub(super) const VERSION: u8 = 2;
/// The `logMessageInterval` of a message that has none.
pub(super) const NO_INTERVAL: i8 = 0x7F;

/// Bits of the first octet of `flagField` (table 20). The second octet has the time properties.
pub(super) const ALTERNATE_MASTER: u8 = 1 << 0;
pub(super) const TWO_STEP: u8 = 1 << 1;
pub(super) const UNICAST: u8 = 1 << 2;

/// Table 19, as far as an end-to-end port needs it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageType {
    Sync = 0x0,
    DelayReq = 0x1,
    FollowUp = 0x8,
    DelayResp = 0x9,
    Announce = 0xB,
    Management = 0xD,
}

impl MessageType {
    const ALL: [Self; 6] =
        [Self::Sync, Self::DelayReq, Self::FollowUp, Self::DelayResp, Self::Announce, Self::Management];

    /// The `controlField`, which is kept for hardware of version 1 (table 23).
    fn control(self) -> u8 {
        match self {
            Self::Sync => 0,
            Self::DelayReq => 1,
            Self::FollowUp => 2,
            Self::DelayResp => 3,
            Self::Management => 4,
            Self::Announce => 5,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClockIdentity(pub [u8; 8]);

impl ClockIdentity {
    /// Section 7.5.2.2.2.
    pub fn from_mac([a, b, c, d, e, f]: [u8; 6]) -> Self {
        Self([a, b, c, 0xFF, 0xFE, d, e, f])
    }
}

/// As linuxptp writes it.
impl fmt::Display for ClockIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, middle, last] = [&self.0[..3], &self.0[3..5], &self.0[5..]].map(hex::encode);
        write!(f, "{first}.{middle}.{last}")
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortIdentity {
    pub clock: ClockIdentity,
    pub port: u16,
}

impl PortIdentity {
    pub(super) fn parse(bytes: &[u8]) -> Option<Self> {
        let (&clock, rest) = bytes.split_first_chunk()?;
        Some(Self { clock: ClockIdentity(clock), port: u16::from_be_bytes(*rest.first_chunk()?) })
    }

    pub(super) fn to_bytes(self) -> Vec<u8> {
        [&self.clock.0[..], &self.port.to_be_bytes()].concat()
    }
}

/// Section 13.3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub kind: MessageType,
    pub domain: u8,
    pub flags: u8,
    pub time_flags: u8,
    /// What transparent clocks have added, in units of 2^-16 ns.
    pub correction: i64,
    pub source: PortIdentity,
    pub sequence: u16,
    pub log_interval: i8,
}

/// Why bytes are no message for this port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ParseError {
    Truncated,
    /// Another version of PTP, gPTP, or a type of message that the port has no use for.
    OtherKind,
}

/// Whether these bytes begin like a delay request of PTP 2.1, whatever has become of their end.
pub(super) fn is_delay_request_of_2019(bytes: &[u8]) -> bool {
    bytes.starts_with(&[MessageType::DelayReq as u8, 1 << 4 | VERSION])
}

impl Header {
    pub fn new(kind: MessageType, domain: u8, source: PortIdentity, sequence: u16) -> Self {
        Self {
            kind,
            domain,
            flags: 0,
            time_flags: 0,
            correction: 0,
            source,
            sequence,
            log_interval: NO_INTERVAL,
        }
    }

    /// Returns the header, and the body without any padding.
    pub fn parse(bytes: &[u8]) -> Result<(Self, &[u8]), ParseError> {
        let head: &[u8; HEADER_LEN] = bytes.first_chunk().ok_or(ParseError::Truncated)?;
        // The upper half of the type's octet is zero except in gPTP. That of the version's has 1588-2019's minor version.
        let kind = MessageType::ALL.into_iter().find(|&kind| kind as u8 == head[0]);
        let (Some(kind), VERSION) = (kind, head[1] & 0x0F) else { return Err(ParseError::OtherKind) };
        let length = usize::from(u16::from_be_bytes([head[2], head[3]]));
        let header = Self {
            kind,
            domain: head[4],
            flags: head[6],
            time_flags: head[7],
            correction: i64::from_be_bytes(std::array::from_fn(|index| head[8 + index])),
            source: PortIdentity::parse(&head[20..]).ok_or(ParseError::Truncated)?,
            sequence: u16::from_be_bytes([head[30], head[31]]),
            log_interval: head[33].cast_signed(),
        };
        Ok((header, bytes.get(HEADER_LEN..length).ok_or(ParseError::Truncated)?))
    }

    /// The whole message, with a body of these parts.
    pub fn with_body(&self, parts: &[&[u8]]) -> Vec<u8> {
        let length = HEADER_LEN + parts.iter().map(|part| part.len()).sum::<usize>();
        let mut bytes = Vec::with_capacity(length);
        bytes.extend([self.kind as u8, VERSION]);
        bytes.extend((length as u16).to_be_bytes());
        bytes.extend([self.domain, 0, self.flags, self.time_flags]);
        bytes.extend(self.correction.to_be_bytes());
        bytes.extend([0; 4]);
        bytes.extend(self.source.to_bytes());
        bytes.extend(self.sequence.to_be_bytes());
        bytes.extend([self.kind.control(), self.log_interval.cast_unsigned()]);
        bytes.extend(parts.iter().copied().flatten());
        bytes
    }
}

/// 48 bits of seconds, and 32 of nanoseconds. PTP's epoch is that of [`Tai`].
pub fn timestamp(time: Tai) -> [u8; TIMESTAMP_LEN] {
    let mut bytes = [0; TIMESTAMP_LEN];
    bytes[..6].copy_from_slice(&time.secs().to_be_bytes()[2..]);
    bytes[6..].copy_from_slice(&time.subsec().nanos().to_be_bytes()[4..]);
    bytes
}

/// Section 5.3.7. In each field, less is better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClockQuality {
    pub class: u8,
    pub accuracy: u8,
    pub offset_scaled_log_variance: u16,
}

impl ClockQuality {
    pub(super) fn to_bytes(self) -> [u8; 4] {
        let [high, low] = self.offset_scaled_log_variance.to_be_bytes();
        [self.class, self.accuracy, high, low]
    }
}

/// The fields are in the order in which they are compared (figure 27), so the lesser of two is the better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Grandmaster {
    pub priority1: u8,
    pub quality: ClockQuality,
    pub priority2: u8,
    pub identity: ClockIdentity,
}

impl Grandmaster {
    /// As an Announce and the data sets have it.
    pub(super) fn to_bytes(self) -> Vec<u8> {
        [&[self.priority1][..], &self.quality.to_bytes(), &[self.priority2], &self.identity.0].concat()
    }
}

/// The body of an Announce (section 13.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Announce {
    pub utc_offset_s: i16,
    pub grandmaster: Grandmaster,
    pub steps_removed: u16,
    pub time_source: u8,
}

impl Announce {
    pub fn parse(body: &[u8]) -> Option<Self> {
        let fields: &[u8; 20] = body.get(TIMESTAMP_LEN..)?.first_chunk()?;
        let pair = |at: usize| [fields[at], fields[at + 1]];
        let quality = ClockQuality {
            class: fields[4],
            accuracy: fields[5],
            offset_scaled_log_variance: u16::from_be_bytes(pair(6)),
        };
        let identity = ClockIdentity(*fields[9..].first_chunk()?);
        Some(Self {
            utc_offset_s: i16::from_be_bytes(pair(0)),
            grandmaster: Grandmaster { priority1: fields[3], quality, priority2: fields[8], identity },
            steps_removed: u16::from_be_bytes(pair(17)),
            time_source: fields[19],
        })
    }

    /// Its `originTimestamp` is zero, which section 13.5.2.1 allows.
    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = vec![0; TIMESTAMP_LEN];
        bytes.extend(self.utc_offset_s.to_be_bytes());
        bytes.push(0);
        bytes.extend(self.grandmaster.to_bytes());
        bytes.extend(self.steps_removed.to_be_bytes());
        bytes.push(self.time_source);
        bytes
    }
}
