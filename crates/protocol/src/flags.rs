//! The warnings that a receiver can give beside the time, and which families give which.

use super::report::Family;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Flag {
    LeapNotice,
    BadPulse,
    Spoofing,
    Jamming,
    Antenna,
}

impl Flag {
    pub fn name(self) -> &'static str {
        match self {
            Self::LeapNotice => "leap_notice",
            Self::BadPulse => "bad_pulse",
            Self::Spoofing => "spoofing",
            Self::Jamming => "jamming",
            Self::Antenna => "antenna",
        }
    }
}

impl Family {
    /// What its decoder reads. An old model of the family may send less. Plain NMEA and RTCM have none of these.
    pub fn flags(self) -> &'static [Flag] {
        use Flag::{Antenna, BadPulse, Jamming, LeapNotice, Spoofing};
        match self {
            // NAV-TIMELS, TIM-TP, NAV-STATUS, and MON-HW or MON-RF.
            Self::Ublox { .. } => &[LeapNotice, BadPulse, Spoofing, Jamming, Antenna],
            // PMTKSPF, and PGTOP, PCD or TXT.
            Self::MediaTek => &[Jamming, Antenna],
            // TXT.
            Self::Casic => &[Antenna],
            // PAIRSPF.
            Self::Lc29h => &[Jamming],
            // 0x8F-AC.
            Self::Trimble => &[LeapNotice, BadPulse, Antenna],
            // 0xA3-00.
            Self::TrimbleV1 => &[LeapNotice, BadPulse, Spoofing, Jamming, Antenna],
            // @@Bj or @@Gj, @@En or @@Hn, and @@Ea or @@Ha.
            Self::Oncore { .. } => &[LeapNotice, BadPulse, Antenna],
        }
    }
}
