//! Answers management messages (section 15). Everything can be read, and nothing can be set.

use skytick_time::Tai;

use super::message::{ClockIdentity, Grandmaster, PortIdentity, VERSION, timestamp};
use super::properties::{
    FREQUENCY_TRACEABLE, LEAP_59, LEAP_61, PTP_TIMESCALE, Properties, TIME_TRACEABLE, UTC_OFFSET_VALID,
};
use super::settings::{ANNOUNCE_RECEIPT_TIMEOUT, LOG_ANNOUNCE_INTERVAL, LOG_MIN_DELAY_REQ_INTERVAL};
use super::{PortState, Settings, Transport};

/// Table 38.
const GET: u8 = 0;
const SET: u8 = 1;
const RESPONSE: u8 = 2;
const COMMAND: u8 = 3;
const ACKNOWLEDGE: u8 = 4;

/// Table 34.
const TLV_MANAGEMENT: u16 = 1;
const TLV_MANAGEMENT_ERROR_STATUS: u16 = 2;

/// Table 72.
const RESPONSE_TOO_BIG: u16 = 1;
const NOT_SETABLE: u16 = 5;
const NOT_SUPPORTED: u16 = 6;

/// Table 40. The last two are linuxptp's own, which monitoring scripts ask for.
mod id {
    pub const NULL_MANAGEMENT: u16 = 0x0000;
    pub const CLOCK_DESCRIPTION: u16 = 0x0001;
    pub const USER_DESCRIPTION: u16 = 0x0002;
    pub const DEFAULT_DATA_SET: u16 = 0x2000;
    pub const CURRENT_DATA_SET: u16 = 0x2001;
    pub const PARENT_DATA_SET: u16 = 0x2002;
    pub const TIME_PROPERTIES_DATA_SET: u16 = 0x2003;
    pub const PORT_DATA_SET: u16 = 0x2004;
    pub const PRIORITY1: u16 = 0x2005;
    pub const PRIORITY2: u16 = 0x2006;
    pub const DOMAIN: u16 = 0x2007;
    pub const SLAVE_ONLY: u16 = 0x2008;
    pub const LOG_ANNOUNCE_INTERVAL: u16 = 0x2009;
    pub const ANNOUNCE_RECEIPT_TIMEOUT: u16 = 0x200A;
    pub const LOG_SYNC_INTERVAL: u16 = 0x200B;
    pub const VERSION_NUMBER: u16 = 0x200C;
    pub const TIME: u16 = 0x200F;
    pub const CLOCK_ACCURACY: u16 = 0x2010;
    pub const UTC_PROPERTIES: u16 = 0x2011;
    pub const TRACEABILITY_PROPERTIES: u16 = 0x2012;
    pub const TIMESCALE_PROPERTIES: u16 = 0x2013;
    pub const DELAY_MECHANISM: u16 = 0x6000;
    pub const LOG_MIN_PDELAY_REQ_INTERVAL: u16 = 0x6001;
    pub const TIME_STATUS_NP: u16 = 0xC000;
    pub const GRANDMASTER_SETTINGS_NP: u16 = 0xC001;
}

const EVERY_CLOCK: ClockIdentity = ClockIdentity([0xFF; 8]);
const EVERY_PORT: u16 = 0xFFFF;
const END_TO_END: u8 = 1;
const ORDINARY_CLOCK: u16 = 0x8000;
/// In the flags of the default data set.
const TWO_STEP_CLOCK: u8 = 1;
/// The parent data set's statistics, as a clock states them that keeps none (section 8.2.3).
const NO_PARENT_STATISTICS: [u8; 8] = [0, 0, 0xFF, 0xFF, 0x7F, 0xFF, 0xFF, 0xFF];

/// The body of a management message (section 15.4).
#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    target: PortIdentity,
    /// The boundary clocks that it has passed. The answer may pass as many.
    hops: u8,
    action: u8,
    tlv_type: u16,
    id: u16,
}

