//! Every protocol that is listened for.

use super::interface::Protocol;
use super::{nmea, oncore, rtcm, tsip, ubx};

/// For a message about bytes in which none was found.
pub const PROTOCOL_NAMES: &str = "NMEA, UBX, RTCM, TSIP or Oncore";

/// A fresh reader of each. If two frames end on the same byte, the earlier protocol has it.
pub fn protocols() -> Vec<Box<dyn Protocol>> {
    vec![
        Box::<ubx::Ubx>::default(),
        Box::<rtcm::Rtcm>::default(),
        Box::<tsip::Tsip>::default(),
        Box::<oncore::Oncore>::default(),
        // A binary frame can end in bytes that look like the end of a sentence, so this one comes last.
        Box::<nmea::Nmea>::default(),
    ]
}
