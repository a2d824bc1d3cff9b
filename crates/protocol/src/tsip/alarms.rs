//! The alarms of both versions of TSIP. Offsets count from the packet's id.
//!
//! The bits are those of the tables in gpsd's driver_tsip.c, which are named below. The alarm "PPS not generated" is
//! not read: the owner may have turned the pulse off, and one that is missing cannot mislead.

use crate::big_endian::BigEndian;
use crate::{Antenna, Interference, Jamming, PulseFault, Report};

fn antenna(is_open: bool, is_short: bool) -> Report {
    Report::Antenna(match (is_open, is_short) {
        (_, true) => Antenna::Short,
        (true, false) => Antenna::Open,
        (false, false) => Antenna::Ok,
    })
}

/// From packet 0x8F-AC.
pub struct ClassicAlarms {
    disciplining_mode: u8,
    critical: u16,
    minor: u16,
    decoding_status: u8,
    /// A Thunderbolt leaves this byte at 0.
    pps_indication: u8,
}

impl ClassicAlarms {
    // `vminor_alarms`.
    const ANTENNA_OPEN: u16 = 0x0002;
    const ANTENNA_SHORT: u16 = 0x0004;
    const NOT_TRACKING: u16 = 0x0008;
    const NOT_DISCIPLINING: u16 = 0x0010;
    const LEAP_PENDING: u16 = 0x0080;
    const TEST_MODE: u16 = 0x0100;
    const POSITION_QUESTIONABLE: u16 = 0x0200;
    // `vgnss_decode_status`.
    const DOING_FIXES: u8 = 0x00;
    const DOING_TIME_FIXES: u8 = 0xBB;
    // `vpps_ind`.
    const PPS_BAD: u8 = 1;

    pub fn read(fields: BigEndian<'_>) -> Option<Self> {
        Some(Self {
            disciplining_mode: fields.u8(3)?,
            critical: fields.u16(9)?,
            minor: fields.u16(11)?,
            decoding_status: fields.u8(13)?,
            pps_indication: fields.u8(15)?,
        })
    }

    fn has(&self, alarm: u16) -> bool {
        self.minor & alarm != 0
    }

    pub fn antenna(&self) -> Report {
        antenna(self.has(Self::ANTENNA_OPEN), self.has(Self::ANTENNA_SHORT))
    }

    pub fn is_leap_pending(&self) -> bool {
        self.has(Self::LEAP_PENDING)
    }

    pub fn has_fix(&self) -> bool {
        matches!(self.decoding_status, Self::DOING_FIXES | Self::DOING_TIME_FIXES)
            && !self.has(Self::NOT_TRACKING)
    }

    /// The modes of a GPSDO are those of `tb_disc_mode` in NTPsec's refclock_trimble.c.
    pub fn pulse_fault(&self) -> Option<PulseFault> {
        match self.disciplining_mode {
            _ if self.critical != 0 => Some(PulseFault::CriticalAlarm),
            _ if self.has(Self::TEST_MODE) => Some(PulseFault::TestMode),
            _ if self.has(Self::POSITION_QUESTIONABLE) => Some(PulseFault::PositionInDoubt),
            0 if !self.has(Self::NOT_DISCIPLINING) => {
                (self.pps_indication == Self::PPS_BAD).then_some(PulseFault::Bad)
            }
            1 => Some(PulseFault::WarmingUp),
            2 => Some(PulseFault::Holdover),
            3 => Some(PulseFault::ManualHoldover),
            4 => Some(PulseFault::Recovering),
            _ => Some(PulseFault::NotDisciplining),
        }
    }
}

/// From packet 0xA3-00.
#[derive(Clone, Copy)]
pub struct V1Alarms {
    minor: u32,
    major: u32,
}

impl V1Alarms {
    // `vminor_alarms1`.
    const ANTENNA_OPEN: u32 = 0x0001;
    const ANTENNA_SHORT: u32 = 0x0002;
    const LEAP_PENDING: u32 = 0x0004;
    /// That table has 0x100 for an insertion and 0x200 for a deletion. But it gives 0x20 to two alarms before them, so
    /// the true bits are taken to be one higher. Either way, every insertion is read as one.
    const LEAP_DELETION: u32 = 0x0400;
    // `vmajor_alarms1`.
    const NOT_TRACKING: u32 = 0x0001;
    const PPS_BAD: u32 = 0x0002;
    const SPOOFING: u32 = 0x0080;
    const JAMMING: u32 = 0x0100;

    pub fn read(fields: BigEndian<'_>) -> Option<Self> {
        Some(Self { minor: fields.u32(5)?, major: fields.u32(13)? })
    }

    pub fn antenna(self) -> Report {
        antenna(self.minor & Self::ANTENNA_OPEN != 0, self.minor & Self::ANTENNA_SHORT != 0)
    }

    pub fn jamming(self) -> Report {
        let state = match (self.major & Self::JAMMING != 0, self.is_tracking()) {
            (false, _) => Interference::None,
            (true, true) => Interference::Warning,
            (true, false) => Interference::Critical,
        };
        Report::Jamming(Jamming { state, level: None })
    }

    pub fn is_tracking(self) -> bool {
        self.major & Self::NOT_TRACKING == 0
    }

    pub fn is_spoofed(self) -> bool {
        self.major & Self::SPOOFING != 0
    }

    pub fn pulse_fault(self) -> Option<PulseFault> {
        (self.major & Self::PPS_BAD != 0).then_some(PulseFault::Bad)
    }

    pub fn pending_leap_s(self) -> i32 {
        match self.minor & Self::LEAP_PENDING {
            0 => 0,
            _ if self.minor & Self::LEAP_DELETION != 0 => -1,
            _ => 1,
        }
    }
}