/// All that can be read.
pub(super) struct DataSets<'a> {
    pub settings: &'a Settings,
    pub mac: [u8; 6],
    pub identity: PortIdentity,
    pub state: PortState,
    pub grandmaster: Grandmaster,
    pub properties: Properties,
    pub time: Option<Tai>,
}

impl Request {
    pub fn parse(body: &[u8]) -> Option<Self> {
        let fields: &[u8; 20] = body.first_chunk()?;
        Some(Self {
            target: PortIdentity::parse(fields)?,
            hops: fields[10].saturating_sub(fields[11]),
            action: fields[12] & 0x0F,
            tlv_type: u16::from_be_bytes([fields[14], fields[15]]),
            id: u16::from_be_bytes([fields[18], fields[19]]),
        })
    }

    /// Whether it asks something of this port. An answer is never answered.
    pub fn is_for(&self, own: PortIdentity) -> bool {
        [own.clock, EVERY_CLOCK].contains(&self.target.clock)
            && [own.port, EVERY_PORT].contains(&self.target.port)
            && [GET, SET, COMMAND].contains(&self.action)
            && self.tlv_type == TLV_MANAGEMENT
    }

    /// The body of the answer to `asker`.
    pub fn answer(&self, asker: PortIdentity, sets: &DataSets<'_>) -> Vec<u8> {
        let id = self.id.to_be_bytes();
        match (self.action, sets.read(self.id)) {
            (action, Some(data)) if action == GET || self.id == id::NULL_MANAGEMENT => {
                self.body(asker, TLV_MANAGEMENT, [&id[..], &data].concat())
            }
            (SET, Some(_)) => self.error(asker, NOT_SETABLE),
            _ => self.error(asker, NOT_SUPPORTED),
        }
    }

    /// The body that tells `asker` that the answer is too long.
    pub fn refusal(&self, asker: PortIdentity) -> Vec<u8> {
        self.error(asker, RESPONSE_TOO_BIG)
    }

    fn error(&self, asker: PortIdentity, code: u16) -> Vec<u8> {
        let value = [code.to_be_bytes(), self.id.to_be_bytes(), [0; 2], [0; 2]].concat();
        self.body(asker, TLV_MANAGEMENT_ERROR_STATUS, value)
    }

    fn body(&self, asker: PortIdentity, tlv_type: u16, mut value: Vec<u8>) -> Vec<u8> {
        value.resize(value.len().next_multiple_of(2), 0);
        let action = if self.action == COMMAND { ACKNOWLEDGE } else { RESPONSE };
        let mut body = asker.to_bytes();
        body.extend([self.hops, self.hops, action, 0]);
        body.extend(tlv_type.to_be_bytes());
        body.extend((value.len() as u16).to_be_bytes());
        body.extend(value);
        body
    }
}

impl DataSets<'_> {
    /// The data field of section 15.5.3, before it is padded to an even length.
    fn read(&self, id: u16) -> Option<Vec<u8>> {
        let Self { settings, grandmaster, properties, .. } = self;
        let [offset_high, offset_low] = properties.utc_offset_s.to_be_bytes();
        let time_properties = [offset_high, offset_low, properties.time_flags, properties.time_source];
        let flags = |mask: u8| properties.time_flags & mask;
        Some(match id {
            id::NULL_MANAGEMENT => Vec::new(),
            id::CLOCK_DESCRIPTION => self.clock_description(),
            id::USER_DESCRIPTION => text(""),
            id::DEFAULT_DATA_SET => {
                // The number of ports is one.
                [&[TWO_STEP_CLOCK, 0, 0, 1][..], &grandmaster.to_bytes(), &[settings.domain]].concat()
            }
            // A grandmaster is no steps from itself, with no offset and no path delay.
            id::CURRENT_DATA_SET => vec![0; 18],
            id::PARENT_DATA_SET => {
                let parent = PortIdentity { port: 0, ..self.identity };
                [&parent.to_bytes()[..], &NO_PARENT_STATISTICS, &grandmaster.to_bytes()].concat()
            }
            id::TIME_PROPERTIES_DATA_SET => time_properties.into(),
            id::PORT_DATA_SET => self.port_data_set(),
            id::PRIORITY1 => vec![settings.priority1],
            id::PRIORITY2 => vec![settings.priority2],
            id::DOMAIN => vec![settings.domain],
            id::SLAVE_ONLY | id::LOG_MIN_PDELAY_REQ_INTERVAL => vec![0],
            id::LOG_ANNOUNCE_INTERVAL => vec![LOG_ANNOUNCE_INTERVAL.cast_unsigned()],
            id::ANNOUNCE_RECEIPT_TIMEOUT => vec![ANNOUNCE_RECEIPT_TIMEOUT],
            id::LOG_SYNC_INTERVAL => vec![settings.profile.log_sync_interval().cast_unsigned()],
            id::VERSION_NUMBER => vec![VERSION],
            id::TIME => timestamp(self.time?).into(),
            id::CLOCK_ACCURACY => vec![properties.quality.accuracy],
            id::UTC_PROPERTIES => vec![offset_high, offset_low, flags(LEAP_61 | LEAP_59 | UTC_OFFSET_VALID)],
            id::TRACEABILITY_PROPERTIES => vec![flags(TIME_TRACEABLE | FREQUENCY_TRACEABLE)],
            id::TIMESCALE_PROPERTIES => vec![flags(PTP_TIMESCALE), properties.time_source],
            id::DELAY_MECHANISM => vec![END_TO_END],
            // All that comes before the grandmaster's identity is about following another clock.
            id::TIME_STATUS_NP => [&[0; 42][..], &grandmaster.identity.0].concat(),
            id::GRANDMASTER_SETTINGS_NP => [properties.quality.to_bytes(), time_properties].concat(),
            _ => return None,
        })
    }

    fn port_data_set(&self) -> Vec<u8> {
        let log_sync_interval = self.settings.profile.log_sync_interval();
        let mut data = self.identity.to_bytes();
        data.extend([self.state.code(), LOG_MIN_DELAY_REQ_INTERVAL.cast_unsigned()]);
        // An end-to-end port measures no peer delay.
        data.extend([0; 8]);
        data.extend([LOG_ANNOUNCE_INTERVAL.cast_unsigned(), ANNOUNCE_RECEIPT_TIMEOUT]);
        data.extend([log_sync_interval.cast_unsigned(), END_TO_END, 0, VERSION]);
        data
    }

    fn clock_description(&self) -> Vec<u8> {
        // Table 3. The asker has the port's IP address from the answer itself, so that is left as zeros.
        let (protocol, address): (u16, &[u8]) = match self.settings.transport {
            Transport::Udp4 => (1, &[0; 4]),
            Transport::Udp6 => (2, &[0; 16]),
            Transport::Ethernet => (3, &self.mac),
        };
        let counted = |bytes: &[u8]| [&(bytes.len() as u16).to_be_bytes()[..], bytes].concat();
        let mut data = ORDINARY_CLOCK.to_be_bytes().to_vec();
        data.extend(text("IEEE 802.3"));
        data.extend(counted(&self.mac));
        data.extend(protocol.to_be_bytes());
        data.extend(counted(address));
        // There is no manufacturer's OUI.
        data.extend([0; 4]);
        data.extend(text(";skytick;"));
        data.extend(text(concat!(";;", env!("CARGO_PKG_VERSION"))));
        data.extend(text(""));
        data.extend(self.settings.profile.identity());
        data
    }
}

/// A `PTPText` (section 5.3.9).
fn text(words: &str) -> Vec<u8> {
    [&[words.len() as u8], words.as_bytes()].concat()
}
